"""The table parser. It runs the stages in order: decode, header, times, layout, values."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np

from fdcore.notes import Note
from fdcore.settings.files import FileFormat
from fdcore.sources.files.contents import Contents, Incomplete, NotReadings, left_out, no_readings
from fdcore.sources.files.decode.detect import decode_tables
from fdcore.sources.files.decode.table import Table
from fdcore.sources.files.times.columns import find_timing
from fdcore.sources.files.times.stamps import NO_TIME
from fdcore.sources.files.times.zones import stated_zone, zone_name

from . import words
from .columns import LayoutDetector
from .extract import SeriesExtractor, Wanted
from .header import Header, find_header, sections
from .metadata import find_metadata, title_pairs, titled_offset
from .reshape import split_blocks, transposed_if_needed
from .roles import find_roles
from .truncated import is_truncated, misaligned


@dataclass(frozen=True)
class Request:
    """The reader's inputs other than the file itself."""

    options: FileFormat = field(default_factory=FileFormat)
    zone: str = "UTC"  # of stamps without an offset, unless the settings or the file give another
    known: Collection[str] = field(default_factory=words.preset_spellings)  # variables, folded
    wanted: Wanted = lambda name, synonym: True
    fresh: bool = False  # the file changed a moment ago, and so may not be finished

    def with_options(self, **changes: Any) -> Self:
        return replace(self, options=self.options.model_copy(update=changes))


def read_tables(data: bytes, name: str, request: Request) -> Contents:
    """The readings of text, Parquet or all the sheets of a workbook."""
    merged, problems = Contents(), list[NotReadings | Incomplete]()
    guesses: dict[str, str] = {}
    headers = []
    zone = request.options.timezone or request.zone
    for table in decode_tables(data, name, request.options, zone, guesses):
        try:
            headers += _headers(transposed_if_needed(table), request)
        except (NotReadings, Incomplete) as problem:
            problems.append(problem)
    several_sheets = len({header.body.sheet for header in headers}) > 1
    for header in headers:
        blocks = split_blocks(header, request.known)
        # A setting can name only one of the blocks' columns of times.
        own = request.with_options(time=None) if blocks[1:] else request
        for block in blocks:
            try:
                merged.add(read_section(block, name, own, header.body.sheet * several_sheets))
            except (NotReadings, Incomplete) as problem:
                problems.append(problem)
                merged.warnings.append(left_out(problem))
    if not merged.variables:
        raise problems[0] if problems else no_readings(name)
    merged.guesses = guesses | merged.guesses
    return merged


def read_section(header: Header, name: str, request: Request, sheet: str = "") -> Contents:
    """The readings under one header."""
    options, contents = request.options, Contents()
    if is_truncated(header, request.fresh):
        contents.truncated = True
        contents.warnings.append(Note("last_line_truncated", place=header.body.at(-1)))
        body = header.body.part(0, len(header.body) - 1)
        sample = [cells[: len(body)] for cells in header.sample]
        header = replace(header, body=body, sample=sample)
    if not any(header.sample):
        if contents.truncated:
            raise Incomplete(contents.warnings[0])
        raise no_readings(header.body.name)
    timing = find_timing(header, options, contents)
    stamps = timing.stamps
    if (broken := misaligned(header, ~np.isnat(stamps.wall), contents)).any():
        stamps = replace(stamps, wall=np.where(broken, NO_TIME, stamps.wall))
    roles = find_roles(header, timing, options, request.known)
    meta = find_metadata(header.titles, timing.stamps.wall, name, sheet, options, request.known)
    columns = LayoutDetector(header, roles, meta, options, request.known, contents).columns(timing)
    if roles.station is not None and header.names[roles.station]:
        contents.guesses["station"] = header.names[roles.station]

    units = header.extras.get("units", header.names)
    time_columns = [column for role, column in timing.columns.items() if role != "zone"]
    zone_hints = [row[column] for column in time_columns for row in (header.names, units)]
    zone_hints += titled_offset(title_pairs(header.titles))
    stated = stated_zone(zone_hints + [" ".join(filter(None, row)) for row in header.titles])
    zone = ZoneInfo(options.timezone) if options.timezone else stated or ZoneInfo(request.zone)
    if (np.isnat(stamps.offset) & ~np.isnat(stamps.wall)).any():
        contents.guesses["timezone"] = zone_name(zone)
        contents.zone_is_assumed = not (options.timezone or stated)
    written = (cell for column in time_columns for cell in header.sample[column])
    dated = not timing.has_clock and not any(re.search(r"\d:\d\d|\d{9}", cell) for cell in written)
    extractor = SeriesExtractor(header, roles, meta, stamps, zone, options, contents, dated)
    extractor.extract(columns, request.wanted)
    return contents


def _headers(table: Table, request: Request) -> list[Header]:
    first = find_header(table, request.options, request.known)
    parts = list(sections(table, first))
    if len(parts) == 1:
        return [first]
    options, headers = request.with_options(header=None).options, []
    for part in parts:
        try:
            header = find_header(part, options, request.known)
        except Incomplete:
            continue
        headers.append(replace(header, titles=header.titles + first.titles))
    return headers
