"""Where the fan-out runs: the cores of this machine, or the cluster named in ``[compute]``."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version

from fdcore.errors import InputError
from fdcore.settings import Network
from fdflows.checks import unattended

log = logging.getLogger(__name__)

PATIENCE = 15  # seconds to wait for the scheduler, and then for its first worker


@contextmanager
def cluster(network: Network) -> Iterator[None]:
    """Inside the block, dask's work goes to the network's scheduler, if it names one.

    A cluster that cannot be used is bad input to a person, and a warning to the service.
    """
    with ExitStack() as connection:
        if address := network.compute.scheduler or os.environ.get("DASK_SCHEDULER_ADDRESS"):
            if (problem := _connect(address, connection)) is None:
                log.info("Working on the dask cluster at %s", address)
            elif unattended.get():
                connection.close()
                log.warning("%s, so this machine did the work", problem)
            else:
                raise InputError(
                    f"{problem}; see to it, or remove [compute] scheduler to work on this machine"
                )
        yield


def _connect(address: str, connection: ExitStack) -> str | None:
    """Returns what is wrong with the cluster, if anything."""
    from distributed import Client

    try:
        client = connection.enter_context(Client(address, timeout=PATIENCE))
    except OSError:
        return f"no dask scheduler answers at {address}"
    try:
        client.wait_for_workers(1, timeout=PATIENCE)
    except TimeoutError:
        return f"the dask scheduler at {address} has no workers"
    ours = version("fdcast")
    for worker, theirs in client.run(version, "fdcast", on_error="return").items():
        if theirs != ours and not isinstance(theirs, OSError):  # one that has just died is no harm
            return f"the dask worker {worker} does not have fdcast {ours} installed"
    return None
