"""``runs/`` and ``latest/``, changed so that a reader or a crash never meets half a run.

A run is written out of sight and renamed into ``runs/``. ``latest`` is a link, replaced in one
step. Where links cannot be made it is a copy, which is absent for an instant but never mixed.
"""

import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock

from fdcore.disk import flush
from fdcore.errors import ArgumentError

from . import paths
from .paths import RECORD

FORMAT_VERSION = 1  # of run.json


def read_record(folder: Path) -> dict[str, Any]:
    """The record of the run in ``folder``."""
    return json.loads((folder / RECORD).read_text(encoding="utf-8"))


def refuse_newer_record(folder: Path) -> None:
    try:
        found = int(read_record(folder)["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        return
    if found > FORMAT_VERSION:
        raise ArgumentError(
            "{path} has format version {found}, and this fdcast reads up to {known}; upgrade "
            "fdcast, or choose another {workdir}. Nothing was changed",
            path=folder / RECORD,
            found=found,
            known=FORMAT_VERSION,
        )


def issue_time_of(folder: Path) -> pd.Timestamp:
    """The issue time of a folder in ``runs/``."""
    return pd.Timestamp(datetime.strptime(folder.name, paths.STAMP))


def published_runs(workdir: Path) -> list[Path]:
    """The folders of the complete runs, oldest first."""
    folders = (record.parent for record in paths.runs(workdir).glob(f"*/{RECORD}"))
    return sorted(folder for folder in folders if re.fullmatch(r"\d{8}T\d{6}Z", folder.name))


def latest_issue(workdir: Path) -> pd.Timestamp | None:
    """The issue time of the run in ``latest/``, if there is one."""
    try:
        return pd.Timestamp(read_record(paths.latest(workdir))["issued"]).tz_localize(None)
    except (OSError, ValueError, KeyError, TypeError):
        return None


@contextmanager
def new_run(workdir: Path, issued: pd.Timestamp, current: bool | None = None) -> Iterator[Path]:
    """Give an empty folder that becomes the run issued at ``issued`` once the block succeeds.

    It becomes ``latest`` if it is ``current``; by default, unless a later run is there.
    """
    paths.runs(workdir).mkdir(parents=True, exist_ok=True)
    with FileLock(paths.lock(workdir, "publish")):
        _refuse_foreign_latest(workdir)
        _remove_leftovers(workdir)
        try:
            draft = _temporary_path(workdir)
            draft.mkdir()
            yield draft
            _flush_folder(draft)
            _install(draft, paths.run(workdir, issued), workdir)
            _advance_latest(workdir, issued, current)
        finally:
            _remove_leftovers(workdir)


def prune_runs(workdir: Path, before: pd.Timestamp, spare: pd.Interval | None = None) -> None:
    """Remove the runs issued before a time, each whole. The newest and those in ``spare`` stay."""
    with FileLock(paths.lock(workdir, "publish")):
        in_use = paths.latest(workdir).resolve()
        for folder in published_runs(workdir)[:-1]:
            issued = issue_time_of(folder)
            if issued < before and not (spare and issued in spare) and folder.resolve() != in_use:
                with suppress(PermissionError):  # Windows, while a file is open; next time, then
                    folder.rename(_temporary_path(workdir))
        _remove_leftovers(workdir)


def _refuse_foreign_latest(workdir: Path) -> None:
    latest = paths.latest(workdir)
    if latest.is_symlink() or not latest.exists() or (latest / RECORD).exists():
        return
    if latest.is_file() or any(latest.iterdir()):
        raise ArgumentError(
            "{path} is not a run of fdcast; move it, or choose another {workdir}", path=latest
        )


def _install(draft: Path, folder: Path, workdir: Path) -> None:
    if folder.exists():
        if paths.latest(workdir).resolve() == folder.resolve():
            # No folder can replace another in one step, so a copy stands in meanwhile.
            _point_latest(workdir, _copy(draft, workdir))
        folder.rename(_temporary_path(workdir))
    draft.rename(folder)
    flush(folder.parent)


def _advance_latest(workdir: Path, issued: pd.Timestamp, current: bool | None) -> None:
    before = latest_issue(workdir)
    if before is None and not current:
        _point_latest(workdir, published_runs(workdir)[-1])
    elif current or before == issued or (current is None and before and before < issued):
        _point_latest(workdir, paths.run(workdir, issued))


def _point_latest(workdir: Path, folder: Path) -> None:
    latest, successor = paths.latest(workdir), _temporary_path(workdir)
    try:
        # Relative, so that the workdir can be moved or shared.
        successor.symlink_to(folder.relative_to(workdir), target_is_directory=True)
    except OSError:
        successor = _copy(folder, workdir)
    if latest.is_symlink() and successor.is_symlink() and os.name == "posix":
        successor.replace(latest)
    else:
        try:
            with suppress(FileNotFoundError):
                latest.rename(_temporary_path(workdir))
        except PermissionError as error:  # Windows, while a program has a file in it open
            raise OSError(
                f"{latest} is in use and was not updated; close its files. The run is in {folder}"
            ) from error
        successor.rename(latest)
    flush(workdir)


def _copy(folder: Path, workdir: Path) -> Path:
    copy = shutil.copytree(folder, _temporary_path(workdir))
    _flush_folder(copy)
    return copy


def _temporary_path(workdir: Path) -> Path:
    return workdir / f"{paths.DRAFT_PREFIX}{uuid.uuid4().hex[:8]}"


def _remove_leftovers(workdir: Path) -> None:
    """Remove what this or a killed run left, except a copy that ``latest`` still points to."""
    in_use = paths.latest(workdir).resolve()
    for leftover in workdir.glob(f"{paths.DRAFT_PREFIX}*"):
        if leftover.is_symlink():
            leftover.unlink()
        elif leftover.resolve() != in_use:
            shutil.rmtree(leftover, ignore_errors=True)


def _flush_folder(folder: Path) -> None:
    """Onto the disk, so that after a power cut no name leads to an empty file."""
    for path in (*folder.iterdir(), folder):
        flush(path)
