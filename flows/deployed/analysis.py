"""Any analysis as a flow's work: its file kept in the workdir, and its findings shown."""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from fdcore.settings import Network
from fdflows.jobs.forecast import KEPT_BY_THE_SERVICE

from .artifacts import Artifacts
from .conduct import conduct, scheduled_time

_STAMP = "%Y%m%dT%H%M%SZ"
_SCHEDULED = "scheduled-"  # only these files are ever pruned
_MOST_KEPT = 100  # runs, since a watch may have hundreds a day
_PICTURE = re.compile(r'<img [^>]*?src="(data:image/[^"]+)"')


def analyse(
    config: Path,
    workdir: Path | None,
    run: Callable[..., str | dict[str, pd.DataFrame]],
    suffix: str,
    **options: Any,
) -> Path:
    """Call ``run(network, workdir, **options, output=…)``, with times and lists as text.

    What it returns, text or tables by their titles, becomes artifacts. So does the first picture
    of the page that it writes beside ``output``.
    """

    def work(network: Network, workdir: Path, artifacts: Artifacts) -> Path:
        folder, now = workdir / "analyses" / artifacts.flow, datetime.now(UTC)
        prefix = "" if scheduled_time() is None else _SCHEDULED
        output = folder / f"{prefix}{now:{_STAMP}}{suffix}"
        texts = {name: _as_text(value) for name, value in options.items()}
        _show(run(network, workdir, **texts, output=output), output, artifacts)
        _prune(folder, before=now - (network.schedule.keep or KEPT_BY_THE_SERVICE))
        return output

    return conduct(config, workdir, work, by_hand=scheduled_time() is None)


def _prune(folder: Path, before: datetime) -> None:
    files = [path for path in folder.glob(f"{_SCHEDULED}*") if path.is_file()]
    newest = sorted({path.stem for path in files})[-_MOST_KEPT:]
    for path in files:
        if path.stem not in newest or path.stem < f"{_SCHEDULED}{before:{_STAMP}}":
            path.unlink(missing_ok=True)


def _as_text(value: Any) -> Any:
    """As on the command line. A field of the UI's form that was left empty is not given."""
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, list):
        return ",".join(value) or None
    return None if value == "" else value


def _show(findings: str | dict[str, pd.DataFrame], output: Path, artifacts: Artifacts) -> None:
    if isinstance(findings, str):
        artifacts.text("findings", findings)
    else:
        for number, (title, table) in enumerate(findings.items(), 1):
            artifacts.table(f"table-{number}", table, title)
    page = output.with_suffix(".html")
    if page.exists() and (picture := _PICTURE.search(page.read_text(encoding="utf-8"))):
        artifacts.image("picture", picture[1], f"From {page}")
    artifacts.sentences("files", [str(path) for path in (output, page) if path.exists()])
