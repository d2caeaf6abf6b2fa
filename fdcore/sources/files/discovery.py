"""The files that a source's path or glob pattern matches."""

import glob
import os
import re
import stat
from collections.abc import Collection
from functools import cache
from pathlib import Path

from fdcore.disk import ARCHIVE, ARCHIVE_INDEX, GUIDANCE

from .decode.unpack import is_ignored

FileState = list[int]  # size, and the time of the last change
_WORKDIR_FOLDERS = (ARCHIVE, GUIDANCE, "runs", "latest", "state", "analyses", "outliers")


def matching_files(path: Path, exclude: Collection[Path] = ()) -> tuple[Path, dict[str, FileState]]:
    """The folder that ``path`` starts from, and the files under it that match, oldest first.

    As much of the path as exists is meant literally, brackets and all. A folder means its files.
    Hidden files, locks, those in ``exclude`` and fdcast's own folders are passed over.
    """
    if path.is_file():
        return path.parent, _file_states(path.parent, [path.name])
    root = next((folder for folder in (path, *path.parents) if folder.is_dir()), Path())
    pattern = str(path.relative_to(root)) if root != path else "*"
    names = _glob(root, pattern) or _glob(root, pattern.replace("[", "[[]"))

    @cache
    def is_excluded(folder: str) -> bool:
        above, name = os.path.split(folder)
        within = (root / above / ARCHIVE / ARCHIVE_INDEX).is_file() and name in _WORKDIR_FOLDERS
        return bool(folder) and (within or is_ignored(name) or is_excluded(above))

    others = {os.path.relpath(other, root) for other in exclude}
    kept = [
        name
        for name in names
        if not (is_ignored(os.path.basename(name)) or is_excluded(os.path.dirname(name)))  # noqa: PTH119, PTH120
        and name not in others
        and not name.endswith(".toml")
    ]
    return root, _file_states(root, kept)


def _glob(root: Path, pattern: str) -> list[str]:
    """To someone on Windows ``*.csv`` means ``*.CSV`` too."""
    suffix = re.compile(r"(?<=\.)[A-Za-z]+$")
    any_case = suffix.sub(lambda end: "".join(f"[{c.lower()}{c.upper()}]" for c in end[0]), pattern)
    return glob.glob(any_case, root_dir=root, recursive=True)  # noqa: PTH207


def _file_states(root: Path, names: list[str]) -> dict[str, FileState]:
    states = {}
    for name in names:
        try:
            status = os.stat(f"{root}/{name}")  # noqa: PTH116 (a Path for each costs more than the call)
        except OSError:
            continue  # moved away since it was listed
        if stat.S_ISREG(status.st_mode):
            states[name] = [status.st_size, status.st_mtime_ns]
    return dict(sorted(states.items(), key=lambda item: (item[1][1], item[0])))
