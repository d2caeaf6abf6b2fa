"""``fdcast impact`` as a flow."""

from datetime import datetime
from pathlib import Path

from prefect import flow

from fdflows.jobs.impact import run_impact

from .analysis import analyse
from .conduct import Config, Workdir


@flow(persist_result=False)
def impact(
    config: Config,
    workdir: Workdir = None,
    start: datetime | None = None,
    end: datetime | None = None,
    covariates: list[str] | None = None,
) -> Path:
    """Measure what a period changed, against what was to be expected without it.

    Args:
        start: When the period began. By default 28 days before its end.
        end: When it ended. By default at the newest reading.
        covariates: Variables that the event cannot have changed, or the one word none. By default
            the covariates that are not in the variable's own units.
    """
    return analyse(config, workdir, run_impact, ".nc", start=start, end=end, covariates=covariates)
