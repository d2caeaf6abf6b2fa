"""Writing files so that a crash or a second thread never leaves half of one."""

import os
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# netCDF4 segfaults when two threads use it at once, even on separate files.
NETCDF_LOCK = threading.RLock()

# Below the workdir, since a source must know one when it meets it among its files.
ARCHIVE, ARCHIVE_INDEX, GUIDANCE = "archive", "archive.json", "guidance"


def flush(path: Path) -> None:
    """Have a file's contents, or a folder's names, outlast a power cut."""
    if not path.is_dir():
        with path.open("rb+") as written:
            os.fsync(written.fileno())
        return
    with suppress(OSError):  # Windows and some network drives cannot do it for a folder
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary path that takes the place of ``path`` once the block has succeeded."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield temporary
        flush(temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
