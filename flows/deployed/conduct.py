"""What every flow does around its own work."""

import logging
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import get_client
from prefect.client.schemas import filters
from prefect.client.schemas.objects import FlowRun
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler
from prefect.states import Completed
from pydantic import Field

from fdcore.alerts.channels import Audience
from fdcore.errors import InputError
from fdcore.settings import Network
from fdcore.settings.alerts import Alerts
from fdflows.arguments import open_network
from fdflows.checks import unattended
from fdflows.jobs.failures import report_failure, reporting
from fdflows.jobs.logs import LOGGERS, also_logging_to, collecting_warnings

from .artifacts import Artifacts

Config = Annotated[Path, Field(description="The network.toml.")]
Workdir = Annotated[
    Path | None,
    Field(description="Where readings and runs are kept; by default beside the network.toml."),
]

CATCH_UP = "catch-up"  # the tag of a run that stands for those which were missed
_LATE = timedelta(minutes=5)


def conduct(
    config: Path,
    workdir: Path | None,
    work: Callable[[Network, Path, Artifacts], Any],
    by_hand: bool = False,
) -> Any:
    """Do the current flow's ``work``: logged to Prefect, its warnings shown, its failure told."""
    name, run = _current()
    if _is_superseded(run):
        return Completed(name="Skipped", message="A later scheduled run does its work.")
    for logger in map(logging.getLogger, LOGGERS):
        logger.setLevel(logger.level or logging.INFO)
    served = unattended.set(run.deployment_id is not None)
    try:
        with also_logging_to(APILogHandler()):
            network, workdir = _open(name, config, workdir)
            artifacts = Artifacts(network.name, name)
            with reporting(name, Audience.of(network, workdir), by_hand):
                with collecting_warnings(artifacts.warnings):
                    result = work(network, workdir, artifacts)
                artifacts.show_warnings()
    finally:
        unattended.reset(served)
    return result


def scheduled_time() -> pd.Timestamp | None:
    """The time, in UTC, that the current run was scheduled for; None if it was just triggered."""
    _, run = _current()
    if run.expected_start_time is None or not is_scheduled(run):
        return None
    return pd.Timestamp(run.expected_start_time).tz_convert(None).floor("s").as_unit("ns")


def is_scheduled(run: FlowRun) -> bool:
    """By its deployment's schedule, or by someone who gave it a time of its own."""
    if run.expected_start_time is None or run.created is None or run.deployment_id is None:
        return False
    return is_on_the_schedule(run) or abs(run.expected_start_time - run.created) > _LATE / 5


def is_on_the_schedule(run: FlowRun) -> bool:
    return run.auto_scheduled or CATCH_UP in run.tags


def as_task(name: str, work: Callable[[], Any]) -> Any:
    # The data goes in by closure: Prefect would walk through arguments, and hash them.
    @task(name=name, cache_policy=NO_CACHE, persist_result=False)
    def stage() -> Any:
        return work()

    return stage()


def _current() -> tuple[str, FlowRun]:
    context = FlowRunContext.get()
    assert context is not None and context.flow is not None and context.flow_run is not None
    return context.flow.name, context.flow_run


def _open(name: str, config: Path, workdir: Path | None) -> tuple[Network, Path]:
    """The settings are read at every run, so someone may have broken them since the last."""
    try:
        return open_network(config, workdir)
    except InputError as error:
        if scheduled_time() is not None:
            report_failure(name, Audience(str(config), Alerts(), workdir), str(error))
        raise


def _is_superseded(run: FlowRun) -> bool:
    """After an outage a work pool starts every missed run at once. Only the last is wanted."""
    now, due = datetime.now(UTC), run.expected_start_time
    if not (run.deployment_id and is_on_the_schedule(run) and due and now - due > _LATE):
        return False
    since = {"after_": due + timedelta(seconds=1), "before_": now}
    later = filters.FlowRunFilter.model_validate(
        {"deployment_id": {"any_": [run.deployment_id]}, "expected_start_time": since}
    )
    with get_client(sync_client=True) as client:
        others = client.read_flow_runs(flow_run_filter=later)
    return any(is_on_the_schedule(other) and other.state_type != "CANCELLED" for other in others)
