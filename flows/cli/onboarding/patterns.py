"""Glob patterns that match a set of files, and those like them that will arrive later."""

import glob
import re
from collections.abc import Iterator
from itertools import groupby
from os.path import commonprefix
from pathlib import Path

from fdcore.sources.files.discovery import matching_files


def glob_patterns(paths: list[Path], exclude: list[Path]) -> list[Path]:
    """As few patterns as will match exactly these files."""
    for pattern in _patterns(paths) if len(paths) > 1 else ():
        root, names = matching_files(pattern, exclude)
        if {root / name for name in names} == set(paths):
            return [pattern]
    for key in (lambda p: str(p.parent), lambda p: p.suffix, lambda p: p.name[:5]):
        parts = [list(part) for _, part in groupby(sorted(paths, key=key), key)]
        if len(parts) > 1:
            return [pattern for part in parts for pattern in glob_patterns(part, exclude)]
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
            start = commonprefix(names)  # noqa: RUF071
            end = commonprefix([name[len(start) :][::-1] for name in names])[::-1]  # noqa: RUF071
            if loose_start:
                start = re.sub(r"\d.*|(?<=[_ -])[A-Z]?$", "", start)
            if loose_end:
                end = "".join(re.findall(r"(?:\.[A-Za-z]\w*)+$", end))
            parts.append(f"{glob.escape(start)}*{glob.escape(end)}")
            wild = True
        yield Path(*parts)
