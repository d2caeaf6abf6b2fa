"""A run that fails: noted for ``fdcast status``, and told to people once until it works again."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from fdcore.alerts.channels import Audience, Notice
from fdcore.errors import InputError
from fdcore.text.strict_json import write_json
from fdflows.checks import check_workdir, unattended

log = logging.getLogger(__name__)

FORMAT_VERSION = 1


@contextmanager
def reporting(work: str, audience: Audience, by_hand: bool = False) -> Iterator[None]:
    """Report how the block ends. In a run made ``by_hand``, bad input is its maker's to see."""
    try:
        yield
    except InputError as error:
        if not by_hand:
            report_failure(work, audience, str(error), note=unattended.get())
        raise
    except Exception as error:
        report_failure(work, audience, f"{type(error).__name__}: {error}")
        raise
    report_success(work, audience)


def report_failure(work: str, audience: Audience, cause: str, note: bool = True) -> None:
    try:
        if audience.workdir is not None:
            check_workdir(audience.workdir)
    except InputError:  # not ours to write in
        audience = replace(audience, workdir=None)
    if note and audience.workdir is not None:
        failure = {"format_version": FORMAT_VERSION, "time": datetime.now(UTC), "cause": cause}
        with suppress(OSError):  # the disk may be the cause
            write_json(failure, _path(audience.workdir, work))
    notice = Notice(work, "failure", f"The {work} failed: {cause}", f"The {work} works again.")
    for warning in audience.tell(f"failure:{work}", [notice]):
        log.warning("%s", warning)


def report_success(work: str, audience: Audience) -> None:
    if audience.workdir is not None:
        _path(audience.workdir, work).unlink(missing_ok=True)
    for warning in audience.tell(f"failure:{work}", []):
        log.warning("%s", warning)


def standing_failures(workdir: Path) -> dict[str, dict[str, Any]]:
    """The ``time`` and ``cause`` for each kind of work whose last run failed."""
    failures = {}
    for path in sorted((workdir / "state").glob("[!.]*.failed.json")):
        with suppress(OSError, ValueError, KeyError, TypeError):
            failure = json.loads(path.read_bytes())
            failures[path.name.partition(".")[0]] = {key: failure[key] for key in ("time", "cause")}
    return failures


def _path(workdir: Path, work: str) -> Path:
    return workdir / "state" / f"{work}.failed.json"
