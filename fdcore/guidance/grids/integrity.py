"""Telling a whole file from one that is cut short, where the libraries would read on."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from fdcore.notes import Note

_MAX_PADDING = 4096  # bytes between GRIB messages, as bulletin headers and record padding leave
_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


class Garbled(Exception):
    """A run's file is cut short or damaged, and may yet be replaced. Its argument is a ``Note``."""

    @classmethod
    def of(cls, path: Path, error: Exception | None = None) -> Self:
        note = Note("run_file_damaged", file=path)
        return cls(note.because(error) if error else note)


def has_lost_messages(path: Path, messages: Iterable[tuple[int, int]]) -> bool:
    """Whether the bytes outside these ``(offset, size)`` hold the remains of a GRIB message."""
    end = 0
    with path.open("rb") as file:
        for offset, size in [*messages, (path.stat().st_size, 0)]:
            file.seek(end)
            between = file.read(min(offset - end, _MAX_PADDING + 1))
            if len(between) > _MAX_PADDING or between.rstrip(b"\0\r\n\x03").endswith(b"7777"):
                return True
            end = offset + size
    return between.lstrip(b"\0").startswith(b"G")


def is_short_classic(path: Path) -> bool:
    """Whether a classic NetCDF file ends before its header says. The rest would read as zeros."""
    with path.open("rb") as file:
        magic = file.read(4)
        if not magic.startswith(b"CDF"):
            return False
        wide = 8 if magic[3] == 5 else 4

        def number(size: int = wide) -> int:
            if len(data := file.read(size)) < size:
                raise EOFError
            return int.from_bytes(data)

        def skip(size: int) -> None:
            file.seek(size + -size % 4, 1)

        def items() -> Iterable[None]:
            number(4)
            for _ in range(number()):
                skip(number())  # its name
                yield

        def skip_attributes() -> None:
            for _ in items():
                skip(_TYPE_SIZES[number(4)] * number())

        try:
            records, lengths = number(), [number() for _ in items()]
            skip_attributes()
            fixed, by_record = [], []
            for _ in items():
                shape = [lengths[number()] for _ in range(number())]
                skip_attributes()
                size = _TYPE_SIZES[number(4)] * math.prod(filter(None, shape))
                number()
                end = number(4 if magic[3] == 1 else 8) + size
                by_record.append((end, size)) if 0 in shape else fixed.append(end)
        except (EOFError, LookupError, OverflowError):
            return True
    record = sum(size + -size % 4 * (len(by_record) > 1) for _, size in by_record)
    ends = fixed + [end + (records - 1) * record for end, _ in by_record if records]
    return path.stat().st_size < max(ends, default=0)
