"""``<workdir>/archive``: a file per variable and month, an index, and how far each source has got.

A change is written whole into a staging folder, and one rename commits it. Its files are then moved
into place; if a crash stops that, readers find them where they are and the next pull finishes the
move. So readers need no lock, and only the holder of the lock ever moves a file.
"""

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self
from zlib import crc32

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from fdcore.disk import ARCHIVE, ARCHIVE_INDEX, flush
from fdcore.notes import Note, cause_of
from fdcore.sources.stations.names import namesakes

from .formats import Damaged, decode_json, decode_partition, encode_json, encode_partition

log = logging.getLogger(__name__)

_CURSORS, _SET_ASIDE = "cursors.json", "set-aside"
_MONTH_FILES = "[!.]*/[0-9][0-9][0-9][0-9]-[0-9][0-9].nc"
_TABLES = ("files", "stations", "namesakes", "places", "axes", "clocks")


def archive_folder(workdir: Path) -> Path:
    return Path(workdir) / ARCHIVE


def damaged_files(workdir: Path) -> list[Path]:
    """The damaged months that were set aside, and that nobody has removed yet."""
    return sorted((archive_folder(workdir) / _SET_ASIDE).glob("*.nc"))


class Archive:
    def __init__(self, workdir: Path) -> None:
        self.folder = archive_folder(workdir)
        self.scratch = self.folder / ".scratch"
        self.warnings: list[Note] = []
        self.cursors: dict[str, Any] = {}
        self.index: dict[str, Any] = {table: {} for table in _TABLES}
        self._staging, self._committed = self.folder / ".staging", self.folder / ".committed"
        self._search_path = [self._committed, self.folder]
        self._damaged: dict[str, Note] = {}  # the cause, by file
        self._locked = False
        if (index := self._read_json(ARCHIVE_INDEX)) is not None:
            self.index |= index
        else:
            self._index_changed_files()

    def months(self, variable: str) -> list[np.datetime64]:
        names = (name.partition("/") for name in self.index["files"])
        return sorted(np.datetime64(file[:7]) for folder, _, file in names if folder == variable)

    def stations(self, variable: str) -> list[str]:
        """In the order that they were first stored."""
        return self.index["stations"].get(variable, [])

    def read(self, variable: str, month: np.datetime64) -> tuple[pd.DataFrame | None, str | None]:
        """A month's rows and their units; no rows if the file is absent or damaged."""
        name = f"{variable}/{month}.nc"
        try:
            if (contents := self._read_bytes(name)) is not None:
                return decode_partition(contents, self.folder / name)
            if name in self.index["files"]:
                self._on_missing(name)
        except Damaged as error:
            self._on_damaged(name, cause_of(error))
        return None, None

    @classmethod
    @contextmanager
    def transaction(cls, workdir: Path) -> Iterator[Self]:
        """The archive under its lock. Whatever the block has not committed is dropped."""
        Path(workdir).mkdir(parents=True, exist_ok=True)
        with _acquire(FileLock(Path(workdir) / ".archive.lock")):
            archive = cls(workdir)  # refuses a newer format before anything is touched
            archive._recover()
            try:
                yield archive
            except BaseException:
                for warning in archive.warnings:  # what was set aside is so, whatever failed later
                    log.warning(warning)
                raise
            finally:
                archive._remove_temporary()

    def stage(
        self, variable: str, month: np.datetime64, rows: pd.DataFrame, units: str | None
    ) -> None:
        """Have ``rows`` be the month's whole contents from the next commit on."""
        name = f"{variable}/{month}.nc"
        contents = encode_partition(rows, variable, units, self.index["places"])
        if self._write(name, contents):
            self._index_file(name, self._staging / name, contents, rows)

    def set_aside(self, name: str, text: str) -> Path:
        """Keep, from the next commit on, what is not part of the record but should not be lost."""
        self._write(f"{_SET_ASIDE}/{name}", text.encode())
        return self.folder / _SET_ASIDE / name

    def commit(self) -> None:
        self._write(ARCHIVE_INDEX, encode_json(self.index))
        self._write(_CURSORS, encode_json({"sources": self.cursors}))
        if self._staging.exists():
            for path in [*self._staging.rglob("*"), self._staging]:
                flush(path)
            self._staging.rename(self._committed)
            self._move_into_place()

    def _recover(self) -> None:
        """Finish or drop what a killed pull left, and bring the index in line with the files."""
        self._move_into_place()
        self._remove_temporary()
        self.cursors = (self._read_json(_CURSORS) or {}).get("sources", {})
        self._index_changed_files()  # refuses a newer month before anything is set aside
        self._locked = True
        self._search_path.insert(0, self._staging)
        self.warnings.clear()
        for name, cause in self._damaged.items():
            self._on_damaged(name, cause)
        for name in [name for name in self.index["files"] if not (self.folder / name).exists()]:
            self._on_missing(name)
        if not (self.folder / ARCHIVE_INDEX).exists():
            self._reset_cursors()

    def _index_changed_files(self) -> None:
        for path in sorted(self.folder.glob(_MONTH_FILES)):
            name = f"{path.parent.name}/{path.name}"
            known = self.index["files"].get(name, {})
            if _size_and_time(path).items() <= known.items() or name in self._damaged:
                continue
            contents = path.read_bytes()
            try:
                rows, _ = decode_partition(contents, path)
            except Damaged as error:
                self._on_damaged(name, cause_of(error))
                continue
            if known.get("crc32") != crc32(contents):
                self.cursors.clear()  # it may come from an older backup
            self._index_file(name, path, contents, rows)

    def _index_file(self, name: str, path: Path, contents: bytes, rows: pd.DataFrame) -> None:
        variable = name.partition("/")[0]
        self.index["files"][name] = _size_and_time(path) | {"crc32": crc32(contents)}
        names = [*self.stations(variable), *map(str, rows["station"].unique())]
        self.index["stations"][variable] = list(dict.fromkeys(names))
        self.index["namesakes"] |= dict.fromkeys(namesakes(rows), name)

    def _on_damaged(self, name: str, cause: Note) -> None:
        path = self.folder / name
        if not self._locked:
            self._damaged[name] = cause
            self._warn(Note("archive_damaged", path=path, cause=cause))
            with suppress(OSError):
                os.utime(path)  # a pull checks the files whose time has changed
            return
        stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%S%fZ}"
        kept = self.folder / _SET_ASIDE / f"{stamp}-{name.replace('/', '-')}"
        kept.parent.mkdir(exist_ok=True)
        path.rename(kept)
        self._reset_cursors()
        if name.endswith(".nc"):
            self.index["files"].pop(name, None)
            self._warn(Note("archive_month_set_aside", path=path, cause=cause, kept=kept))
        else:
            self._warn(Note("archive_index_set_aside", path=path, cause=cause, kept=kept))

    def _on_missing(self, name: str) -> None:
        self._warn(Note("archive_file_missing", path=self.folder / name))
        if self._locked:
            del self.index["files"][name]
            self._reset_cursors()

    def _reset_cursors(self) -> None:
        self.cursors.clear()
        (self.folder / _CURSORS).unlink(missing_ok=True)

    def _warn(self, warning: Note) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def _read_bytes(self, name: str) -> bytes | None:
        """A file that may not be read raises ``OSError``: it is not a damaged one."""
        for folder in self._search_path:
            with suppress(FileNotFoundError, NotADirectoryError):
                return (folder / name).read_bytes()
        return None

    def _read_json(self, name: str) -> dict[str, Any] | None:
        try:
            contents = self._read_bytes(name)
            return None if contents is None else decode_json(contents, self.folder / name)
        except Damaged as error:
            self._on_damaged(name, cause_of(error))
            return None

    def _write(self, name: str, contents: bytes) -> bool:
        """Stage a file, unless it would stay as it is."""
        if contents == self._read_bytes(name):
            return False
        (self._staging / name).parent.mkdir(parents=True, exist_ok=True)
        (self._staging / name).write_bytes(contents)
        return True

    def _move_into_place(self) -> None:
        if not self._committed.exists():
            return
        flush(self.folder)
        moves = {
            path: self.folder / path.relative_to(self._committed)
            for path in sorted(self._committed.rglob("*"))
            if path.is_file()
        }
        for path, place in moves.items():
            place.parent.mkdir(exist_ok=True)
            path.replace(place)
        for folder in {place.parent for place in moves.values()}:
            flush(folder)
        shutil.rmtree(self._committed)

    def _remove_temporary(self) -> None:
        for folder in (self._staging, self.scratch):
            shutil.rmtree(folder, ignore_errors=True)


def _acquire(lock: FileLock) -> AbstractContextManager[object]:
    try:
        return lock.acquire(timeout=1)
    except Timeout:
        log.info("Waiting for another pull into this archive to end")
        return lock.acquire()


def _size_and_time(path: Path) -> dict[str, int]:
    status = path.stat()
    return {"size": status.st_size, "modified": status.st_mtime_ns}
