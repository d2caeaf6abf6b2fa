"""The Prefect server that the service starts when it is given none to join."""

import logging
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx

from . import server_main as host
from .address import AUTH, Address

log = logging.getLogger(__name__)

_START_LIMIT = 300  # seconds; the first start makes the database


class OwnServer:
    def __init__(self, address: Address, home: Path) -> None:
        """Points Prefect at the server, so it must be made before anything imports Prefect."""
        self.address = address
        self._process: subprocess.Popen[bytes] | None = None
        if not os.environ.get("PREFECT_HOME"):
            os.environ["PREFECT_HOME"] = str(home)
            # The records of old runs go, but only from a database that holds nobody else's.
            os.environ.setdefault("PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED", "true")
            os.environ.setdefault("PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD", "P30D")
        home = Path(os.environ["PREFECT_HOME"]).expanduser()
        home.mkdir(parents=True, exist_ok=True)
        self.log = home / "fdcast-server.log"
        os.environ["PREFECT_API_URL"] = f"{address.url}/api"
        if secret := os.environ.get(AUTH):
            os.environ["PREFECT_API_AUTH_STRING"] = secret
        defaults = {
            "PREFECT_UI_STATIC_DIRECTORY": str(home / "ui"),  # the installation may be read-only
            "PREFECT_SERVER_UI_API_URL": "/api",  # whatever name or tunnel the browser came by
            "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
            # By default, any page that the operator's browser has open could call the server.
            "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": address.url,
        }
        for name, value in defaults.items():
            os.environ.setdefault(name, value)

    def keep_running(self) -> None:
        """Start the server unless it runs, and wait until it answers. Its end is raised once."""
        if self._process is not None and self._process.poll() is None:
            return
        if self._process is not None:
            status = self._process.returncode
            self.stop()
            raise ConnectionError(f"it ended with status {status}")
        self.address.wait_until_free()
        log.info("Starting Prefect's server")
        place = ["--host", self.address.host, "--port", str(self.address.port)]
        if self.log.exists():
            self.log.replace(self.log.with_suffix(".previous.log"))
        with self.log.open("wb") as output:
            # In a session of its own, Ctrl-C does not reach it before the runs are wound up.
            self._process = subprocess.Popen(
                [sys.executable, "-m", host.__name__, "server", "start", *place],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        deadline = time.monotonic() + _START_LIMIT
        with httpx.Client(trust_env=False) as client:
            while self._process.poll() is None and time.monotonic() < deadline:
                with suppress(httpx.TransportError):
                    if client.get(f"{self.address.url}/api/health").is_success:
                        return
                time.sleep(0.25)
        self.stop()
        raise OSError(f"Prefect's server did not start; see {self.log}")

    def stop(self) -> None:
        if self._process is not None:
            try:
                self._process.communicate(timeout=host.GRACE + 2)  # closes its input
            except subprocess.TimeoutExpired:
                self._process.kill()
                self._process.wait()
            self._process = None
