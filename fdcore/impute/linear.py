"""Linear interpolation in time, with an error from each station's variogram."""

import numpy as np
import xarray as xr

from fdcore.series.arrays import values_of
from fdcore.series.rolling import Edges, mean_of_observed
from fdcore.series.transform import Transform, in_units
from fdcore.target import Target

from . import Filled


def fill(readings: xr.Dataset, target: Target) -> Filled:
    """Interpolate each station in time; for sunshine, its clear-sky index.

    With readings ``a`` steps before and ``b`` after, and ``w = b / (a + b)``, the error's variance
    is ``w D(a) + (1 − w) D(b) − w (1 − w) D(a + b)``, where ``D(h)`` is the station's mean squared
    change over ``h`` steps on the transformed scale.
    """
    transform, times = Transform.fit(readings, target), readings["time"].values
    transformed = transform.transformed(readings)
    edges = Edges.of(transformed)
    estimate, sd = in_units(transform, edges.line, np.sqrt(_variance(transformed, edges)), times)
    if transform.kind != "clear_sky":
        estimate = Edges.of(values_of(readings, target.variable)).line
    return estimate, sd


def _variance(values: np.ndarray, edges: Edges) -> np.ndarray:
    lags = np.unique(np.geomspace(1, max(len(values) // 2, 1), 30).astype(int))
    changes = [mean_of_observed((values[h:] - values[:-h]) ** 2, 0, empty=0) for h in lags]
    # A cycle makes the variogram dip again; its running maximum keeps the variance positive.
    variogram = np.maximum.accumulate([np.zeros(values.shape[1]), *changes])
    variance = np.empty(values.shape)
    for station, w in enumerate(edges.weight.T):
        a, b = edges.since[:, station], edges.until[:, station]
        near, far, across = np.interp([a, b, a + b], [0, *lags], variogram[:, station])
        floor = np.minimum(near, far) / 4
        variance[:, station] = np.maximum(w * near + (1 - w) * far - w * (1 - w) * across, floor)
    return variance
