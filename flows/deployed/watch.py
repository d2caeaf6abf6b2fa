"""``fdcast watch`` as a flow."""

from datetime import datetime
from pathlib import Path
from typing import Literal

from prefect import flow

from fdflows.jobs.watch import run_watch

from .analysis import analyse
from .conduct import Config, Workdir


@flow(persist_result=False)
def watch(
    config: Config,
    workdir: Workdir = None,
    start: datetime | None = None,
    end: datetime | None = None,
    method: Literal["steps", "night_boxplot"] | None = None,
) -> Path:
    """Judge the new readings for leaks and other events, and send the alerts.

    With start, end or method it is a replay, which keeps nothing and tells nobody.

    Args:
        start: List the events raised from this time on.
        end: Judge the readings up to this time.
        method: The test to replay. By default that of the settings.
    """
    return analyse(config, workdir, run_watch, ".json", start=start, end=end, method=method)
