"""The archive's files as bytes: JSON, and a variable's month as a CF indexed ragged array.

Each carries a version and a checksum.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zlib import crc32

import netCDF4
import numpy as np
import pandas as pd

from fdcore.disk import NETCDF_LOCK
from fdcore.errors import ArgumentError, InputError
from fdcore.notes import Note

FORMAT_VERSION = 1
# HDF5 ignores bytes past its own end. It has no checksum for text, and may hang on a damaged heap.
_TRAILER = b"fdcast crc32 "
_PLACE = {
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
}
_TIME = {
    "standard_name": "time",
    "units": "milliseconds since 1970-01-01 00:00:00",
    "calendar": "standard",
    "units_metadata": "leap_seconds: none",
}
_STATION_INDEX = {"long_name": "which station", "instance_dimension": "station"}
_VALUE = {"coordinates": "time lat lon station_id", "ancillary_variables": "flag source_flag"}
_QARTOD = {
    "flag_values": np.array([1, 2, 3, 4, 9], dtype="i1"),
    "flag_meanings": "good not_judged suspect bad missing",
}
_SOURCE_FLAGS = {
    "flag_values": np.array([-2, -1, 1, 2, 3, 4, 9], dtype="i1"),
    "flag_meanings": f"above_this_limit below_this_limit {_QARTOD['flag_meanings']}",
}


class Damaged(Exception):
    """The file's contents cannot be trusted. The argument is a ``Note`` that says why."""


def _refuse_newer(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise ArgumentError(
            "{path} has format version {found}, and this fdcast reads up to {newest}; "
            "upgrade fdcast, or choose another {workdir}. Nothing was changed",
            path=path,
            found=version,
            newest=FORMAT_VERSION,
        )


def encode_json(tables: dict[str, Any]) -> bytes:
    header = {"format_version": FORMAT_VERSION, "crc32": crc32(_as_json(tables))}
    return _as_json(header | tables)


def decode_json(contents: bytes, path: Path) -> dict[str, Any]:
    try:
        tables = json.loads(contents)
        _refuse_newer(path, int(tables.pop("format_version")))
        checksum = tables.pop("crc32")
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError):
        raise Damaged(Note("archive_bad_json")) from None
    if checksum != crc32(_as_json(tables)):
        raise Damaged(Note("archive_bad_checksum"))
    return tables


def _as_json(tables: dict[str, Any]) -> bytes:
    # Read back first, since keys that are numbers sort differently once they are text.
    return json.dumps(json.loads(json.dumps(tables)), sort_keys=True, indent=1).encode()


def encode_partition(
    rows: pd.DataFrame, variable: str, units: str | None, places: dict[str, list[float]]
) -> bytes:
    """``rows`` has ``station``, ``time``, ``value``, ``flag`` and ``source_flag``.

    ``places`` are those that the sources gave, so some or all may be unknown.
    """
    index, stations = pd.factorize(rows["station"])
    value_attrs = {"long_name": variable} | _VALUE | ({"units": units} if units else {})
    source_attrs = {"long_name": "the source's own flag"} | _SOURCE_FLAGS
    columns: dict[str, tuple[np.ndarray, dict[str, Any]]] = {
        "station_index": (index.astype("i4"), _STATION_INDEX),
        "time": (rows["time"].to_numpy("datetime64[ms]").astype("i8"), _TIME),
        "value": (rows["value"].to_numpy("f8"), value_attrs),
        "flag": (rows["flag"].to_numpy("i1"), {"long_name": "flag on arrival"} | _QARTOD),
        "source_flag": (rows["source_flag"].to_numpy("i1"), source_attrs),
    }
    # Made in memory, so that a full disk is an ordinary OSError and not a fault inside HDF5.
    with NETCDF_LOCK:
        file = netCDF4.Dataset("month.nc", "w", memory=1 << 16)
        file.setncatts(
            {
                "Conventions": "CF-1.11",
                "featureType": "timeSeries",
                "title": f"Readings of {variable}, as received",
                "history": "Written by fdcast pull",
                "format_version": np.int32(FORMAT_VERSION),
            }
        )
        file.createDimension("obs", len(rows))
        file.createDimension("station", len(stations))
        names = file.createVariable("station_id", str, ("station",))
        names.setncatts({"long_name": "station", "cf_role": "timeseries_id"})
        names[:] = np.asarray(stations, dtype=object)
        degrees = np.array([places.get(station, [np.nan] * 2) for station in stations]).T
        for (name, attributes), values in zip(_PLACE.items(), degrees, strict=True):
            coordinate = file.createVariable(name, "f8", ("station",), fill_value=np.nan)
            coordinate.setncatts(attributes)
            coordinate[:] = values
        for name, (values, attributes) in columns.items():
            column = file.createVariable(
                name, values.dtype, ("obs",), zlib=True, complevel=1, fletcher32=True
            )
            column.setncatts(attributes)
            column[:] = values
        return sealed(file)


def decode_partition(contents: bytes, path: Path) -> tuple[pd.DataFrame, str | None]:
    """The rows, with ``station`` as a category, and their units."""
    with unsealed(contents, path) as file:
        rows = {
            "station": pd.Categorical.from_codes(
                file["station_index"][:], pd.Index(file["station_id"][:], dtype=str)
            ),
            "time": file["time"][:].astype("datetime64[ms]"),
        } | {name: file[name][:] for name in ("value", "flag", "source_flag")}
        return pd.DataFrame(rows), getattr(file["value"], "units", None)


def sealed(file: netCDF4.Dataset) -> bytes:
    """Close a file that was made in memory, and give its bytes with their checksum."""
    contents = bytes(file.close())
    return contents + _TRAILER + crc32(contents).to_bytes(4)


@contextmanager
def unsealed(contents: bytes, path: Path, always: bool = False) -> Iterator[netCDF4.Dataset]:
    """The file, open. Whatever the block then finds wrong with it is ``Damaged`` too.

    Unless its kind is ``always`` sealed, a file may lack the checksum, as when a tool rewrote it.
    """
    body, trailer, checksum = contents.rpartition(_TRAILER)
    if (trailer or always) and checksum != crc32(body).to_bytes(4):
        raise Damaged(Note("archive_bad_checksum"))
    try:
        with NETCDF_LOCK, netCDF4.Dataset("month.nc", memory=contents) as file:
            file.set_auto_mask(False)
            _refuse_newer(path, int(file.format_version))
            yield file
    except InputError:
        raise
    except (OSError, RuntimeError, AttributeError, IndexError, ValueError, TypeError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise Damaged(Note("text", text=cause)) from error
