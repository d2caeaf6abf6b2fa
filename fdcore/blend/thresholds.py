"""Quantiles of the running means that thresholds are about."""

import numpy as np
import xarray as xr

from fdcore.series.arrays import values_of

from .calibration import Calibration
from .copula import sample_paths, window_quantiles


def threshold_quantiles(
    calibration: Calibration,
    window: xr.Dataset,
    rows: np.ndarray,
    transformed: np.ndarray,
    quantiles: np.ndarray,
) -> np.ndarray:
    """``quantiles`` with a threshold axis in front; ``transformed`` are the same, transformed."""
    transform, times = calibration.climatology.transform, window["time"].values
    target = transform.target
    result = np.repeat(quantiles[None], len(target.thresholds), axis=0)
    windowed = [(i, t.steps) for i, t in enumerate(target.thresholds) if t.steps > 1]
    values = np.where(transform.dark(times), 0.0, values_of(window, target.variable))
    for origin, row in enumerate(rows if windowed else ()):
        valid = times[row + target.leads]
        paths = sample_paths(transformed[origin], calibration.path_scores, transform, valid)
        for number, steps in windowed:
            past = values[max(row + 1 - steps, 0) : row + 1]
            result[number, origin] = window_quantiles(past, paths, steps)
    return result
