"""The stages in their order: bytes, table, header, times, layout, numbers."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from zoneinfo import ZoneInfo

import numpy as np

from fdcore.notes import Note
from fdcore.settings.files import FileFormat
from fdcore.sources.files.contents import Contents, NotReadings, Unfinished, left_out, no_readings
from fdcore.sources.files.decode.detect import tables_in
from fdcore.sources.files.decode.table import Table
from fdcore.sources.files.times.columns import find_timing
from fdcore.sources.files.times.stamps import NO_TIME
from fdcore.sources.files.times.zones import stated_zone, zone_name

from . import titles as naming
from . import vocabulary as words
from .columns import find_columns, find_origin
from .extract import Gatherer, Wanted
from .header import Header, find_header, sections
from .reshape import side_by_side, upright
from .roles import find_roles
from .truncated import is_cut_off, misaligned


@dataclass(frozen=True)
class Request:
    """What the reader is told beside the bytes."""

    given: FileFormat = field(default_factory=FileFormat)
    zone: str = "UTC"  # of stamps without an offset, unless the settings or the file give another
    known: Collection[str] = field(default_factory=words.usual_spellings)  # variables, folded
    wanted: Wanted = lambda name, synonym: True
    fresh: bool = False  # the file changed a moment ago, and so may not be finished


def read_tables(data: bytes, name: str, request: Request) -> Contents:
    """The readings of text, Parquet or all the sheets of a workbook."""
    whole, problems = Contents(), list[NotReadings | Unfinished]()
    guesses: dict[str, str] = {}
    headers = []
    zone = request.given.timezone or request.zone
    for table in tables_in(data, name, request.given, zone, guesses):
        try:
            headers += _headers(upright(table), request)
        except (NotReadings, Unfinished) as problem:
            problems.append(problem)
    several_sheets = len({header.body.sheet for header in headers}) > 1
    for header in headers:
        blocks = side_by_side(header, request.known)
        # A setting can name only one of the blocks' columns of times.
        own = request.given.model_copy(update={"time": None}) if blocks[1:] else request.given
        for block in blocks:
            try:
                sheet = header.body.sheet * several_sheets
                whole.add(read_under(block, name, replace(request, given=own), sheet))
            except (NotReadings, Unfinished) as problem:
                problems.append(problem)
                whole.warnings.append(left_out(problem))
    if not whole.variables:
        raise problems[0] if problems else no_readings(name)
    whole.guesses = guesses | whole.guesses
    return whole


def read_under(header: Header, name: str, request: Request, sheet: str = "") -> Contents:
    """The readings under one header."""
    given, found = request.given, Contents()
    if is_cut_off(header, request.fresh):
        found.cut_off = True
        found.warnings.append(Note("last_line_truncated", place=header.body.at(-1)))
        body = header.body.part(0, len(header.body) - 1)
        sample = [cells[: len(body)] for cells in header.sample]
        header = replace(header, body=body, sample=sample)
    if not any(header.sample):
        raise Unfinished(found.warnings[0]) if found.cut_off else no_readings(header.body.name)
    timing = find_timing(header, given, found)
    stamps = timing.stamps
    if (broken := misaligned(header, ~np.isnat(stamps.wall), found)).any():
        stamps = replace(stamps, wall=np.where(broken, NO_TIME, stamps.wall))
    roles = find_roles(header, timing, given, request.known)
    origin = find_origin(header, timing, name, sheet, given, request.known)
    columns = find_columns(header, timing, roles, origin, given, request.known, found)
    if roles.station is not None and header.names[roles.station]:
        found.guesses["station"] = header.names[roles.station]

    units = header.extras.get("units", header.names)
    statements = [
        row[column]
        for role, column in timing.columns.items()
        if role != "zone"
        for row in (header.names, units)
    ]
    statements += naming.titled_offset(naming.title_facts(header.titles))
    stated = stated_zone(statements + [" ".join(filter(None, row)) for row in header.titles])
    zone = ZoneInfo(given.timezone) if given.timezone else stated or ZoneInfo(request.zone)
    if (np.isnat(stamps.offset) & ~np.isnat(stamps.wall)).any():
        found.guesses["timezone"] = zone_name(zone)
        found.zone_is_assumed = not (given.timezone or stated)
    Gatherer(header, roles, origin, stamps, zone, given, found).gather(columns, request.wanted)
    return found


def _headers(table: Table, request: Request) -> list[Header]:
    first = find_header(table, request.given, request.known)
    parts = list(sections(table, first))
    if len(parts) == 1:
        return [first]
    given, headers = request.given.model_copy(update={"header": None}), []
    for part in parts:
        try:
            header = find_header(part, given, request.known)
        except Unfinished:
            continue
        headers.append(replace(header, titles=header.titles + first.titles))
    return headers
