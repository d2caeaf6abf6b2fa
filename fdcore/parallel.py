"""Fan-out on dask: the cores of this machine, or the cluster of the current dask client."""

import logging
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, TypeVar

import dask
from threadpoolctl import threadpool_limits

from .notes import Note

log = logging.getLogger(__name__)

Result = TypeVar("Result")

PATIENCE = 30.0  # seconds that a cluster may be without workers before this machine takes over


def fan_out(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """Run the jobs side by side and return their results in order.

    A job is a ``functools.partial`` that holds only the data it needs, since it may travel to
    another machine. Jobs use one thread each and do not fan out themselves. Whatever a cluster
    fails to deliver is done on this machine.
    """
    sealed = [_Sealed(job) for job in jobs]
    with threadpool_limits(1):
        client = _current_client()
        results = {} if client is None else _on_the_cluster(client, sealed)
        left = [number for number in range(len(jobs)) if number not in results]
        tasks = [dask.delayed(_run, pure=False)(sealed[number]) for number in left]
        here = dask.compute(*tasks, scheduler=None if client is None else "threads")
    if client is not None and left:
        log.warning(Note("dask_work_undone"))
    results.update(zip(left, here, strict=True))
    return [results[number] for number in range(len(jobs))]


class _Sealed:
    """Keeps dask from walking through, and hashing, the data inside a job."""

    def __init__(self, job: Callable[[], object]) -> None:
        self.job = job


def _run(sealed: _Sealed) -> object:
    return sealed.job()


def _run_on_a_worker(sealed: _Sealed) -> object:
    threadpool_limits(1)  # sums come out the same only if they are added in the same order
    return sealed.job()


def _current_client() -> Any:
    if distributed := sys.modules.get("distributed"):  # slow to import, and every client has
        with suppress(ValueError):
            return distributed.default_client()
    return None


def _on_the_cluster(client: Any, jobs: list[_Sealed]) -> dict[int, Any]:
    """The results that came back, by job. dask itself moves the work of a worker that dies."""
    from distributed import wait

    results: dict[int, Any] = {}
    if not _has_workers(client):
        return results
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
        futures = [
            client.submit(_run_on_a_worker, job, pure=False, priority=-number)
            for number, job in enumerate(jobs)
        ]
    pending, last_worker_seen = (
        {future: number for number, future in enumerate(futures)},
        time.monotonic(),
    )
    while pending and time.monotonic() - last_worker_seen < PATIENCE:
        with suppress(TimeoutError, CancelledError):
            wait(list(pending), timeout=1, return_when="FIRST_COMPLETED")
        for future in [future for future in pending if future.done()]:
            number = pending.pop(future)
            try:
                results[number] = future.result(timeout=PATIENCE)
            except Exception:  # if the fault is the job's own, it is raised again on this machine
                log.debug("job %d did not come back from the cluster", number, exc_info=True)
        if pending and _has_workers(client):
            last_worker_seen = time.monotonic()
    return results


def _has_workers(client: Any) -> bool:
    try:
        return client.status == "running" and bool(client.nthreads())
    except OSError:
        return False
