"""Readings on their way in, sorted into months so that each month is rewritten only once."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from fdcore.errors import InputError, some_of
from fdcore.sources.stations.names import name_key
from fdcore.sources.stations.roster import MOST_STATIONS

_ROW = np.dtype([("station", "i4"), ("time", "M8[ms]"), ("value", "f8"), ("source_flag", "i1")])
_ROWS_HELD, _PIECES_HELD = 2_000_000, 5_000  # before they go to disk, which keeps memory flat
_NO_FLAG = 2  # QARTOD's "not judged"

Month = tuple[str, np.datetime64]  # of a variable


class Arrivals:
    def __init__(self, scratch: Path) -> None:
        self.hours: set[int] = set()  # since 1970, in which there are readings
        self._scratch = scratch
        self._stations: dict[str, int] = {}
        self._held: dict[Month, list[np.ndarray]] = defaultdict(list)
        self._rows = self._pieces = 0

    def add(self, readings: pd.DataFrame) -> int:
        """Take a batch's readings, and say how many they were without the gaps."""
        stations, names = pd.factorize(readings["station"])
        variables, variable_names = pd.factorize(readings["variable"])
        rows = np.empty(len(readings), _ROW)
        rows["station"] = np.array([*map(self._number_of, names), -1])[stations]
        rows["time"] = readings["time"].to_numpy("datetime64[ms]")
        rows["value"] = readings["value"].to_numpy(float, na_value=np.nan)
        rows["source_flag"] = readings["flag"].fillna(_NO_FLAG) if "flag" in readings else _NO_FLAG
        whole = np.isfinite(rows["value"]) & ~np.isnat(rows["time"]) & (stations >= 0)
        for number, variable in enumerate(variable_names):
            self._hold(str(variable), rows[whole & (variables == number)])
        if self._rows > _ROWS_HELD or self._pieces > _PIECES_HELD:
            self._spill()
        return int(whole.sum())

    def drain(self) -> Iterator[tuple[str, np.datetime64, pd.DataFrame]]:
        """Each variable's months, the rows in the order that they came."""
        names = pd.Index(self._stations, dtype=str)
        for month in sorted(self._held):
            pieces = self._held.pop(month)
            if (path := self._path(month)).exists():
                pieces.insert(0, np.fromfile(path, _ROW))
                path.unlink()
            rows = pd.DataFrame(np.concatenate(pieces))
            yield *month, rows.assign(station=pd.Categorical.from_codes(rows["station"], names))
        self.hours, self._rows, self._pieces = set(), 0, 0

    def _number_of(self, station: object) -> int:
        # NetCDF text ends at a NUL, and must be Unicode.
        name = str(station).replace("\0", "").encode(errors="replace").decode()
        number = self._stations.setdefault(name, len(self._stations))
        if number >= MOST_STATIONS:
            raise InputError(
                f"the sources name more than {MOST_STATIONS:,} stations "
                f"({some_of(list(self._stations)[-3:])}, …), which is the most that fdcast takes; "
                "check that `station` in [[sources]] is the right column, or split the network"
            )
        return number

    def _hold(self, variable: str, rows: np.ndarray) -> None:
        if not len(rows):
            return
        self.hours.update(pd.unique(rows["time"].astype("M8[h]").astype(np.int64)).tolist())
        months = rows["time"].astype("M8[M]")
        order = np.argsort(months.astype(np.int64), kind="stable")
        for part in np.split(order, np.flatnonzero(np.diff(months[order])) + 1):
            self._held[variable, months[part[0]]].append(rows[part])
            self._pieces += 1
        self._rows += len(rows)

    def _spill(self) -> None:
        self._scratch.mkdir(parents=True, exist_ok=True)
        for month, pieces in self._held.items():
            if pieces:
                with self._path(month).open("ab") as file:
                    file.writelines(piece.tobytes() for piece in pieces)
                pieces.clear()
        self._rows = self._pieces = 0

    def _path(self, month: Month) -> Path:
        return self._scratch / f"{month[0]}.{month[1]}"


def merged(stored: pd.DataFrame | None, rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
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
