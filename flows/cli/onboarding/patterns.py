"""Paths that match a set of files, and the ones like them that will arrive later."""

import glob
import re
from collections.abc import Iterator
from itertools import groupby, takewhile
from pathlib import Path

from fdcore.sources.files.discovery import matching_files


def covering(paths: list[Path], besides: list[Path]) -> list[Path]:
    """As few patterns as will match exactly these files."""
    for pattern in _patterns(paths) if len(paths) > 1 else ():
        root, names = matching_files(pattern, besides)
        if {root / name for name in names} == set(paths):
            return [pattern]
    for key in (
        lambda path: str(path.parent),
        lambda path: path.suffix,
        lambda path: path.name[:5],
    ):
        parts = [list(part) for _, part in groupby(sorted(paths, key=key), key)]
        if len(parts) > 1:
            return [pattern for part in parts for pattern in covering(part, besides)]
    return paths


def _patterns(paths: list[Path]) -> Iterator[Path]:
    """The loosest first: without the digits that the files share, since dates move on."""
    if len({len(path.parts) for path in paths}) > 1:
        return
    for loose_start, loose_end in ((True, True), (True, False), (False, False)):
        parts: list[str] = []
        wild = False
        for names in map(list, zip(*(path.parts for path in paths), strict=True)):
            if len(set(names)) == 1:
                parts.append(glob.escape(names[0]) if wild else names[0])
                continue
            start = _common_start(names)
            end = _common_start([name[len(start) :][::-1] for name in names])[::-1]
            if loose_start:
                start = re.sub(r"\d.*|(?<=[_ -])[A-Z]?$", "", start)
            if loose_end:
                end = "".join(re.findall(r"(?:\.[A-Za-z]\w*)+$", end))
            parts.append(f"{glob.escape(start)}*{glob.escape(end)}")
            wild = True
        yield Path(*parts)


def _common_start(names: list[str]) -> str:
    shared = takewhile(lambda pair: pair[0] == pair[1], zip(min(names), max(names), strict=False))
    return "".join(letter for letter, _ in shared)
