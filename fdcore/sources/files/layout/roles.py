"""Column roles: values, and the station, variable, units, flag, place and counter columns."""

import re
from bisect import bisect
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdcore.settings.files import FileFormat
from fdcore.sources.files.decode.table import factorise
from fdcore.sources.files.times.columns import Timing
from fdcore.sources.files.times.stamps import is_dated

from . import words
from .compass import is_compass
from .header import Header
from .values import is_number

_GAP_WORDS = re.compile(
    r"\W*(n/?[ad]|nan|null|none|no ?data|missing|s/?d|sin datos?|#.*)?\W*", re.I
)
_MARKED_NUMBER = re.compile(r"([<>≤≥]=? ?)?[-<>\d.,]+ ?\D{0,9}\d?")  # "<5", "12 m"
_SAMPLE_ROWS = 200_000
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
    flags: dict[int, int]  # likewise, of quality flags


def find_roles(
    header: Header, timing: Timing, options: FileFormat, known: Collection[str]
) -> Roles:
    free = [c for c in range(len(header.names)) if c not in timing.columns.values()]

    def take(columns: list[int]) -> list[int]:
        taken = set(columns)
        free[:] = [column for column in free if column not in taken]
        return columns

    def named(spellings: frozenset[str]) -> list[int]:
        return [column for column in free if header.key(column) in spellings]

    chosen = take([header.column(options.value, "value")] if options.value else [])
    station = take([header.column(options.station, "station")] if options.station else [])
    lat, lon = take(named(words.LATITUDE)), take(named(words.LONGITUDE))
    units, flags = take(named(words.UNIT)), take([c for c in free if _is_flag_column(header, c)])
    variable = take(_variable_column(header, free, options, known))
    take([c for c in free if _is_counter(header, c, timing) or _is_time(header, c)])
    by_label = [] if options.layout == "wide" else take(_station_columns_by_name(header, free))
    is_set = station or options.station_name or options.station_pattern
    if not is_set and options.layout != "wide":
        station = by_label[:1] or take(_station_column_by_key(header, free, timing, variable))
    numbered_by_county = bool(station) and header.key(station[0]) == "sitenum"
    regions = take(named(_REGIONS)) if numbered_by_county else []
    take([c for c in free if header.key(c) in words.ANCILLARY | words.NAME])
    take([c for c in free if _is_identifier(header, c)])
    values = [c for c in free if header.names[c] and not _is_text(header, c)]
    pointing = [c for c in free if is_compass(header.names[c], header.sample[c])]
    values = sorted({*values, *(c for c in pointing if header.names[c])})
    values = chosen or values or [c for c in free if header.names[c]] or free[:1]
    station_at, variable_at = (next(iter(columns), None) for columns in (station, variable))
    place = (lat[0], lon[0]) if lat and lon else None
    units_at, flag_at = (_pair_with_values(header, extras, values) for extras in (units, flags))
    return Roles(values, station_at, regions, variable_at, place, units_at, flag_at)


def _is_text(header: Header, column: int) -> bool:
    """Whether a column has words and no numbers. Words for a gap do not count."""
    cells = header.sample[column]
    if any(is_number(cell) or _MARKED_NUMBER.fullmatch(cell) for cell in cells):
        return False
    if all(_GAP_WORDS.fullmatch(cell[:40]) for cell in cells):
        return False
    distinct = header.body.columns[column].unique()  # the instrument may have been off at first
    return not any(map(is_number, distinct[:200].to_pylist()))


def _is_flag_column(header: Header, column: int) -> bool:
    """As "status", "pm25_qc" and "flag_pm25" are, and V01 after H01."""
    label = header.names[column]
    if re.fullmatch(r"[VF]\d\d?", label):
        return bool(column) and header.names[column - 1].upper() == f"H{label[1:]}"
    tokens = words.tokenise(label) or ("",)
    if words.key_of(label).endswith(("airquality", "waterquality")):
        return False
    kinds = words.FLAG | words.VALIDITY
    plain = words.key_of(label).removesuffix("code")
    if plain in kinds or not {tokens[0], tokens[-1]}.isdisjoint({"flag", "qc", "status"}):
        return True
    # "Plaza del Estado" is a station if it has readings under it.
    cells = header.sample[column]
    return tokens[-1] in kinds and all(len(c) == 1 or not is_number(c) for c in cells)


def _variable_column(
    header: Header, free: list[int], options: FileFormat, known: Collection[str]
) -> list[int]:
    def score(column: int) -> tuple[bool, ...]:
        label, cells = header.names[column], set(header.sample[column])
        tokens = [t for t in words.tokenise(label) if t not in words.NAME | words.IDENTIFIER]
        recognised = 3 * sum(not is_number(c) and words.is_variable(c, known) for c in cells)
        return (
            label == options.variable and _is_text(header, column),
            recognised >= len(cells) > 0
            and not words.station_rank(label)
            and max(map(len, cells)) > 2,
            by_label := len(tokens) == 1 and tokens[0] in words.VARIABLE,
            by_label and _is_text(header, column),  # a name, rather than its code
        )

    texts = [
        c
        for c in free
        if not all(map(is_number, header.sample[c][:3]))
        or not words.VARIABLE.isdisjoint(words.tokenise(header.names[c]))
    ]
    if not texts or len(free) + bool(options.value) <= 1:
        return []
    best = max(texts, key=score)
    return [best] if any(score(best)) else []


def _is_counter(header: Header, column: int, timing: Timing) -> bool:
    """A column "No" counts rows when it rises by one, or comes first; "NO" is a gas."""
    label, cells = header.key(column), header.sample[column]
    if header.names[column] == "NO" or (label and label not in words.COUNTER):
        return False
    if not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return False
    rising = len(cells) > 2 and bool((np.diff(list(map(int, cells))) == 1).all())
    if label == "id":  # stations are numbered too, but their numbers come again
        distinct = len(header.body.columns[column].unique())
        time_varies = (timing.stamps.wall != timing.stamps.wall[0]).any()
        return rising and bool(time_varies) and distinct > 0.9 * len(header.body)
    first = column < min(timing.columns.values())
    return first or (rising and label != "n") or label not in ("no", "n")


def _is_identifier(header: Header, column: int) -> bool:
    """As "Climate ID" and "entry_id" are; "Boise ID" has readings, which go up and down."""
    tokens, cells = words.tokenise(header.names[column]), header.sample[column]
    if len(tokens) < 2 or "id" not in (tokens[0], tokens[-1]) or any(map(str.isdecimal, tokens)):
        return False
    whole = len(cells) > 2 and all(cell.isdecimal() and len(cell) < 19 for cell in cells)
    return whole and set(np.diff(list(map(int, cells)))) in ({0}, {1})


def _is_time(header: Header, column: int) -> bool:
    cells = header.sample[column][:3]
    if header.key(column) in ("timestamp", "epoch", "time", "unixtime"):
        return True
    return bool(cells) and all(is_dated(cell) or re.match(r"\d\d?:\d\d", cell) for cell in cells)


def _station_columns_by_name(header: Header, free: list[int]) -> list[int]:
    """The columns whose names say "station", the surest first."""

    def has_readings(column: int) -> bool:  # as a station that is called "Well" has
        return any(re.fullmatch(r"-?\d*[.,]0*[1-9]\d*", cell) for cell in header.sample[column])

    ranks = {}
    for c in free:
        rank = words.station_rank(header.names[c]) if header.sample[c] else None
        if rank and (rank[0] <= words.CERTAIN_RANK or rank[1] or not has_readings(c)):
            ranks[c] = rank
    return sorted(ranks, key=ranks.__getitem__)


def _station_column_by_key(
    header: Header, free: list[int], timing: Timing, variable: list[int]
) -> list[int]:
    """Whatever its name, a column of words or codes is the station if times repeat without it."""
    ids = [c for c in free if not _CODES.isdisjoint(words.tokenise(header.names[c])[-1:])]
    ids += [c for c in free if header.key(c) == "tag" and _is_text(header, c)]
    choices = list(dict.fromkeys(ids + [c for c in free if _is_text(header, c)]))[:10]
    if not choices:
        return []
    timed = np.flatnonzero(~np.isnat(timing.stamps.wall))[:_SAMPLE_ROWS]
    rows = pd.DataFrame(
        {c: factorise(header.body.columns[c].take(timed))[0] for c in choices + variable}
    )
    rows["time"] = timing.stamps.wall[timed]
    repeats = rows.duplicated(["time", *variable]).sum()
    left = {column: rows.duplicated(["time", *variable, column]).sum() for column in choices}
    best = min(choices, key=lambda column: (left[column], column not in ids, rows[column].max()))
    if repeats > 0.1 * len(rows) and left[best] < 0.5 * repeats:
        return [best]
    repeating = [c for c in ids if rows[c].max() < max(1, len(rows) / 2)]
    return [c for c in repeating if header.key(c) in _CODES | {"tag"}][:1]


def _pair_with_values(header: Header, extras: list[int], values: list[int]) -> dict[int, int]:
    """Each belongs to the column that it names or follows; a single plain one, to them all."""
    attached: dict[int, int] = {}
    kinds = words.FLAG | words.VALIDITY | words.UNIT | {"code", "data", "record"}
    by_name = {header.key(column): column for column in values} if extras else {}
    for extra in extras:
        label = header.names[extra]
        tokens = () if words.key_of(label) in kinds else words.tokenise(label)
        subject = "".join(word for word in tokens if word not in kinds)
        before = values[: bisect(values, extra)][-1:]
        if subject in by_name:
            attached[by_name[subject]] = extra
        elif (len(extras) == 1 and not subject) or len(values) == 1:
            attached = dict.fromkeys(values, extra) | attached
        elif before and extra - before[-1] <= 2:
            attached.setdefault(before[-1], extra)
    return attached
