"""The reference time, lead and interval of each field of a NetCDF variable."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from fdcore.errors import InputError

_REFERENCE = re.compile(
    r"(forecast_|model_)?(ref(erence)?|init(ial(i[sz]ation)?)?|analysis|base|issue|run|cycle)"
    r"_?(date)?(time|date)\d?|run|init|simulation_start_date",
    re.IGNORECASE,
)
_LEAD = re.compile(r"forecast_?(period|hour)|lead(_?time)?|step", re.IGNORECASE)
_STAMP = re.compile(
    r"(\d{4})[-./]?(\d\d)[-./]?(\d\d)(?:[T_ ]?(\d\d)(?::?(\d\d)(?::?(\d\d)(?:\.0*)?)?)?)?"
    r" ?(?:Z|UTC|GMT|([-+]\d\d:?\d\d))?"
)
_SECONDS = {"nanosecond": 1e-9, "microsecond": 1e-6, "millisecond": 1e-3, "second": 1, "sec": 1}
_SECONDS |= {"s": 1, "minute": 60, "min": 60, "hour": 3600, "hr": 3600, "h": 3600}
_SECONDS |= {"day": 86400, "d": 86400}
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")
_EPOCH = "seconds since 1970-01-01"


def attr(owner: Any, name: str) -> str:
    return str(owner.getncattr(name)).strip() if name in owner.ncattrs() else ""


def numbers(variable: Any, index: Any = ...) -> np.ndarray:
    """Unpacked, with NaN for what is missing."""
    values = np.ma.asarray(variable[index])
    return np.ma.filled(values if values.dtype.kind == "f" else values.astype(float), np.nan)


def is_temporal(variable: Any) -> bool:
    return " since " in attr(variable, "units") or _role(variable) in ("reference", "lead")


def times_of(
    file: Any, coordinates: list[Any], variable: Any, path: Path
) -> tuple[xr.Variable, xr.Variable, xr.Variable] | None:
    """The reference time, since 1970, and the leads that end and start each field, in seconds.

    The start is NaN without bounds. Gives None for a variable that has no time.
    """
    found: dict[str | None, Any] = {}
    for coordinate in coordinates:
        found.setdefault(_role(coordinate), coordinate)
    reference, valid, lead = (found.get(role) for role in ("reference", "valid", "lead"))
    if reference is None and valid is not None and lead is not None:
        dates = [c for c in coordinates if _role(c) == "valid"]
        # Dates that do not vary with the lead, as cfgrib's `time`, are those of the runs.
        fixed = [c for c in dates if not set(lead.dimensions) <= set(c.dimensions)]
        if fixed and (lead.size > 1 or len(dates) > 1):
            reference, valid = fixed[0], None
    if valid is None and lead is None:
        if reference is None or not reference.dimensions:
            return None
        raise InputError(
            f"{path}: {variable.name} has reference times but no leads; add a coordinate with the "
            "standard_name forecast_period, or one of valid times"
        )

    def seconds(coordinate: Any, bounds: bool = False) -> xr.Variable:
        held = file.variables[attr(coordinate, "bounds")] if bounds else coordinate
        counts = xr.Variable(held.dimensions, numbers(held).astype(float))
        unit, _, epoch = attr(coordinate, "units").partition(" since ")
        if not (size := _SECONDS.get(unit.lower()) or _SECONDS.get(unit.lower().removesuffix("s"))):
            raise InputError(
                f"{path}: {coordinate.name} has the units {attr(coordinate, 'units')!r}; write "
                'ones like "hours" for a lead, or "hours since 2024-01-01" for a time'
            )
        return (counts * size + (_epoch(coordinate, epoch, path) if epoch else 0)).round()

    stated = _stated([c for c in (valid, lead, variable, file) if c is not None])
    if reference is not None:
        run = seconds(reference)
    elif stated is not None:
        run = xr.Variable((), stated)
    elif valid is not None and lead is not None and set(lead.dimensions) <= set(valid.dimensions):
        run = seconds(valid) - seconds(lead)
    else:
        raise InputError(
            f"{path}: {variable.name} has no reference time, so it is not known when it was "
            "forecast; add a coordinate with the standard_name forecast_reference_time, or a "
            'global attribute such as forecast_reference_time = "2024-01-01T00:00Z"'
        )
    for coordinate, zero in ((lead, 0), (valid, run)):
        if coordinate is not None and attr(coordinate, "bounds") in file.variables:
            edges = seconds(coordinate, bounds=True)
            return run, edges.max(axis=-1) - zero, edges.min(axis=-1) - zero
    end = seconds(lead) if lead is not None else seconds(valid) - run
    return run, end, xr.Variable((), np.nan)


def _role(variable: Any) -> str | None:
    standard_name, units = attr(variable, "standard_name"), attr(variable, "units")
    if " since " in units:
        is_run = standard_name == "forecast_reference_time" or _REFERENCE.fullmatch(variable.name)
        return "reference" if is_run else "valid"
    named = standard_name == "forecast_period" or _LEAD.fullmatch(variable.name)
    return "lead" if named or (variable.name == "time" and units) else None


def _epoch(coordinate: Any, epoch: str, path: Path) -> float:
    calendar = attr(coordinate, "calendar").lower() or "standard"
    if calendar not in _REAL_CALENDARS:
        raise InputError(f"{path}: the calendar {calendar!r} is a model's, and has no real dates")
    try:
        zero = cftime.num2date(0, f"seconds since {epoch}", calendar)
        return float(cftime.date2num(zero.change_calendar("standard"), _EPOCH, "standard"))
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: the time units since {epoch!r} cannot be read") from error


def _stated(owners: list[Any]) -> float | None:
    """A reference time that an attribute gives as a date. A time unit's epoch is none."""
    for owner in owners:
        if "variable" in attr(owner, "reference_time_description"):
            return None  # wgrib2 has joined several runs, and names the first
        texts = [attr(owner, name) for name in owner.ncattrs() if _REFERENCE.fullmatch(name)]
        texts += re.findall(r"^FORECAST time from (\d{8})$", attr(owner, "long_name"))  # CAMS
        for match in filter(None, map(_STAMP.fullmatch, texts)):
            year, month, day, *clock = (part or "00" for part in match.groups()[:6])
            with suppress(ValueError):
                time = pd.Timestamp(f"{year}-{month}-{day}T{':'.join(clock)}{match[7] or 'Z'}")
                if 1900 < time.year < 2200:
                    return time.timestamp()
    return None
