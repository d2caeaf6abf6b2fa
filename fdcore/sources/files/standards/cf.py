"""CF time series in NetCDF: orthogonal, incomplete, contiguous ragged and indexed ragged.

Each form comes down to a time and a station number that are spread over a variable's dimensions.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import cftime
import netCDF4
import numpy as np
import pyarrow as pa
import xarray as xr

from fdcore.disk import NETCDF_LOCK
from fdcore.errors import InputError
from fdcore.notes import Note
from fdcore.sources.files.contents import (
    NOT_JUDGED,
    Contents,
    NotReadings,
    Series,
    Unfinished,
    no_readings,
)
from fdcore.sources.files.layout import titles as naming
from fdcore.sources.files.layout import vocabulary as words
from fdcore.sources.files.layout.extract import note_places
from fdcore.sources.files.layout.parse import Request
from fdcore.sources.files.layout.values import meaning_flag, without_codes
from fdcore.sources.files.limits import check_cells
from fdcore.sources.files.ordering import in_order
from fdcore.sources.files.times.stamps import believable

_STRUCTURE = ("cf_role", "sample_dimension", "instance_dimension", "flag_values", "flag_masks")
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")
_DAMAGE = (OSError, RuntimeError, ValueError, LookupError, TypeError, AttributeError, OverflowError)


@dataclass(frozen=True)
class _Stations:
    names: list[str]
    listed: np.ndarray  # the number of the name of each one that the file lists
    of_readings: xr.Variable  # the number of each reading's; -1 for padding
    unnamed: bool = False


def cf_contents(data: bytes, name: str, request: Request) -> Contents:
    try:
        with (
            NETCDF_LOCK,
            warnings.catch_warnings(action="ignore"),
            netCDF4.Dataset("in memory", memory=data) as file,
        ):
            return _contents(file, name, request)
    except InputError:
        raise
    except _DAMAGE as error:
        raise Unfinished(Note("file_damaged_netcdf", file=name, error=str(error))) from None


def _contents(file: Any, name: str, request: Request) -> Contents:
    found = Contents()
    check_cells(name, sum(math.prod(variable.shape) for variable in file.variables.values()))
    clock = _clock(file, name, request.given.time)
    time = xr.Variable(dimensions(clock), _read_times(clock, name).squeeze())
    stations = _stations(file, time, name, request)
    for variable in _measured(file, clock, stations, request.given.station):
        found.variables.append(variable.name)
        synonym = said(variable, "standard_name") or None
        if not request.wanted(variable.name, synonym):
            continue
        own = _read_numbers(variable).squeeze(), _read_flags(file, variable).squeeze()
        parts = [stations.of_readings, time, *(xr.Variable(dimensions(variable), a) for a in own)]
        sizes = {**stations.of_readings.sizes, **parts[-1].sizes}
        station, times, values, flags = (part.set_dims(sizes).to_numpy().ravel() for part in parts)
        values = np.where(
            station < 0, np.nan, without_codes(values, request.given.missing or ())[0]
        )
        units = said(variable, "units") or None
        series = Series(
            variable.name,
            units,
            stations.names,
            station,
            times,
            values,
            flags,
            synonym,
            stations.unnamed,
        )
        found.series.append(in_order(series, lambda _: name, found))
    if not found.variables:
        raise NotReadings(f"{name} has no time series of stations; a grid must be sampled first")
    note_places(_places(file, stations), name, found)
    return found


def _clock(file: Any, name: str, given: str | list[str] | None) -> Any:
    clocks = [v for v in file.variables.values() if is_clock(v) and given in (None, v.name)]
    if not clocks:
        raise NotReadings(
            f'{name} has no variable {given or "of times"} with units like "days since 1970-01-01"'
        )

    def fitness(clock: Any) -> tuple[bool, bool, int]:
        return said(clock, "standard_name") == "time", clock.name.lower() == "time", clock.size

    return max(clocks, key=fitness)


def _measured(file: Any, clock: Any, stations: _Stations, labels: str | None) -> list[Any]:
    """The numbers that vary with the time and the station alone, and are not about others."""
    variables = list(file.variables.values())
    keys = ("ancillary_variables", "bounds")
    about = {name for v in variables for key in keys for name in said(v, key).split()} | {labels}
    allowed = {*dimensions(clock), *stations.of_readings.dims}
    return [
        v
        for v in variables
        if set(clock.dimensions) <= set(v.dimensions)
        and set(dimensions(v)) <= allowed
        and not (v.name in about or is_clock(v) or is_text(v) or axis(v))
        and not any(said(v, key) for key in _STRUCTURE)
    ]


def _stations(file: Any, time: xr.Variable, name: str, request: Request) -> _Stations:
    variables = list(file.variables.values())
    counts = next((v for v in variables if said(v, "sample_dimension")), None)
    index = next((v for v in variables if said(v, "instance_dimension")), None)
    labels = [v for v in variables if v.name == request.given.station]
    labels += [v for v in variables if said(v, "cf_role") == "timeseries_id"]
    labels += [v for v in variables if words.station_rank(v.name)]
    along = [said(index, "instance_dimension")] if index is not None else []
    along += [counts.dimensions[0]] if counts is not None else []
    along += [v.dimensions[0] for v in labels if v.ndim > (v.dtype == "S1")]
    along += _beside_time(variables, time)
    if along:
        lying = [v for v in labels + variables if v.dimensions[:1] == (along[0],)]
        labels = [v for v in lying if v in labels or is_text(v) or v.name == along[0]]
    texts = _read_texts(labels[0]) if labels else []
    size = len(file.dimensions[along[0]]) if along else 1
    if size == 1:
        stated = [
            said(file, key) for key in ("station_id", "station", "platform_code", "site_code")
        ]
        only = naming.set_station(name, request.given) or next(filter(None, texts + stated), None)
        called = only or naming.file_station(name, naming.years_of(time.to_numpy()), request.known)
        return _Stations([called], np.zeros(1, int), xr.Variable((), np.int32(0)), not only)

    texts = [
        text or str(n) for n, text in enumerate(texts if len(texts) == size else [""] * size, 1)
    ]
    number_of = {text: number for number, text in enumerate(dict.fromkeys(texts))}
    listed = np.array([number_of[text] for text in texts], np.int32)
    dims, at = (along[0],), np.arange(size)
    if index is not None:
        dims, at = index.dimensions, np.ma.filled(index[:].astype(int), -1)
    elif counts is not None:
        dims, ends = (
            (said(counts, "sample_dimension"),),
            np.ma.filled(counts[:], 0).clip(0).cumsum(),
        )
        at = np.searchsorted(ends, np.arange(len(file.dimensions[dims[0]])), "right")
    of_readings = np.append(listed, -1)[np.where((at >= 0) & (at < size), at, size)]
    return _Stations(list(number_of), listed, xr.Variable(dims, of_readings).squeeze())


def _beside_time(variables: list[Any], time: xr.Variable) -> list[str]:
    """Where nothing names the stations: the dimension of the places, or the one beside time."""
    placed = [d for v in variables if axis(v) == "lat" for d in dimensions(v)]
    bounds = {said(v, "bounds") for v in variables}
    tables = [
        v for v in variables if v.ndim == 2 and not (is_text(v) or is_clock(v) or v.name in bounds)
    ]
    beside = [d for v in tables if set(time.dims) < set(v.dimensions) for d in dimensions(v)]
    return [d for d in placed + beside if d not in time.dims[-1:]]


def _places(file: Any, stations: _Stations) -> dict[str, tuple[float, float]]:
    fitting = {
        axis(v): v for v in reversed(file.variables.values()) if v.size == len(stations.listed)
    }
    if "lat" not in fitting or "lon" not in fitting:
        return {}
    lat, lon = (_read_numbers(fitting[key]).ravel().tolist() for key in ("lat", "lon"))
    return {stations.names[n]: (y, x) for n, y, x in zip(stations.listed, lat, lon, strict=True)}


def said(owner: Any, attribute: str) -> str:
    return str(owner.getncattr(attribute)).strip() if attribute in owner.ncattrs() else ""


def dimensions(variable: Any) -> tuple[str, ...]:
    """Those of one element, such as a single depth, do not count."""
    sizes = zip(variable.dimensions, variable.shape, strict=True)
    return tuple(name for name, size in sizes if size != 1)


def is_text(variable: Any) -> bool:
    return getattr(variable.dtype, "kind", "U") not in "fiu"


def is_clock(variable: Any) -> bool:
    return " since " in said(variable, "units").lower()


def axis(variable: Any) -> str | None:
    """Whether a variable is "lat", "lon" or some "other" coordinate."""
    names = {words.bare(variable.name), said(variable, "standard_name")}
    for name, spellings in (("lat", words.LATITUDE), ("lon", words.LONGITUDE)):
        if names & spellings and not is_text(variable):
            return name
    return "other" if variable.dimensions == (variable.name,) else None


def _read_numbers(variable: Any) -> np.ndarray:
    values = np.ma.asarray(variable[...])
    if values.dtype.kind == "f" and values.itemsize == 4:  # 13.3 must not become 13.30000019
        texts = pa.array(values.filled(np.nan).ravel().astype("=f4")).cast(pa.string())
        return texts.cast(pa.float64()).to_numpy().reshape(values.shape)
    return np.ma.filled(values.astype(float), np.nan)


def _read_texts(variable: Any) -> list[str]:
    variable.set_auto_chartostring(False)
    if variable.dtype == "S1":
        letters = np.atleast_1d(np.ma.filled(variable[...], b""))
        rows = (row.tobytes() for row in letters.reshape(-1, letters.shape[-1]))
        return [row.partition(b"\0")[0].decode("utf-8", "replace").strip() for row in rows]
    cells = np.ravel(np.ma.getdata(variable[...])).tolist()
    return [f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip() for cell in cells]


def _read_times(clock: Any, name: str) -> np.ndarray:
    """One time goes through the calendar, and the others are counted from it."""
    units, calendar = said(clock, "units"), said(clock, "calendar").lower() or "standard"
    counts = _read_numbers(clock)
    if calendar not in _REAL_CALENDARS:
        raise InputError(f"{name}: the calendar {calendar!r} is a model's, and has no real dates")
    if not np.isfinite(counts).any():
        raise no_readings(name)
    if units.lower().startswith("nanosecond"):
        counts, units = counts / 1000, f"micro{units[4:]}"
    try:
        middle = math.floor(np.nanmedian(counts))
        at, after = cftime.num2date([middle, middle + 1000], units, calendar)
        zero = np.datetime64(at.change_calendar("proleptic_gregorian").isoformat(), "ms")
    except (ValueError, OverflowError) as error:
        raise InputError(f"{name}: the time units {units!r} cannot be read ({error})") from None
    seconds_each = (after - at).total_seconds() / 1000
    # Fractions of a day or an hour seldom land on the second that they mean.
    elapsed = 1000 * np.round((counts - middle) * seconds_each, 0 if seconds_each > 1 else 3)
    elapsed = np.where(np.abs(elapsed) < 1e14, np.round(elapsed), np.nan)
    return believable(zero + elapsed.astype("timedelta64[ms]"))


def _read_flags(file: Any, variable: Any) -> np.ndarray:
    result = np.full(variable.shape, NOT_JUDGED, np.int8)
    for name in said(variable, "ancillary_variables").split():
        marks = file.variables.get(name)
        if marks is not None and marks.shape == variable.shape and said(marks, "flag_values"):
            given, meanings = np.ma.getdata(marks[...]), said(marks, "flag_meanings").split()
            for value, meaning in zip(np.atleast_1d(marks.flag_values), meanings, strict=False):
                result = np.where(given == value, np.maximum(result, meaning_flag(meaning)), result)
    return result
