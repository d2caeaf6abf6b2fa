"""File locks in a workdir. A lock dies with its process, so a crash leaves nothing to clear."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from . import paths

log = logging.getLogger(__name__)


@contextmanager
def workdir_lock(workdir: Path, job: str) -> Iterator[None]:
    """Wait until no other process runs ``job`` in ``workdir``."""
    workdir.mkdir(parents=True, exist_ok=True)
    lock = FileLock(paths.lock(workdir, job))
    try:
        held = lock.acquire(timeout=1)
    except Timeout:
        log.info("Waiting for another %s in %s to end", job, workdir)
        held = lock.acquire()
    with held:
        yield
