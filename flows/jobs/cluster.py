"""Where the fan-out runs: the cores of this machine, or the cluster named in ``[compute]``."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version

from fdcore.errors import InputError
from fdcore.notes import Note

from .common import Workspace

log = logging.getLogger(__name__)

TIMEOUT = 15  # seconds to wait for the scheduler, and then for its first worker


@contextmanager
def cluster(workspace: Workspace) -> Iterator[None]:
    """Inside the block, dask's work goes to the network's scheduler, if it names one.

    A cluster that cannot be used is bad input to a person, and a warning to the service.
    """
    address = workspace.network.compute.scheduler or os.environ.get("DASK_SCHEDULER_ADDRESS")
    with ExitStack() as connection:
        if address:
            if (problem := _connect(address, connection)) is None:
                log.info("Working on the dask cluster at %s", address)
            elif workspace.unattended:
                connection.close()
                log.warning(Note("cluster_not_used", cause=problem))
            else:
                raise InputError(
                    f"{problem}; see to it, or remove [compute] scheduler to work on this machine"
                )
        yield


def _connect(address: str, connection: ExitStack) -> Note | None:
    """Returns what is wrong with the cluster, if anything."""
    from distributed import Client

    try:
        client = connection.enter_context(Client(address, timeout=TIMEOUT))
    except OSError:
        return Note("cluster_no_scheduler", address=address)
    try:
        client.wait_for_workers(1, timeout=TIMEOUT)
    except TimeoutError:
        return Note("cluster_no_workers", address=address)
    ours = version("fdcast")
    for worker, theirs in client.run(version, "fdcast", on_error="return").items():
        if theirs != ours and not isinstance(theirs, OSError):  # one that has just died is no harm
            return Note("cluster_other_version", worker=worker, version=ours)
    return None
