"""Sunshine's nights: known from the sun where stations have places, and else from the readings."""

import numpy as np
import xarray as xr

from fdcore.series.arrays import values_of
from fdcore.series.rolling import PastMeans
from fdcore.series.transform import Transform

_DAYS = 7
_GLIMMER = 3.0  # W/m²: a thermopile's offset at night


def zero_in_the_dark(window: xr.Dataset, scale: Transform) -> xr.Dataset:
    """Many loggers leave the night blank, and the baselines would carry dusk's light through it."""
    if scale.kind != "clear_sky":
        return window
    name = scale.target.variable
    values = values_of(window, name)
    values = np.where(scale.dark(window["time"].values) & np.isnan(values), 0.0, values)
    return window.assign({name: (("time", "station"), values)})


def dark_of_late(window: xr.Dataset, origins: np.ndarray, scale: Transform) -> np.ndarray:
    """Where the sun's position is not known: the cells whose time of day has had no light for a
    week, at a station that had some. ``(origin, lead, station)``.
    """
    target = scale.target
    if target.transform != "clear_sky" or scale.kind == "clear_sky":
        return np.zeros((len(origins), target.horizon, window.sizes["station"]), dtype=bool)
    lit = (values_of(window, target.variable) > _GLIMMER).astype(float)
    day, now = target.steps("1D"), origins[:, None]
    then = PastMeans(lit, np.arange(len(lit)) % day).mean(now, now + target.leads, _DAYS * day)
    return (then == 0) & (PastMeans(lit).mean(now, now, _DAYS * day) > 0.1)
