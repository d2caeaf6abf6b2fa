"""Filling gaps. A new filler is a file in this folder and a line in ``FILLERS``.

A filler is a function ``fill(readings, target, **options)``. It returns the median and its standard
deviation in the variable's units, both ``(time, station)``, with NaN where it cannot say, or raises
``TooLittleData``. Only the gaps' cells are used.
"""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

import numpy as np
import xarray as xr

from fdcore.errors import InputError, some_of, unknown
from fdcore.series.arrays import values_of
from fdcore.series.transform import Transform
from fdcore.target import Target

FILLERS = {
    "auto": "fdcore.impute.auto:fill",
    "linear": "fdcore.impute.linear:fill",
    "knn": "fdcore.impute.knn:fill",
    "missforest": "fdcore.impute.missforest:fill",
    "arima": "fdcore.impute.arima:fill",
    "sarh": "fdcore.impute.sarh:fill",
    "learned": "fdcore.impute.learned:fill",
}


def filler_named(name: str) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
    if name not in FILLERS:
        raise InputError(unknown("filler", name, FILLERS))
    return resolve_name(FILLERS[name])


def fill_gaps(
    readings: xr.Dataset, target: Target, method: str = "auto", **options: Any
) -> xr.Dataset:
    """The target ``v`` with its gaps filled, ``v_sd`` and the flag ``v_filled``.

    Readings stay as they are, with ``v_sd`` 0. Filled values lie in the physical range, and are
    exactly 0 in the dark. A station without any reading stays empty. ``attrs["notes"]`` says in
    plain words what was used, left out or left empty. ``options`` go to the filler.
    """
    fill, name = filler_named(method), target.variable
    values = values_of(readings, name)
    gaps = ~np.isfinite(values)
    live = ~gaps.all(axis=0)
    dims = ("time", "station")
    notes: list[str] = []
    if method == "auto":
        options["notes"] = notes

    estimate, sd = np.full((2, *values.shape), np.nan)
    if gaps[:, live].any():
        sample = readings.assign({name: (dims, np.where(gaps, np.nan, values))}).isel(station=live)
        guess, spread = fill(sample, target, **options)
        dark = Transform.fit(sample, target).dark(sample["time"].values)
        estimate[:, live] = np.where(dark, 0, np.clip(guess, target.lower, target.upper))
        sd[:, live] = np.where(dark, 0, spread)
    filled = gaps & np.isfinite(estimate) & np.isfinite(sd)
    if not live.all():
        empty = some_of(readings["station"].values[~live], most=10)
        notes.append(f"no readings, so left empty: {empty}")
    if unfilled := (gaps & ~filled)[:, live].sum():
        notes.append(f"{method} could not fill {unfilled} missing values")

    attrs = readings[name].attrs
    label = attrs.get("long_name", name)
    sd_attrs = {"long_name": f"standard deviation of the filled {label}"}
    sd_attrs |= {"units": attrs["units"]} if "units" in attrs else {}
    return xr.Dataset(
        {
            name: (dims, np.select([filled, gaps], [estimate, np.nan], values), attrs),
            f"{name}_sd": (dims, np.select([filled, gaps], [sd, np.nan], 0.0), sd_attrs),
            f"{name}_filled": (dims, filled, {"long_name": f"whether {label} was filled in"}),
        },
        coords=readings.coords,
        attrs={"notes": notes},
    )
