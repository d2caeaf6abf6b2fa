"""``fdcast backtest`` as a flow."""

from datetime import datetime
from pathlib import Path

from prefect import flow

from fdflows.jobs.backtest import run_backtest

from .analysis import analyse
from .conduct import Config, Workdir


@flow(persist_result=False)
def backtest(
    config: Config,
    workdir: Workdir = None,
    start: datetime | None = None,
    end: datetime | None = None,
    every: str | None = None,
    refit: str | None = None,
    models: list[str] | None = None,
) -> Path:
    """Replay what would have been published over a period, and score it.

    Args:
        start: The first issue time. By default 30 days before the end.
        end: The latest issue time. By default that of the newest reading.
        every: The time between issues, like 13h. By default the horizon and one step.
        refit: The time between fits, like 30d. By default the models are fitted once.
        models: The models to try and blend, like sarh. By default the network's.
    """
    options = {"start": start, "end": end, "every": every, "refit": refit, "models": models}
    return analyse(config, workdir, run_backtest, ".nc", **options)
