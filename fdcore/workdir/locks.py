"""Taking turns at a workdir. A lock dies with its process, so a crash leaves nothing to clear."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

log = logging.getLogger(__name__)


@contextmanager
def turn(workdir: Path, work: str) -> Iterator[None]:
    """Wait until no other process is doing ``work`` in ``workdir``."""
    workdir.mkdir(parents=True, exist_ok=True)
    lock = FileLock(workdir / f".{work}.lock")
    try:
        lock.acquire(timeout=1)
    except Timeout:
        log.info("Waiting for another %s in %s to end", work, workdir)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()
