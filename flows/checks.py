"""Faults in the settings that can be found at once, before anything slow starts or is stored."""

import logging
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from fdcore.errors import InputError
from fdcore.models import model_named
from fdcore.readings.archive import Archive
from fdcore.readings.ingest import pull
from fdcore.settings import Network
from fdcore.spatial.boundary import read_boundary
from fdcore.workdir.runs import refuse_newer_record

log = logging.getLogger(__name__)

# True while the service runs a flow. Nobody is there to mend a bad file or start a cluster, so
# what would stop a person's command is only a warning.
unattended = ContextVar("unattended", default=False)


def check_network(network: Network, workdir: Path) -> None:
    for name in network.models:
        model_named(name)
    if network.grid.boundary is not None and not unattended.get():
        read_boundary(network.grid.boundary)
    check_workdir(workdir)


def check_workdir(workdir: Path) -> None:
    nearest = next(path for path in (workdir, *workdir.parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, so runs cannot be kept there; give --workdir DIR")
    Archive(workdir)  # refuses a newer format
    refuse_newer_record(workdir / "latest")


def pull_first(network: Network, workdir: Path) -> dict[str, Any]:
    """How a command that analyses the readings begins. Returns the record of the pull."""
    check_network(network, workdir)
    read = pull(network, workdir, unattended.get())
    for warning in read["warnings"]:
        log.warning("%s", warning)
    return read
