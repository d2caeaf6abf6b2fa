"""Header detection: the first row of readings, and the names, units and titles above it."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow.compute as pc

from fdcore.errors import InputError, unknown
from fdcore.notes import Note
from fdcore.settings.files import FileFormat
from fdcore.settings.preset import folded
from fdcore.sources.files.contents import NotReadings, no_readings
from fdcore.sources.files.decode.table import Table
from fdcore.sources.files.times.stamps import is_dated

from . import words
from .values import is_number

Row = list[str]
_HEAD_ROWS = 300  # rows in which the readings must begin
_NUMERIC_WEIGHT = 0.6  # a column of dates is surer to be the time than one of numbers
_EXTRAS = {"lat": words.LATITUDE, "lon": words.LONGITUDE, "units": words.UNIT}


@dataclass(frozen=True)
class Header:
    names: Row
    body: Table
    sample: list[Row]  # of each column, the first cells that are not empty
    titles: list[Row] = field(default_factory=list)
    groups: Row | None = None  # a row of names above `names`, each spread over its columns
    extras: dict[str, Row] = field(default_factory=dict)  # rows of "units", "lat" and "lon"
    width: int | None = None  # how many fields the header line has
    time_label: tuple[int, str] = (0, "")  # by which a repeat of the header is known
    variable_columns: bool = False  # a standard says that the columns are not stations

    def key(self, column: int) -> str:
        """A column's name as it is looked up in ``words``."""
        return words.key_of(self.names[column])

    def column(self, name: str, setting: str) -> int:
        """The column that a setting names."""
        for normalise in (str, folded, words.key_of):
            for index, label in enumerate(self.names):
                if normalise(name) and normalise(label) == normalise(name):
                    return index
        problem = unknown("column", name, filter(None, self.names))
        advice = problem.removeprefix(f"unknown column {name!r}")
        raise InputError(f"{self.body.name} has no column {name!r} for `{setting}`{advice}")


def find_header(table: Table, options: FileFormat, known: Collection[str]) -> Header:
    """``known`` are the folded names of variables."""
    head = table.rows(0, _HEAD_ROWS + (options.header or 0))
    if len(head) >= 4 and head[0][0] == "TOA5" and len(head[0]) > 1:
        return _toa5_header(table, head)
    configured = [options.time] if isinstance(options.time, str) else options.time or []
    spellings = set(map(folded, configured))

    def is_time_label(cell: str) -> bool:
        return words.is_time_label(cell) or folded(cell) in spellings

    if options.header is None:
        column, start = _data_start(head, is_time_label, table)
        anchor = _names_row(head[:start], column, is_time_label)
    else:
        before = int(np.searchsorted(table.lines, options.header, "right"))
        column, start = _data_start(head[max(0, before - 1) :], is_time_label, table)
        anchor, start = before - 1 if before else None, max(before, start + max(0, before - 1))
    if anchor is None:
        names = [f"column {index + 1}" for index in range(len(table.columns))]
        sample = sample_columns(head[start:], names)
        return Header(names, table.part(start), sample, _non_empty_rows(head[:start]))
    return _build_header(anchor, column, start, head, table, known)


def sections(table: Table, header: Header) -> Iterator[Table]:
    """The table cut wherever another header, or the same under other titles, begins a new one."""
    column, label = header.time_label
    repeats = np.flatnonzero(pc.equal(table.columns[column], label)).tolist() if label else []
    begin, previous = 0, None
    for row in repeats if len(repeats) > 1 else ():
        first = max(0, row - 30) if previous else 0
        block = table.rows(first, row + 1)
        timed = [index for index, cells in enumerate(block) if _is_timelike(cells[column])]
        top = timed[-1] + 1 if timed and previous else 0
        block = _non_empty_rows(block[top:])
        if previous and block not in (previous, previous[-1:]) and first + top > begin:
            yield table.part(begin, first + top)
            begin = first + top
        previous = block
    yield table.part(begin) if begin else table


def _toa5_header(table: Table, head: list[Row]) -> Header:
    """Campbell Scientific's four lines: the logger, names, units and processing."""
    names, titles, extras = head[1], [["station", head[0][1]]], {"units": head[2]}
    header = Header(names, table.part(4), sample_columns(head[4:], names), titles, extras=extras)
    return replace(header, time_label=(0, names[0]), variable_columns=True)


def _data_start(
    head: list[Row], is_time_label: Callable[[str], bool], table: Table
) -> tuple[int, int]:
    """The column with the most times in it, and the row of the first that is not in a title."""
    named: dict[int, list[int]] = {}
    for index, row in enumerate(head):
        worded = ((c, cell) for c, cell in enumerate(row) if cell[:1] not in "0123456789-.")
        columns = [c for c, cell in worded if is_time_label(cell)]
        if columns and not any(map(is_dated, row)):
            for column in columns[:8]:
                named.setdefault(column, []).append(index)
    rows = _non_empty_rows(head)
    probed = rows[:: len(rows) // 8 + 1] + rows[-1:]
    dated = sorted({c for row in probed for c, cell in enumerate(row) if is_dated(cell)})[:8]
    scores: list[tuple[float, int, list[int]]] = []
    for column in dict.fromkeys([*named, *dated]):
        below = range(named[column][0] + 1 if column in named else 0, len(head))
        times = [index for index in below if is_dated(head[index][column])]
        scores.append((len(times), column, times))
        if column in named:
            times = [index for index in below if _is_timelike(head[index][column])]
            scores.append((_NUMERIC_WEIGHT * len(times), column, times))
    score, column, times = max(scores, key=lambda entry: entry[0], default=(0, 0, []))
    if not score:
        raise _no_time_error(table, head, named)
    others = ((index, _without_column(head[index], column)) for index in times)
    first_data = next((index for index, cells in others if any(map(is_number, cells))), times[0])
    if column in named:
        top = max(index for index in named[column] if index < first_data)
        return column, next(index for index in times if index > top)
    while first_data and (first_data - 1 in times or not any(head[first_data - 1])):
        first_data -= 1
    return column, first_data


def _no_time_error(table: Table, head: list[Row], named: dict[int, list[int]]) -> InputError:
    rows = _non_empty_rows(head)
    if not named and len(rows) > 1:
        start = " | ".join(rows[0][:12])[:200]
        return NotReadings(Note("file_without_times", file=table.name, start=start))
    for column, indexes in named.items():
        for index in range(indexes[-1] + 1, len(head) - table.open_end):
            if any(map(is_number, head[index])) and head[index][column]:
                return NotReadings(f"{table.at(index)}: {head[index][column][:60]!r} is not a time")
    return no_readings(table.name)


def _is_timelike(cell: str) -> bool:
    return cell[:1].isdigit() or is_dated(cell)


def _names_row(above: list[Row], column: int, is_time_label: Callable[[str], bool]) -> int | None:
    rows = [index for index, row in enumerate(above) if any(row)][-10:]
    wide = [index for index in rows if _n_filled(above[index]) > (above[index][column] != "")]
    plain = [index for index in wide if _role(above[index][column]) not in _EXTRAS]
    named = [i for i in rows if is_time_label(above[i][column]) and (i in wide or i == rows[-1])]
    choices = named or plain
    while len(choices) > 1 and _is_units(above[choices[-1]], column):
        if _n_filled(above[choices[-2]]) < _n_filled(above[choices[-1]]):
            break
        choices = choices[:-1]
    return choices[-1] if choices else None


def _build_header(
    anchor: int, column: int, start: int, head: list[Row], table: Table, known: Collection[str]
) -> Header:
    """Gather the rows of names, units and places above and below the ``anchor``."""
    labels = _without_column(head[anchor], column)
    count = _n_filled(labels)
    complete = all(labels[:count]) and len(set(filter(None, labels))) == count > 0
    layers, extras, first, top = [head[anchor]], {}, anchor + 1, anchor
    for index in range(anchor + 1, start):
        row, role = head[index], _role(head[index][column])
        cells = list(filter(None, _without_column(row, column)))
        initials = not complete and all(re.fullmatch("[A-Z]", cell) for cell in cells)
        variables = sum(words.is_variable(cell, known) for cell in cells)
        is_name_row = role or not complete or 2 * variables > len(cells)
        if role in _EXTRAS:
            extras[role] = row
        elif _is_units(row, column) and not initials:
            extras.setdefault("units", row)
        elif cells and (role or not row[column]) and len(layers) == 1 and is_name_row:
            layers.append(row)
        elif any(map(is_number, cells)):
            break  # readings with a faulty time, which are to be reported
        first = index + 1
    while top and any(_without_column(head[top - 1], column)):
        row = head[top - 1]
        role = _role(row[column]) if _n_filled(row) > 2 or count == 0 else None
        if role in _EXTRAS:
            extras.setdefault(role, row)
        elif role or not (row[0] or row[column]) or not any(labels):
            layers.insert(0, row)
        else:
            break
        top -= 1
    layers = [row for row in layers if any(_without_column(row, column))][-2:] or layers
    names, groups = list(layers[-1]), None
    if len(layers) == 2:
        groups = _fill_right([up if low else "" for up, low in zip(*layers, strict=True)], column)
        names = [low or cell for cell, low in zip(*layers, strict=True)]
    names[column] = head[anchor][column]
    names = [re.sub(r"(?<=\w)//.+", "", name) for name in names]  # Canada's two languages
    if "units" in extras:
        extras["units"] = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell) for cell in extras["units"]]
    width = None if table.widths is None else int(table.widths[top:first].max())
    label = (column, head[anchor][column])
    sample, titles = sample_columns(head[start:], names), _non_empty_rows(head[:top])
    return Header(names, table.part(first), sample, titles, groups, extras, width, label)


def _role(cell: str) -> str | None:
    plain = words.key_of(cell)
    if plain in words.VARIABLE or words.station_rank(cell):
        return "names"
    return next((role for role, spellings in _EXTRAS.items() if plain in spellings), None)


def _is_units(row: Row, column: int) -> bool:
    cells = [cell.strip("()[]") for cell in _without_column(row, column) if cell.strip("-")]
    return 2 * sum(map(words.looks_like_units, cells)) >= len(cells) > 0


def _fill_right(row: Row, column: int) -> Row:
    spread, last = [], ""
    for index, cell in enumerate(row):
        last = "" if index == column else cell or last
        spread.append(last)
    return spread


def sample_columns(rows: list[Row], names: Row) -> list[Row]:
    return [[row[index] for row in rows[:60] if row[index]] for index in range(len(names))]


def _without_column(row: Row, column: int) -> Row:
    return row[:column] + row[column + 1 :]


def _n_filled(row: Row) -> int:
    return sum(map(bool, row))


def _non_empty_rows(rows: list[Row]) -> list[Row]:
    return [row for row in rows if any(row)]
