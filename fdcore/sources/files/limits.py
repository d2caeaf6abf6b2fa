"""Limits on a file's size. Each is checked before the memory is taken."""

from fdcore.errors import InputError

MAX_BYTES = 2_000_000_000  # of a file, and of all that it unpacks to
MAX_RATIO, RATIO_FROM = 200, 250_000_000  # no large table packs so well
MAX_MEMBERS = 100_000
MAX_COLUMNS = 20_000
MAX_ROWS = 50_000_000
MAX_CELLS = 200_000_000
MAX_SHEET_CELLS = 50_000_000  # a workbook's cells cost several times those of text


def check_size(name: str, size: int, unpacked: bool = False) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name} {'unpacks to' if unpacked else 'holds'} more than the limit of "
            f"{MAX_BYTES / 1e9:g} GB; split it, say into a file a month"
        )


def check_unpacked(name: str, size: int, packed: int) -> None:
    check_size(name, size, unpacked=True)
    if size > max(RATIO_FROM, MAX_RATIO * packed):
        raise InputError(
            f"{name} unpacks to more than the limit of {MAX_RATIO} times its size; if it is "
            "sound, unpack it first"
        )


def check_shape(name: str, rows: int, columns: int, sheet: bool = False) -> None:
    check_count(name, columns, "columns", MAX_COLUMNS)
    check_count(name, rows, "rows", MAX_ROWS)
    check_count(name, rows * columns, "cells", MAX_SHEET_CELLS if sheet else MAX_CELLS)


def check_count(name: str, count: int, what: str, limit: int) -> None:
    if count > limit:
        raise InputError(
            f"{name} has {count:,} {what}, more than the limit of {limit:,}; split it up"
        )
