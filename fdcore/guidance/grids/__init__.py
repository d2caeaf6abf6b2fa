"""Runs in NetCDF and GRIB files, sampled at the stations.

Each lead, member, level or wind component may be a file of its own. So ``read_runs`` gives raw
parts, which the store merges, and ``assemble`` makes variables of them on loading.
"""

import bz2
import gzip
import re
import shutil
import tempfile
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path

import pandas as pd

from fdcore.notes import Note

from .assembly import assemble
from .collector import Collector, RunFile
from .grib import read_grib
from .integrity import Garbled
from .netcdf import read_netcdf

__all__ = ["Garbled", "RunFile", "assemble", "is_gridded", "read_runs"]

_NAME = re.compile(r"\.(gri?b[12]?|nc[34]?|cdf|netcdf)(\.gz|\.bz2)?$", re.IGNORECASE)
_NETCDF = re.compile(rb"CDF[\x01\x02\x05]|\x89HDF")
_GRIB = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)
_HEAD = 1024  # bytes; a bulletin's header may come before the first message


def is_gridded(path: Path) -> bool:
    """Whether a file is NetCDF or GRIB, or is named as one, and so is no table."""
    head = _head(path)
    return bool(_NAME.search(path.name) or _NETCDF.match(head) or _GRIB.search(head))


def read_runs(
    path: Path,
    places: pd.DataFrame,
    variables: Collection[str] | None = None,
    maps: Collection[str] = (),
) -> Iterator[RunFile]:
    """The parts of ``variables`` that a file holds, at ``places`` (``lat``, ``lon`` by station).

    The variables in ``maps`` are also kept as fields around the network. Raises ``Garbled`` for a
    file that is cut short or damaged, and ``InputError`` for one that can never be right.
    """
    collector, head = Collector(path, places, variables, maps), _head(path)
    if not head.startswith((b"\x1f\x8b", b"BZh")):
        yield from _read(path, collector)
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "run")
        with plain.open("wb") as out, (bz2 if head[:1] == b"B" else gzip).open(path) as packed:
            try:
                shutil.copyfileobj(packed, out)
            except (EOFError, OSError, zlib.error) as error:
                if getattr(error, "errno", None):  # the disk's fault, not the file's
                    raise
                raise Garbled.of(path, error) from None
        yield from _read(plain, collector)


def _read(path: Path, collector: Collector) -> Iterator[RunFile]:
    head = _head(path)
    if _NETCDF.match(head):
        yield from read_netcdf(path, collector)
    elif _GRIB.search(head):
        yield from read_grib(path, collector)
    else:
        raise Garbled(Note("run_file_not_gridded", file=collector.path))
    yield collector.take()


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD)
