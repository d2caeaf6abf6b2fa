"""Sunshine loggers often write nothing at night. That is not a gap."""

import numpy as np
import xarray as xr
from scipy.ndimage import maximum_filter1d

from fdcore.series.arrays import values_of
from fdcore.series.transform import Transform
from fdcore.target import Target


def with_dark_as_zero(readings: xr.Dataset, target: Target) -> xr.Dataset:
    """The readings with 0 in each gap that falls in the dark, within 12 hours of a reading."""
    if target.transform != "clear_sky":
        return readings
    values = values_of(readings, target.variable)
    gaps = np.isnan(values)
    alive = maximum_filter1d(~gaps, target.steps("1D") + 1, axis=0)
    dark = Transform.fit(readings, target).dark(readings["time"].values)
    attrs = readings[target.variable].attrs
    zeroed = np.where(gaps & dark & alive, 0.0, values)
    return readings.assign({target.variable: (("time", "station"), zeroed, attrs)})
