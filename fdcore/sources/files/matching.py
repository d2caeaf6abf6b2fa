"""From a file's own names and units to the network's."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fdcore.errors import InputError
from fdcore.notes import Note
from fdcore.settings import Network
from fdcore.settings.files import FileFormat
from fdcore.settings.preset import folded, read_preset
from fdcore.units import convert

from .contents import UNNAMED, Contents, Series
from .layout import vocabulary as words
from .ordering import at_interval_ends, intervals, subset

PIECE_ROWS = 500_000


class Vocabulary:
    """The names by which a network knows its variables."""

    LAST_RESORT = 99  # the rank of unnamed values, which go to the only variable that is forecast

    def __init__(self, network: Network, variable: str | None = None) -> None:
        """``variable`` is the one that the source's settings name."""
        self.exact = {
            about.column: name for name, about in network.variables.items() if about.column
        }
        self.spellings: dict[str, str] = {}
        presets = [
            v.get("spellings") for v in read_preset(network.preset).get("variables", {}).values()
        ]
        for name, about in network.variables.items():
            own = [about.column] if about.column else [name, about.standard_name or ""]
            # A `column` is meant literally: the preset's spellings must not hide a slip in it.
            inherited = about.column and list(about.spellings) in presets
            for spelling in (*own, *(() if inherited else about.spellings)):
                self.spellings.setdefault(folded(spelling), name)
        self.spellings.pop("", None)
        if variable in network.variables:
            self.exact[variable] = variable
        forecast = [name for name, about in network.variables.items() if about.role == "forecast"]
        self.only = (
            forecast[0]
            if len(forecast) == 1 and not network.variables[forecast[0]].column
            else None
        )
        self.known = words.usual_spellings() | self.spellings.keys()

    def match(self, label: str, synonym: str | None = None) -> tuple[int, str] | None:
        """How loosely the label matches, and the network's variable."""
        if label in self.exact:
            return 0, self.exact[label]
        spellings = (*words.spellings_of(label), *words.spellings_of(synonym or ""))
        for rank, spelling in enumerate(spellings, 1):
            for form in (spelling, spelling.removesuffix("s") if len(spelling) > 4 else ""):
                if form in self.spellings:
                    return rank, self.spellings[form]
        if self.only and (label == UNNAMED or words.bare(label) in words.VALUE):
            return self.LAST_RESORT, self.only
        return None

    def wants(self, label: str, synonym: str | None) -> bool:
        return self.match(label, synonym) is not None


def network_readings(contents: Contents, network: Network) -> pd.DataFrame:
    """The rows of a ``Batch``."""
    return as_rows(list(network_series(contents, "", network, Vocabulary(network), FileFormat())))


def network_series(
    contents: Contents, name: str, network: Network, vocabulary: Vocabulary, given: FileFormat
) -> Iterator[Series]:
    """Those of the file ``name`` that the network has a variable for, in its names and units."""
    for variable, series in best_matches(contents, name, vocabulary):
        about, units = network.variables[variable], given.units_of(variable) or series.units
        series = with_stamps(series, given, network.step, given.timezone or network.timezone)
        values = series.value
        if units and about.units and units != about.units and len(values):
            lengths = lengths_of(series, given, network.step)
            values = values.copy()
            for length in np.unique(lengths):
                rows = lengths == length
                try:
                    values[rows] = convert(
                        values[rows], units, about.units, about.molar_mass, pd.Timedelta(length)
                    )
                except InputError as error:
                    raise InputError(
                        f"{name}{', ' * bool(name)}{series.variable}: {error}. If the file's units "
                        "are wrong, set `units` in its [[sources]]"
                    ) from None
        yield replace(series, variable=variable, units=about.units, value=values)


def best_matches(
    contents: Contents, name: str, vocabulary: Vocabulary
) -> Iterator[tuple[str, Series]]:
    """Where a station has two columns for one variable, the more literally named is taken."""
    matches = [(m, s) for s in contents.series if (m := vocabulary.match(s.variable, s.synonym))]
    taken: dict[str, list[tuple[int, Series]]] = {}
    for (rank, variable), series in sorted(matches, key=lambda entry: entry[0][0]):
        for other_rank, other in taken.get(variable, ()):
            if folded(other.variable) == folded(series.variable) or not len(series.time):
                continue
            clash = _keys(series).isin(_keys(other))
            if clash.any():
                series = subset(
                    series, ~_keys(series).get_level_values(0).isin(_keys(other).unique(0))
                )
                if other_rank == rank:
                    both: dict[str, Any] = {"first": other.variable, "second": series.variable}
                    contents.warnings.append(Note("ambiguous_column", variable, file=name, **both))
        taken.setdefault(variable, []).append((rank, series))
        yield variable, series


def lengths_of(series: Series, given: FileFormat, usual: pd.Timedelta) -> np.ndarray:
    """The interval that each reading covers."""
    if given.interval is None:
        return intervals(series, usual)
    return np.full(len(series.time), given.interval.to_timedelta64(), "timedelta64[ms]")


def with_stamps(series: Series, given: FileFormat, usual: pd.Timedelta, zone: str) -> Series:
    """With each time at the end of its interval."""
    if given.stamp == "end":
        return series
    return at_interval_ends(series, lengths_of(series, given, usual), zone)


def in_pieces(many: Iterable[Series]) -> Iterator[pd.DataFrame]:
    """Rows, a bounded number at a time: short series together, and long ones in parts."""
    held: list[Series] = []
    rows = 0
    for series in many:
        for first in range(0, len(series.time), PIECE_ROWS):
            held.append(subset(series, slice(first, first + PIECE_ROWS)))
            rows += len(held[-1].time)
            if rows >= PIECE_ROWS:
                yield as_rows(held)
                held, rows = [], 0
    if held:
        yield as_rows(held)


def as_rows(many: list[Series]) -> pd.DataFrame:
    stations = {name: None for series in many for name in series.stations}
    number = {name: index for index, name in enumerate(stations)}
    variables = list(dict.fromkeys(series.variable for series in many))

    def joined(parts: list[np.ndarray], kind: str) -> np.ndarray:
        return np.concatenate(parts) if parts else np.empty(0, kind)

    station = [np.array([number[n] for n in s.stations], np.int32)[s.station] for s in many]
    variable = [np.full(len(s.time), variables.index(s.variable), np.int32) for s in many]
    return pd.DataFrame(
        {
            "station": pd.Categorical.from_codes(joined(station, "i4"), list(stations)),
            "time": joined([series.time for series in many], "datetime64[ms]"),
            "variable": pd.Categorical.from_codes(joined(variable, "i4"), variables),
            "value": joined([series.value for series in many], "f8"),
            "flag": joined([series.flag for series in many], "i1"),
        },
        copy=False,
    )


def _keys(series: Series) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays(
        [np.array(series.stations, object)[series.station], series.time]
    )
