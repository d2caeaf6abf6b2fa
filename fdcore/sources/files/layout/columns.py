"""Whose readings each column holds, and of what.

*Long* has a column for each variable, or one of values beside one that names the variable. *Wide*
has a column for each station, or for each station and variable. *Hours* has a row for each day.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fdcore.errors import InputError
from fdcore.notes import Note
from fdcore.settings.files import FileFormat
from fdcore.sources.files.contents import UNNAMED, Contents, NotReadings
from fdcore.sources.files.times.columns import Timing
from fdcore.units import is_unit, standard_spelling

from . import titles as naming
from . import vocabulary as words
from .header import Header
from .roles import Roles

_HOUR = re.compile(r"(h|hr|hour|hora|he)?[ _]?(\d\d?)(?::(\d\d)(?::00)?)?(h)?", re.IGNORECASE)
_COMPOUND = re.compile(r"[_\s:|/-]+|\.(?!\d)")
_LONGEST_STATION = 60  # more text than this before a variable's name is a description


@dataclass(frozen=True)
class Column:
    index: int
    variable: str
    units: str | None
    station: str | None = None  # None leaves it to the row, or else to the file
    hour: np.timedelta64 | None = None  # after the row's date


@dataclass(frozen=True)
class Origin:
    """What is said of the table as a whole."""

    station: str
    station_is_said: bool  # and not just taken from the file's name
    variable: str
    units: str | None
    place: tuple[float, float] | None


def find_origin(
    header: Header, timing: Timing, name: str, sheet: str, given: FileFormat, known: Collection[str]
) -> Origin:
    """``sheet`` is the name of one among several."""
    facts = naming.title_facts(header.titles)
    station = naming.set_station(name, given) or naming.titled_station(facts)
    variable = next((v for key, v in facts.items() if words.bare(key) in words.VARIABLE), None)
    units = naming.titled_units(facts)
    for title in (" ".join(filter(None, row)) for row in reversed(header.titles)):
        if variable is None and (said := naming.mentioned_variable(title, known)):
            variable = said[1]
            if words.looks_like_units(said[2]):
                station = station or (said[0] if len(said[0]) <= _LONGEST_STATION else "")
                units = units or said[2]
    for text in (sheet, naming.file_stem(name)):
        said = naming.mentioned_variable(text, known) or naming.mentioned_variable(
            text, words.MEASURE
        )
        variable = variable or (said[1] if said else None)
    years = naming.years_of(timing.stamps.wall)
    station = station or naming.own_words(sheet, years, known)
    return Origin(
        station or naming.file_station(name, years, known),
        bool(station),
        given.variable or variable or UNNAMED,
        units,
        naming.titled_place(facts),
    )


def find_columns(
    header: Header,
    timing: Timing,
    roles: Roles,
    origin: Origin,
    given: FileFormat,
    known: Collection[str],
    found: Contents,
) -> list[Column]:
    stated = header.extras.get("units", [""] * len(header.names))
    plain = [
        Column(c, header.names[c], stated[c].strip("-") or words.split_units(header.names[c])[1])
        for c in roles.values
    ]
    if not plain:
        raise NotReadings(Note("file_without_values", file=header.body.name))
    if hours := _hours(header, timing, plain, given):
        found.guesses["layout"] = "hours"
        _note_variable(origin, roles, found)
        return [replace(c, variable=origin.variable, units=c.units or origin.units) for c in hours]
    placed = roles.station is not None or bool(given.station_name or given.station_pattern)
    if header.groups and not placed and (paired := _two_rows(header.groups, plain, known)):
        return _distinct(paired, header, found)
    if not placed and given.layout != "long" and not header.names_variables:
        if not given.variable and (paired := _compound(plain, known)):
            return _distinct(paired, header, found)
        if given.layout == "wide" or not _are_variables(plain, origin, roles, given, known):
            found.guesses["layout"] = "wide"
            _note_variable(origin, roles, found)
            return _distinct(_wide(plain, origin, header, found), header, found)
    found.guesses["layout"] = "long"
    return _distinct(_long(plain, origin, roles, given, header, known, found), header, found)


def _hours(header: Header, timing: Timing, plain: list[Column], given: FileFormat) -> list[Column]:
    matches = {
        c: found for c in plain if (found := _HOUR.fullmatch(words.split_units(c.variable)[0]))
    }
    minutes = [60 * int(found[2]) + int(found[3] or 0) for found in matches.values()]
    if given.layout != "hours":
        clocked = len(matches) > 1 and all(found[3] for found in matches.values())
        marked = all(found[1] or found[4] for found in matches.values())
        whole_day = sorted(minutes)[:24] in ([*range(0, 1440, 60)], [*range(60, 1500, 60)])
        numbered = whole_day and (marked or (len(matches) == 24 and given.layout != "wide"))
        if not (clocked or numbered) or timing.has_clock:
            return []
    if not matches:
        raise InputError(f"{header.body.name} has no columns like H01 or 01:00; check `layout`")
    if minutes[-1] == 0 and len(minutes) > 1:
        minutes[-1] = 1440  # 01:00 … 23:00, 00:00
    return [
        replace(column, hour=np.timedelta64(minute, "m"))
        for column, minute in zip(matches, minutes, strict=True)
        if minute <= 1440
    ]


def _two_rows(groups: list[str], plain: list[Column], known: Collection[str]) -> list[Column]:
    """Stations over their variables, or the reverse; nothing if the upper row is a mere heading."""
    upper, lower = [groups[c.index] for c in plain], [c.variable for c in plain]
    above, below = (sum(words.is_measure(name, known) for name in row) for row in (upper, lower))
    if above > below:
        return [
            replace(
                c, variable=name, units=c.units or words.split_units(name)[1], station=_station(c)
            )
            for c, name in zip(plain, upper, strict=True)
            if name
        ]
    if below or len(set(lower)) < len(lower):
        return [replace(c, station=name or None) for c, name in zip(plain, upper, strict=True)]
    return []


def _compound(plain: list[Column], known: Collection[str]) -> list[Column]:
    """Names like "kennedy_pm10", which give both the station and the variable."""

    def splits(column: Column) -> Iterator[tuple[str, str]]:
        name = words.split_units(column.variable)[0][:200]
        for gap in () if words.is_variable(column.variable, known) else _COMPOUND.finditer(name):
            if (start := name[: gap.start()]) and (end := name[gap.end() :]):
                yield from ((start, end), (end, start))

    pairs = {
        column: (station, variable)
        for column in plain
        for station, variable in splits(column)
        if words.bare(variable) in known and words.bare(station) not in words.STATISTIC
    }
    stations = {station for station, _ in pairs.values()}
    if len(stations) < 2 or len({words.bare(name) for _, name in pairs.values()}) == len(pairs):
        return []
    for column in plain:  # the stations' other variables
        if column not in pairs and (own := [p for p in splits(column) if p[0] in stations]):
            pairs[column] = max(own, key=lambda pair: len(pair[0]))
    if 2 * len(pairs) <= len(plain):
        return []
    return [replace(c, station=pairs[c][0], variable=pairs[c][1]) for c in plain if c in pairs]


def _are_variables(
    plain: list[Column], origin: Origin, roles: Roles, given: FileFormat, known: Collection[str]
) -> bool:
    """Or are the columns stations? "Rain" is a variable, but "Rain Hill" only among others."""
    labels = [column.variable for column in plain]
    generic = any(words.bare(label) in words.VALUE for label in labels)
    if roles.variable is not None:
        return len(labels) == 1 or generic
    named = [label for label in labels if words.is_variable(label, known)]
    if generic or roles.place or any(len(words.bare(label)) > 2 for label in named):
        return True
    if given.variable and len(labels) > 1:
        return False
    measures = sum(words.is_measure(label, known) for label in labels)
    plainly = sum(not words.MEASURE.isdisjoint(words.spellings_of(label)) for label in labels)
    return (
        3 * (len(named) + plainly) >= len(labels)
        or 2 * measures > len(labels)
        or len({_unit_key(column.units) for column in plain if column.units}) > 1
        or origin.place is not None
        or (origin.station_is_said and bool(measures or len(labels) == 1))
    )


def _unit_key(units: str) -> str:
    return standard_spelling(units) if is_unit(units) else units


def _wide(plain: list[Column], origin: Origin, header: Header, found: Contents) -> list[Column]:
    sums = [c for c in plain if words.bare(c.variable) in words.SUMMARY and len(plain) > 2]
    for column in sums:
        found.warnings.append(Note("summary_column", file=header.body.name, column=column.variable))
    return [
        replace(c, station=_station(c), variable=origin.variable, units=c.units or origin.units)
        for c in plain
        if c not in sums
    ]


def _long(
    plain: list[Column],
    origin: Origin,
    roles: Roles,
    given: FileFormat,
    header: Header,
    known: Collection[str],
    found: Contents,
) -> list[Column]:
    generic = [c for c in plain if words.bare(c.variable) in words.VALUE]
    if roles.variable is not None:
        chosen = sorted(generic, key=lambda c: not header.sample[c.index])[:1] or plain
        if len(chosen) > 1:
            names = ", ".join(repr(column.variable) for column in plain[:12])
            raise InputError(f"{header.body.name}: set `value` to the column of readings: {names}")
        found.guesses["value"] = chosen[0].variable
        return chosen
    chosen = plain if len(plain) == 1 else generic[:1]
    named = any(words.is_variable(column.variable, known) for column in plain)
    if (
        chosen
        and (given.value or not named)
        and (given.variable or generic)
        and origin.variable != UNNAMED
    ):
        _note_variable(origin, roles, found)
        only = replace(chosen[0], variable=origin.variable, units=chosen[0].units or origin.units)
        return [only if column is chosen[0] else column for column in plain]
    return [replace(c, units=c.units or origin.units) for c in plain] if len(plain) == 1 else plain


def _note_variable(origin: Origin, roles: Roles, found: Contents) -> None:
    if roles.variable is None:
        found.guesses["variable"] = origin.variable


def _station(column: Column) -> str:
    name, units = words.split_units(column.variable)
    return column.variable if units and re.fullmatch("[A-Z]", units) else name  # as in "Park (N)"


def _distinct(columns: list[Column], header: Header, found: Contents) -> list[Column]:
    """Of two columns with one name, the second is numbered."""
    seen: Counter[tuple[str | None, str]] = Counter()
    distinct = []
    for column in columns:
        seen[key := (column.station, column.variable)] += 1
        if seen[key] > 1:
            field = "station" if found.guesses.get("layout") == "wide" else "variable"
            name = f"{getattr(column, field)} ({seen[key]})"
            column = replace(column, **{field: name})  # type: ignore[arg-type]
            found.warnings.append(
                Note("duplicate_column", file=header.body.name, number=column.index + 1, name=name)
            )
        distinct.append(column)
    return distinct
