"""Tables that must be reshaped before they are parsed: blocks side by side, and transposed ones."""

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fdcore.sources.files.decode.table import Table, text_array
from fdcore.sources.files.limits import check_shape
from fdcore.sources.files.times.stamps import is_dated

from . import words
from .header import Header
from .values import is_number

_HEAD_ROWS = 30


def split_blocks(header: Header, known: Collection[str]) -> list[Header]:
    """A header for each block that has its own time column, as control systems export them."""
    names, sample = header.names, header.sample
    times = [c for c, top in enumerate(sample) if top and ":" in top[0] and is_dated(top[0])]
    blocks = [range(first, stop) for first, stop in pairwise([*times, len(names)])]
    readings = [[c for c in block[1:] if any(map(is_number, sample[c]))] for block in blocks]
    if len(blocks) < 2 or not all(readings):
        return [header]
    same_name = len({re.sub(r"[. _]\d+$", "", names[column]) for column in times}) == 1
    tagged = all(_is_tagged(names[b[0]], names[b[1]]) for b in blocks)
    placed = {any(_is_station_label(names[c]) for c in block) for block in blocks}
    if not (same_name or tagged) or len(placed) > 1:  # then one column of stations is for them all
        return [header]
    variables = not tagged and any(words.is_measure(names[c], known) for r in readings for c in r)

    def only(block: range) -> Header:
        seen = {*range(times[0]), *block}
        return replace(
            header,
            names=[name if c in seen else "" for c, name in enumerate(names)],
            sample=[cells if c in seen else [] for c, cells in enumerate(sample)],
            variable_columns=header.variable_columns or variables,
        )

    return list(map(only, blocks))


def _is_station_label(label: str) -> bool:
    rank = words.station_rank(label)
    return rank is not None and rank[0] <= words.CERTAIN_RANK


def _is_tagged(time: str, reading: str) -> bool:
    """As "FT101 Time" and "FT101 Value" are."""
    return bool({*words.tokenise(time)} & {*words.tokenise(reading)} - words.STAMP - words.CLOCK)


def transposed_if_needed(table: Table) -> Table:
    """The table transposed if its times run along a row, and otherwise as it is."""
    head = table.rows(0, _HEAD_ROWS) if len(table.columns) > 3 else []
    for index, row in enumerate(head):
        if sum(map(is_dated, set(row[-12:]))) < 3:
            continue
        dated = [column for column, cell in enumerate(row) if is_dated(cell)]
        under = [below[column] for below in head[index + 1 :] for column in dated[:3]]
        timed_elsewhere = any(map(is_dated, under)) or any(map(_has_time, head[:index]))
        if not dated[0] or not under or timed_elsewhere:
            break
        check_shape(table.name, len(row), len(table))
        attributes = words.VARIABLE | words.UNIT | words.LATITUDE | words.LONGITUDE
        labels = range(dated[0])
        station = next((column for column in labels if words.station_rank(row[column])), 0)
        kept = [c for c in labels if c != station and words.key_of(row[c]) in attributes] + dated
        rows = table.rows(index, len(table))
        rows[0][station] = "time"
        columns = [text_array([cells[column] for column in (station, *kept)]) for cells in rows]
        lines = np.array([station, *kept]) + 1
        return Table(f"{table.name} (turned)", columns, lines, None, table.separator, table.sheet)
    return table


def _has_time(row: list[str]) -> bool:
    return sum(map(bool, row)) > 3 and any(map(words.is_time_label, row))
