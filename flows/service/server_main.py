"""``python -m fdflows.service.server_main ARGS`` is ``prefect ARGS``, until its input closes.

The service holds the other end of that pipe, so even ``kill -9`` leaves no server on the port.
"""

import os
import runpy
import signal
import threading
import time

GRACE = 8  # seconds


def _exit_with_parent() -> None:
    os.read(0, 1)
    signal.raise_signal(signal.SIGTERM)
    time.sleep(GRACE)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    runpy.run_module("prefect", run_name="__main__")
