"""The most that a file may hold. Each limit is checked before the memory is taken."""

from fdcore.errors import InputError

MOST_BYTES = 2_000_000_000  # of a file, and of all that it unpacks to
MOST_RATIO, RATIO_FROM = 200, 250_000_000  # no large table packs so well
MOST_MEMBERS = 100_000
MOST_COLUMNS = 20_000
MOST_ROWS = 50_000_000
MOST_CELLS = 200_000_000
MOST_SHEET_CELLS = 50_000_000  # a workbook's cells cost several times those of text


def check_size(name: str, size: int, unpacked: bool = False) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{name} {'unpacks to' if unpacked else 'holds'} more than the limit of "
            f"{MOST_BYTES / 1e9:g} GB; split it, say into a file a month"
        )


def check_unpacked(name: str, size: int, packed: int) -> None:
    check_size(name, size, unpacked=True)
    if size > max(RATIO_FROM, MOST_RATIO * packed):
        raise InputError(
            f"{name} unpacks to more than the limit of {MOST_RATIO} times its size; if it is "
            "sound, unpack it first"
        )


def check_shape(name: str, rows: int, columns: int, sheet: bool = False) -> None:
    _check(name, columns, "columns", MOST_COLUMNS)
    _check(name, rows, "rows", MOST_ROWS)
    _check(name, rows * columns, "cells", MOST_SHEET_CELLS if sheet else MOST_CELLS)


def check_cells(name: str, cells: int) -> None:
    _check(name, cells, "cells", MOST_CELLS)


def _check(name: str, count: int, what: str, most: int) -> None:
    if count > most:
        raise InputError(
            f"{name} has {count:,} {what}, more than the limit of {most:,}; split it up"
        )
