"""A buffer that sorts incoming readings by month, so that each month is rewritten only once."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from fdcore.errors import InputError, some_of
from fdcore.sources.batch import NOT_EVALUATED
from fdcore.sources.stations.names import name_key
from fdcore.sources.stations.roster import MAX_STATIONS

_ROW = np.dtype([("station", "i4"), ("time", "M8[ms]"), ("value", "f8"), ("source_flag", "i1")])
_MAX_ROWS, _MAX_CHUNKS = 2_000_000, 5_000  # before they go to disk, which keeps memory flat

Month = tuple[str, np.datetime64]  # of a variable


class RowBuffer:
    def __init__(self, scratch: Path) -> None:
        self.hours: set[int] = set()  # since 1970, in which there are readings
        self._scratch = scratch
        self._stations: dict[str, int] = {}
        self._by_month: dict[Month, list[np.ndarray]] = defaultdict(list)
        self._rows = self._chunks = 0

    def add(self, readings: pd.DataFrame) -> int:
        """Take a batch's readings, and return their number without the gaps."""
        stations, names = pd.factorize(readings["station"])
        variables, variable_names = pd.factorize(readings["variable"])
        rows = np.empty(len(readings), _ROW)
        rows["station"] = np.array([*map(self._station_number, names), -1])[stations]
        rows["time"] = readings["time"].to_numpy("datetime64[ms]")
        rows["value"] = readings["value"].to_numpy(float, na_value=np.nan)
        flags = readings.get("flag")
        rows["source_flag"] = NOT_EVALUATED if flags is None else flags.fillna(NOT_EVALUATED)
        valid = np.isfinite(rows["value"]) & ~np.isnat(rows["time"]) & (stations >= 0)
        for number, variable in enumerate(variable_names):
            self._append(str(variable), rows[valid & (variables == number)])
        if self._rows > _MAX_ROWS or self._chunks > _MAX_CHUNKS:
            self._spill()
        return int(valid.sum())

    def drain(self) -> Iterator[tuple[str, np.datetime64, pd.DataFrame]]:
        """Each variable's months, the rows in the order that they came."""
        names = pd.Index(self._stations, dtype=str)
        for month in sorted(self._by_month):
            chunks = self._by_month.pop(month)
            if (path := self._path(month)).exists():
                chunks.insert(0, np.fromfile(path, _ROW))
                path.unlink()
            rows = pd.DataFrame(np.concatenate(chunks))
            yield *month, rows.assign(station=pd.Categorical.from_codes(rows["station"], names))
        self.hours, self._rows, self._chunks = set(), 0, 0

    def _station_number(self, station: object) -> int:
        # NetCDF text ends at a NUL, and must be Unicode.
        name = str(station).replace("\0", "").encode(errors="replace").decode()
        number = self._stations.setdefault(name, len(self._stations))
        if number >= MAX_STATIONS:
            raise InputError(
                f"the sources name more than {MAX_STATIONS:,} stations "
                f"({some_of(list(self._stations)[-3:])}, …), which is the most that fdcast takes; "
                "check that `station` in [[sources]] is the right column, or split the network"
            )
        return number

    def _append(self, variable: str, rows: np.ndarray) -> None:
        if not len(rows):
            return
        self.hours.update(pd.unique(rows["time"].astype("M8[h]").astype(np.int64)).tolist())
        months = rows["time"].astype("M8[M]")
        order = np.argsort(months.astype(np.int64), kind="stable")
        for part in np.split(order, np.flatnonzero(np.diff(months[order])) + 1):
            self._by_month[variable, months[part[0]]].append(rows[part])
            self._chunks += 1
        self._rows += len(rows)

    def _spill(self) -> None:
        self._scratch.mkdir(parents=True, exist_ok=True)
        for month, chunks in self._by_month.items():
            if chunks:
                with self._path(month).open("ab") as file:
                    file.writelines(chunk.tobytes() for chunk in chunks)
                chunks.clear()
        self._rows = self._chunks = 0

    def _path(self, month: Month) -> Path:
        return self._scratch / f"{month[0]}.{month[1]}"


def upsert(stored: pd.DataFrame | None, rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A month once ``rows`` are laid over what is stored, and those of them that changed it.

    The month is sorted by station and time. Where two spellings of a name share a time, the later
    arrival comes last.
    """
    parts = [rows] if stored is None else [stored[rows.columns], rows]
    station = pd.api.types.union_categoricals([part["station"] for part in parts])
    both = pd.concat([part.drop(columns="station") for part in parts], ignore_index=True)
    both["station"] = station
    times = both["time"].to_numpy("datetime64[ms]").astype(np.int64)
    times -= times.min()  # a month's milliseconds fit in 32 bits

    cells = station.codes.astype(np.int64) << 32 | times
    order = np.argsort(cells, kind="stable")
    starts = np.flatnonzero(np.diff(cells[order], prepend=-1))
    first, last = order[starts], order[np.append(starts[1:], len(order)) - 1]
    same = first < len(both) - len(rows)
    for column in (both["value"].to_numpy(), both["source_flag"].to_numpy()):
        same &= column[first] == column[last]
    kept = np.sort(np.where(same, first, last))

    _, ranks = np.unique([name_key(name) for name in station.categories], return_inverse=True)
    kept = kept[np.argsort(ranks[station.codes[kept]] << 32 | times[kept], kind="stable")]
    return both.iloc[kept], both.iloc[last[~same]]
