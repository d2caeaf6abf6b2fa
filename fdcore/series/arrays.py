"""A dataset of readings as plain arrays."""

import numpy as np
import xarray as xr


def values_of(readings: xr.Dataset, variable: str) -> np.ndarray:
    """A variable as ``(time, station)`` doubles. It may be a view: never write to it."""
    values = readings[variable]
    if "station" not in values.dims:  # one series for the whole network, such as the weather
        values = values.expand_dims(station=readings["station"].values)
    return np.ascontiguousarray(values.transpose("time", "station").values, dtype=float)


def places_of(readings: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Latitude and longitude of each station; NaN where unknown."""
    if "lat" in readings and "lon" in readings:
        return readings["lat"].values.astype(float), readings["lon"].values.astype(float)
    unknown = np.full(readings.sizes["station"], np.nan)
    return unknown, unknown
