"""The way in for someone who has a dataset of their own, and no ``network.toml``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import ValidationError

from .errors import InputError, unknown
from .settings import Network
from .settings.loading import problems_in
from .target import Target


def target_for(
    readings: xr.Dataset,
    variable: str,
    preset: str = "generic",
    *,
    covariates: Sequence[str] = (),
    known_ahead: Sequence[str] = (),
    thresholds: Sequence[dict[str, Any]] | None = None,
    daily: Sequence[dict[str, Any]] | None = None,
    **settings: Any,
) -> Target:
    """Check that ``readings`` have the one data shape, and describe ``variable`` by a preset.

    Parameters
    ----------
    readings
        A dataset on ``(time, station)``. Its step and the variable's units are taken from it.
    variable, preset
        What to forecast, and the preset that gives its transform, range, cycles and limits.
    covariates, known_ahead
        Other variables of ``readings``, read up to the origin, or past it too.
    thresholds, daily, **settings
        As in ``network.toml``; ``settings`` are ``timezone``, ``horizon``, ``country``, ``models``.
    """
    for name in (variable, *covariates, *known_ahead):
        if name not in readings.data_vars:
            raise InputError(unknown("variable", name, map(str, readings.data_vars)))
    limits = {"thresholds": thresholds, "daily": daily}
    own: dict[str, Any] = {key: given for key, given in limits.items() if given is not None}
    if units := readings[variable].attrs.get("units"):
        own["units"] = units
    variables = (
        {variable: own}
        | {name: {"role": "covariate"} for name in covariates}
        | {name: {"role": "known_ahead"} for name in known_ahead}
    )
    table = {"name": "notebook", "preset": preset, "step": _step_of(readings[variable])}
    try:
        return Network.model_validate(table | settings | {"variables": variables}).target(variable)
    except ValidationError as error:
        raise InputError("\n".join(problems_in(error))) from None


def _step_of(values: xr.DataArray) -> pd.Timedelta:
    if set(values.dims) != {"time", "station"} or not set(values.dims) <= set(values.coords):
        raise InputError(
            f"{values.name} must have the dimensions time and station, each with its coordinate, "
            f"and has {values.dims}; use .rename(), or .expand_dims(station=['name']) for one"
        )
    if not (isinstance(values["time"].dtype, np.dtype) and values["time"].dtype.kind == "M"):
        raise InputError("time must hold UTC times without a zone; use .tz_convert(None) on them")
    steps = np.unique(np.diff(values["time"].values))
    if len(steps) != 1 or steps[0] <= np.timedelta64(0):
        raise InputError(
            "time must rise in equal steps, with NaN for gaps; for hourly means use "
            '.sortby("time").resample(time="1h", closed="right", label="right").mean()'
        )
    return pd.Timedelta(steps[0])
