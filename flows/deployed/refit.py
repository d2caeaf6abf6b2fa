"""The nightly flow."""

from pathlib import Path

from prefect import flow

from fdcore.settings import Network
from fdcore.workdir.model_store import held_out_scores
from fdflows.jobs import forecast as stages

from .artifacts import Artifacts
from .conduct import Config, Workdir, as_task, conduct, scheduled_time
from .forecast import by_lead


@flow(persist_result=False)
def refit(config: Config, workdir: Workdir = None) -> None:
    """Fit the models again on the readings so far, and store them for the runs that follow."""

    def work(network: Network, workdir: Path, artifacts: Artifacts) -> None:
        for name, forecaster in stages.refit(network, workdir, scheduled_time(), as_task).items():
            table = by_lead(held_out_scores(forecaster), network)
            artifacts.table(f"{name}-scores", table, f"{name}: scores on held-out readings")

    return conduct(config, workdir, work)
