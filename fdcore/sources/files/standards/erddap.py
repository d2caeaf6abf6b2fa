"""The CSV of ERDDAP's tabledap: names, then units, in ISO-8859-1. A saved one is a plain table."""

import re
from contextlib import suppress
from dataclasses import replace

from fdcore.errors import InputError
from fdcore.notes import Note
from fdcore.settings.files import FileFormat
from fdcore.sources.files.contents import Contents
from fdcore.sources.files.decode.delimited import delimited_table
from fdcore.sources.files.layout.header import Header, sample_columns
from fdcore.sources.files.layout.parse import Request, read_section


def read_erddap(
    data: bytes, name: str, station: str | None = None, station_name: str | None = None
) -> Contents:
    """A reply of the service. Its lines all end, so one that does not is cut off.

    ``station`` is the column that names the stations, and ``station_name`` that of the only one.
    """
    text = data.decode("latin-1")
    with suppress(UnicodeDecodeError):
        text = data.decode("utf-8-sig")  # as newer servers send
    whole, _, rest = text.rpartition("\n")
    if not re.search(r'(^|,)"?time"?(,|\r?$)', text[:100_000].partition("\n")[0]):
        raise InputError(f"{name} is not ERDDAP CSV with a time column: it begins {text[:60]!r}")
    table = delimited_table(f"{whole or rest}\n".encode(), name, ",")
    head = table.rows(0, 60)
    sample, contents = sample_columns(head[2:], head[0]), Contents()
    if any(sample):
        header = Header(head[0], table.part(2), sample, extras={"units": head[1]})
        header = replace(header, width=sum(map(bool, head[0])), variable_columns=True)
        options = FileFormat(time="time", decimal=".", station=station, station_name=station_name)
        contents = read_section(header, name, Request(options).with_options(missing=()))
    if whole and rest.strip():
        contents.warnings.append(Note("reply_truncated", file=name))
    return contents
