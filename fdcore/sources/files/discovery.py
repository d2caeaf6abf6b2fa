"""Which files a source's path means."""

import glob
import os
import re
import stat
from collections.abc import Collection
from functools import cache
from pathlib import Path

from .decode.unpack import is_clutter

State = list[int]  # size, and the time of the last change
_OUR_FOLDERS = ("archive", "runs", "latest", "state", "analyses", "outliers")  # of a workdir


def matching_files(path: Path, besides: Collection[Path] = ()) -> tuple[Path, dict[str, State]]:
    """The folder that ``path`` starts from, and the files under it that match, oldest first.

    As much of the path as exists is meant literally, brackets and all. A folder means its files.
    Hidden files, locks, those ``besides`` and fdcast's own folders are passed over.
    """
    if path.is_file():
        return path.parent, _states(path.parent, [path.name])
    root = next((folder for folder in (path, *path.parents) if folder.is_dir()), Path())
    pattern = str(path.relative_to(root)) if root != path else "*"
    names = _glob(root, pattern) or _glob(root, pattern.replace("[", "[[]"))

    @cache
    def is_ours(folder: str) -> bool:
        above, name = os.path.split(folder)
        within = (root / above / "archive" / "archive.json").is_file() and name in _OUR_FOLDERS
        return bool(folder) and (within or is_clutter(name) or is_ours(above))

    others = {os.path.relpath(other, root) for other in besides}
    kept = [
        name
        for name in names
        if not (is_clutter(os.path.basename(name)) or is_ours(os.path.dirname(name)))  # noqa: PTH119, PTH120
        and name not in others
        and not name.endswith(".toml")
    ]
    return root, _states(root, kept)


def _glob(root: Path, pattern: str) -> list[str]:
    """To someone on Windows ``*.csv`` means ``*.CSV`` too."""
    any_case = re.sub(
        r"(?<=\.)[A-Za-z]+$",
        lambda end: "".join(f"[{c.lower()}{c.upper()}]" for c in end[0]),
        pattern,
    )
    return glob.glob(any_case, root_dir=root, recursive=True)  # noqa: PTH207


def _states(root: Path, names: list[str]) -> dict[str, State]:
    states = {}
    for name in names:
        try:
            about = os.stat(f"{root}/{name}")  # noqa: PTH116 (a Path for each costs more than the call)
        except OSError:
            continue  # moved away since it was listed
        if stat.S_ISREG(about.st_mode):
            states[name] = [about.st_size, about.st_mtime_ns]
    return dict(sorted(states.items(), key=lambda item: (item[1][1], item[0])))
