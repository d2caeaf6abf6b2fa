"""Which columns are not readings: the station, the variable, units, marks, places and counters."""

import re
from bisect import bisect
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdcore.settings.files import FileFormat
from fdcore.sources.files.decode.table import coded
from fdcore.sources.files.times.columns import Timing
from fdcore.sources.files.times.stamps import is_dated

from . import vocabulary as words
from .header import Header
from .values import is_number

_GAP_WORDS = re.compile(
    r"\W*(n/?[ad]|nan|null|none|no ?data|missing|s/?d|sin datos?|#.*)?\W*", re.I
)
_ROWS_STUDIED = 200_000
_CODES = (words.IDENTIFIER | words.NAME) - {"no", "num", "number"}  # those could be readings
_REGIONS = frozenset({"statecode", "countycode"})  # as in the US EPA's files


@dataclass(frozen=True)
class Roles:
    values: list[int]
    station: int | None
    regions: list[int]  # within which the stations are numbered
    variable: int | None  # names the variable of each row
    place: tuple[int, int] | None
    units: dict[int, int]  # the column of units that belongs to a column of values
    marks: dict[int, int]  # likewise, of validity marks


def find_roles(header: Header, timing: Timing, given: FileFormat, known: Collection[str]) -> Roles:
    free = [c for c in range(len(header.names)) if c not in timing.columns.values()]

    def take(columns: list[int]) -> list[int]:
        taken = set(columns)
        free[:] = [column for column in free if column not in taken]
        return columns

    def named(spellings: frozenset[str]) -> list[int]:
        return [column for column in free if words.bare(header.names[column]) in spellings]

    chosen = take([header.column(given.value, "value")] if given.value else [])
    station = take([header.column(given.station, "station")] if given.station else [])
    lat, lon = take(named(words.LATITUDE)), take(named(words.LONGITUDE))
    units, marks = take(named(words.UNIT)), take([c for c in free if _holds_marks(header, c)])
    variable = take(_variable_column(header, free, given, known))
    take([c for c in free if _is_counter(header, c, timing) or _is_time(header, c)])
    announced = [] if given.layout == "wide" else take(_announcing_stations(header, free))
    if not station and given.layout != "wide" and not (given.station_name or given.station_pattern):
        station = announced[:1] or take(_telling_rows_apart(header, free, timing, variable))
    numbered_by_county = bool(station) and words.bare(header.names[station[0]]) == "sitenum"
    regions = take(named(_REGIONS)) if numbered_by_county else []
    take([c for c in free if words.bare(header.names[c]) in words.BESIDES | words.NAME])
    take([c for c in free if _is_identifier(header, c)])
    values = [c for c in free if header.names[c] and not is_text(header, c)]
    values = chosen or values or [c for c in free if header.names[c]] or free[:1]
    return Roles(
        values,
        station[0] if station else None,
        regions,
        variable[0] if variable else None,
        (lat[0], lon[0]) if lat and lon else None,
        _attached(header, units, values),
        _attached(header, marks, values),
    )


def is_text(header: Header, column: int) -> bool:
    """Whether a column has words and no numbers. Words for a gap do not count."""
    cells = header.sample[column]
    if any(is_number(cell) or re.fullmatch(r"[-<>\d.,]+ ?\D{0,9}\d?", cell) for cell in cells):
        return False
    if all(_GAP_WORDS.fullmatch(cell[:40]) for cell in cells):
        return False
    distinct = coded(header.body.columns[column])[1]  # the instrument may have been off at first
    return not any(map(is_number, distinct[:200].to_pylist()))


def _holds_marks(header: Header, column: int) -> bool:
    """As "status", "pm25_qc" and "flag_pm25" do, and V01 after H01."""
    label = header.names[column]
    if re.fullmatch(r"[VF]\d\d?", label):
        return bool(column) and header.names[column - 1].upper() == f"H{label[1:]}"
    said = words.words_of(label) or ("",)
    if words.bare(label).endswith(("airquality", "waterquality")):
        return False
    kinds = words.FLAG | words.VALIDITY
    plain = words.bare(label).removesuffix("code")
    if plain in kinds or not {said[0], said[-1]}.isdisjoint({"flag", "qc", "status"}):
        return True
    # "Plaza del Estado" is a station if it has readings under it.
    return said[-1] in kinds and all(len(c) == 1 or not is_number(c) for c in header.sample[column])


def _variable_column(
    header: Header, free: list[int], given: FileFormat, known: Collection[str]
) -> list[int]:
    def fitness(column: int) -> tuple[bool, ...]:
        label, cells = header.names[column], set(header.sample[column])
        said = [word for word in words.words_of(label) if word not in words.NAME | words.IDENTIFIER]
        recognised = 3 * sum(not is_number(c) and words.is_variable(c, known) for c in cells)
        return (
            label == given.variable and is_text(header, column),
            recognised >= len(cells) > 0
            and not words.station_rank(label)
            and max(map(len, cells)) > 2,
            announced := len(said) == 1 and said[0] in words.VARIABLE,
            announced and is_text(header, column),  # a name, rather than its code
        )

    texts = [
        c
        for c in free
        if not all(map(is_number, header.sample[c][:3]))
        or not words.VARIABLE.isdisjoint(words.words_of(header.names[c]))
    ]
    best = max(texts, key=fitness, default=None)
    return (
        [best]
        if best is not None and any(fitness(best)) and len(free) + bool(given.value) > 1
        else []
    )


def _is_counter(header: Header, column: int, timing: Timing) -> bool:
    """A column "No" counts rows when it rises by one, or comes first; "NO" is a gas."""
    label, cells = words.bare(header.names[column]), header.sample[column]
    if header.names[column] == "NO" or (label and label not in words.COUNTER):
        return False
    if not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return False
    rising = len(cells) > 2 and bool((np.diff(list(map(int, cells))) == 1).all())
    if label == "id":  # stations are numbered too, but their numbers come again
        distinct = len(coded(header.body.columns[column])[1])
        moves_on = (timing.stamps.wall != timing.stamps.wall[0]).any()
        return rising and bool(moves_on) and distinct > 0.9 * len(header.body)
    first = column < min(timing.columns.values())
    return first or (rising and label != "n") or label not in ("no", "n")


def _is_identifier(header: Header, column: int) -> bool:
    """As "Climate ID" and "entry_id" are; "Boise ID" has readings, which go up and down."""
    said, cells = words.words_of(header.names[column]), header.sample[column]
    if len(said) < 2 or "id" not in (said[0], said[-1]) or any(map(str.isdecimal, said)):
        return False
    whole = len(cells) > 2 and all(cell.isdecimal() and len(cell) < 19 for cell in cells)
    return whole and set(np.diff(list(map(int, cells)))) in ({0}, {1})


def _is_time(header: Header, column: int) -> bool:
    cells = header.sample[column][:3]
    if words.bare(header.names[column]) in ("timestamp", "epoch", "time", "unixtime"):
        return True
    return bool(cells) and all(is_dated(cell) or re.match(r"\d\d?:\d\d", cell) for cell in cells)


def _announcing_stations(header: Header, free: list[int]) -> list[int]:
    """The columns whose names say "station", the surest first."""

    def has_readings(column: int) -> bool:  # as a station that is called "Well" has
        return any(re.fullmatch(r"-?\d*[.,]0*[1-9]\d*", cell) for cell in header.sample[column])

    ranks = {
        c: rank for c in free if header.sample[c] and (rank := words.station_rank(header.names[c]))
    }
    sure = [
        c
        for c, (word, kind) in ranks.items()
        if word <= words.SURE_STATION or kind or not has_readings(c)
    ]
    return sorted(sure, key=ranks.__getitem__)


def _telling_rows_apart(
    header: Header, free: list[int], timing: Timing, variable: list[int]
) -> list[int]:
    """Whatever its name, a column of words or codes is the station if times repeat without it."""
    coding = [c for c in free if not _CODES.isdisjoint(words.words_of(header.names[c])[-1:])]
    coding += [c for c in free if words.bare(header.names[c]) == "tag" and is_text(header, c)]
    choices = list(dict.fromkeys(coding + [c for c in free if is_text(header, c)]))[:10]
    if not choices:
        return []
    timed = np.flatnonzero(~np.isnat(timing.stamps.wall))[:_ROWS_STUDIED]
    rows = pd.DataFrame(
        {c: coded(header.body.columns[c].take(timed))[0] for c in choices + variable}
    )
    rows["time"] = timing.stamps.wall[timed]
    repeats = rows.duplicated(["time", *variable]).sum()
    left = {column: rows.duplicated(["time", *variable, column]).sum() for column in choices}
    best = min(choices, key=lambda column: (left[column], column not in coding, rows[column].max()))
    if repeats > 0.1 * len(rows) and left[best] < 0.5 * repeats:
        return [best]
    return [
        c
        for c in coding
        if words.bare(header.names[c]) in _CODES | {"tag"} and rows[c].max() < max(1, len(rows) / 2)
    ][:1]


def _attached(header: Header, extras: list[int], values: list[int]) -> dict[int, int]:
    """Each belongs to the column that it names or follows; a single plain one, to them all."""
    attached: dict[int, int] = {}
    kinds = words.FLAG | words.VALIDITY | words.UNIT | {"code", "data", "record"}
    by_name = {words.bare(header.names[column]): column for column in values} if extras else {}
    for extra in extras:
        said = (
            () if words.bare(header.names[extra]) in kinds else words.words_of(header.names[extra])
        )
        subject = "".join(word for word in said if word not in kinds)
        before = values[: bisect(values, extra)][-1:]
        if subject in by_name:
            attached[by_name[subject]] = extra
        elif (len(extras) == 1 and not subject) or len(values) == 1:
            attached = dict.fromkeys(values, extra) | attached
        elif before and extra - before[-1] <= 2:
            attached.setdefault(before[-1], extra)
    return attached
