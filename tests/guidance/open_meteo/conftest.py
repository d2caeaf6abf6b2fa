import time

import pandas as pd
import pytest

from fdcore.guidance.open_meteo import api
from fdcore.sources.web import client
from tests.guidance.open_meteo.server import OpenMeteo
from tests.sources.web.conftest import serve  # noqa: F401  (a fixture)


@pytest.fixture(autouse=True)
def _own_ledger_and_no_real_key(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.delenv(api.KEY_ENV, raising=False)
    monkeypatch.setattr(client, "BACK_OFF", (0.01, 0.02, 0.04))


@pytest.fixture
def server(serve):  # noqa: F811
    return serve(OpenMeteo())


class Clock:
    """The time of day for client and server alike. A long sleep passes at once."""

    def __init__(self, sleep):
        self.seconds, self.slept, self._sleep = (
            pd.Timestamp("2026-09-10 12:20").timestamp(),
            0,
            sleep,
        )

    def advance(self, span):
        self.seconds += pd.Timedelta(span).total_seconds()

    def sleep(self, seconds):
        if seconds < 1:
            return self._sleep(seconds)
        self.seconds += seconds
        self.slept += seconds


@pytest.fixture
def clock(monkeypatch):
    clock = Clock(time.sleep)
    monkeypatch.setattr(time, "time", lambda: clock.seconds)
    monkeypatch.setattr(time, "sleep", clock.sleep)
    return clock
