"""Starting the runs that are due, one at a time for each deployment, and seeing them to their end.

Prefect's own runner would start every missed run at once, and import everything anew for each.
"""

import logging
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from multiprocessing.connection import wait
from typing import Any, NoReturn
from uuid import UUID

import httpx
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.exceptions import ObjectNotFound, PrefectException
from prefect.states import Cancelled, Pending

from fdflows.jobs.failures import report_failure, report_success

from .attempt import Attempt, stop_forking
from .deployments import Deployment
from .signals import signals_deferred

log = logging.getLogger(__name__)

POLL = 2.0  # seconds
_READY_FOR = 30  # seconds; the UI shows a deployment as ready for 60 after it was asked about
_OUTAGE = 300  # seconds without the server before people are told
_TROUBLE = (httpx.HTTPError, PrefectException, OSError)


class Dispatcher:
    def __init__(self, client: SyncPrefectClient, deployments: Sequence[Deployment]) -> None:
        self.client, self.deployments = client, deployments
        self.attempts: dict[UUID, Attempt] = {}  # by deployment
        self._audiences = {d.workdir: d.audience for d in deployments}.values()
        self._shown_ready = -math.inf

    def serve(self, keep_server_running: Callable[[], None]) -> NoReturn:
        """Until an interrupt. It outlasts any outage of the server."""
        down_since, told = None, True  # an earlier service may have left its alert standing
        try:
            while True:
                try:
                    keep_server_running()
                    self.step()
                except _TROUBLE as error:
                    cause = f"Prefect's server does not answer ({error or type(error).__name__})"
                    if down_since is None:
                        log.warning("%s; trying again", cause)
                        down_since, told = time.monotonic(), False
                    if not told and time.monotonic() - down_since > _OUTAGE:
                        told = True
                        for audience in self._audiences:
                            report_failure("service", audience, cause)
                    time.sleep(POLL)
                    continue
                if down_since is not None:
                    log.info("Prefect's server answers again")
                for audience in self._audiences if told else ():
                    report_success("service", audience)
                down_since, told = None, False
                self._rest()
        finally:
            self.wind_up()

    def step(self) -> None:
        for attempt in list(self.attempts.values()):
            self._look_after(attempt)
        now = datetime.now(UTC)
        waiting = self._waiting(now)
        for deployment in self.deployments:
            if deployment.id in waiting and (run := deployment.next_run(self.client, now)):
                state: Any = Pending()
                if self.client.set_flow_run_state(run.id, state).status == "ACCEPT":
                    log.info("%s: started (%s)", deployment.name, run.name)
                    self._start(deployment, run)

    def wind_up(self) -> None:
        for attempt in self.attempts.values():
            attempt.end(Cancelled(message="The service was stopped."))
        for attempt in list(self.attempts.values()):
            with suppress(*_TROUBLE):  # the next start closes what is left
                self._look_after(attempt)
        stop_forking()

    def _waiting(self, now: datetime) -> set[UUID | None]:
        """The idle deployments that have a run due."""
        ids = [deployment.id for deployment in self.deployments]
        if time.monotonic() > self._shown_ready + _READY_FOR:
            # This way of asking writes, and SQLite turns away whoever else writes just then.
            self.client.get_scheduled_flow_runs_for_deployments(ids, now, limit=1)
            self._shown_ready = time.monotonic()
        if not (idle := [id for id in ids if id not in self.attempts]):
            return set()
        due = FlowRunFilter.model_validate(
            {
                "deployment_id": {"any_": idle},
                "state": {"type": {"any_": ["SCHEDULED"]}},
                "next_scheduled_start_time": {"before_": now},
            }
        )
        return {run.deployment_id for run in self.client.read_flow_runs(flow_run_filter=due)}

    def _start(self, deployment: Deployment, run: FlowRun) -> None:
        try:
            with signals_deferred():  # or a process could start that nobody knows to end
                self.attempts[deployment.id] = Attempt(deployment, run)
        except (OSError, EOFError) as error:
            # Only a fresh start can help, and that is for whatever supervises the service.
            cause = f"no process could be started ({error!r}), so the service has ended"
            report_failure("service", deployment.audience, cause)
            raise RuntimeError(cause) from error

    def _look_after(self, attempt: Attempt) -> None:
        deployment = attempt.deployment
        try:
            state = attempt.outcome(self.client)
        except ObjectNotFound:
            state = Cancelled(message="It was deleted.")
            attempt.end(state)
        if state is None:
            return
        del self.attempts[deployment.id]
        attempt.process.close()
        cause = f": {state.message}" if state.message and not state.is_completed() else ""
        log.info("%s: %s after %.0f s%s", deployment.name, state.name, attempt.seconds, cause)
        if state.is_crashed():  # a run that fails reports it itself
            report_failure(deployment.flow, deployment.audience, state.message)

    def _rest(self) -> None:
        """Until it is time to ask again, or a run ends."""
        if self.attempts:
            wait([attempt.process.sentinel for attempt in self.attempts.values()], POLL)
        else:
            time.sleep(POLL)
