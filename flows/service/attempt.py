"""One flow run in a process of its own, which takes its memory and its crashes with it."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import Any
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.objects import FlowRun
from prefect.flow_engine import run_flow
from prefect.states import Cancelled, Crashed

from fdcore.text.formats import format_duration
from fdflows.deployed.conduct import is_scheduled

from .deployments import Deployment, flow_named
from .prefect_setup import leave_the_terminal_to_us, send_what_is_queued

_GRACE = 5  # seconds between SIGTERM and SIGKILL

# The imports cost more than an hourly run's work, so on Linux they are made once, and forked.
_PROCESSES: Any = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")
if sys.platform == "linux":
    _PROCESSES.set_forkserver_preload([__name__, f"{__package__}.preload"])


class Attempt:
    def __init__(self, deployment: Deployment, run: FlowRun) -> None:
        self.deployment, self.run = deployment, run
        self.process = _PROCESSES.Process(target=_execute, args=(deployment.flow, run.id))
        self.process.start()
        self.started = time.monotonic()
        self._verdict: Any = None  # the state to record, if it was the service that ended it

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    def outcome(self, client: SyncPrefectClient) -> Any:
        """The run's final state, or None while it goes on. Ends it if it is cancelled or late."""
        limit = self.deployment.network.schedule.time_limit
        if self.process.is_alive():
            if is_scheduled(self.run) and self.seconds > limit.total_seconds():
                late = f"it took more than [schedule] time_limit, {format_duration(limit)}"
                self.end(Crashed(message=late))
            elif client.read_flow_run(self.run.id).state_type in ("CANCELLING", "CANCELLED"):
                self.end(Cancelled(message="It was cancelled."))
            else:
                return None
        state = client.read_flow_run(self.run.id).state
        if state is not None and (state.is_completed() or state.is_failed()):
            return state
        code = self.process.exitcode
        died = f"was killed by signal {-code}" if code < 0 else f"ended with status {code}"
        hint = ", as when memory runs out" if code == -9 else ""
        state = self._verdict or Crashed(message=f"its process {died}{hint}")
        client.set_flow_run_state(self.run.id, state, force=True)
        return state

    def end(self, verdict: Any) -> None:
        self._verdict = verdict
        self.process.terminate()
        self.process.join(_GRACE)
        self.process.kill()
        self.process.join()


def stop_forking() -> None:
    """Left to itself, the process that runs are forked from would outlive the service a little."""
    if sys.platform == "linux":
        from multiprocessing import forkserver

        forkserver._forkserver._stop()  # type: ignore[attr-defined]


def _execute(flow: str, run: UUID) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the service's to handle
    threading.Thread(target=_end_with_the_service, daemon=True).start()
    leave_the_terminal_to_us()
    with get_client(sync_client=True) as client:
        flow_run = client.read_flow_run(run)
    with suppress(Exception):  # Prefect has recorded it as the run's state
        run_flow(flow_named(flow), flow_run=flow_run)
    send_what_is_queued()


def _end_with_the_service() -> None:
    if service := multiprocessing.parent_process():
        service.join()
        os._exit(1)
