"""What people hear from a run."""

import numpy as np
import pytest

from fdcore.text.formats import utc_text
from fdflows.jobs import forecast as stages
from tests.flows.dropping import Town
from tests.synthetic import HOUR

pytestmark = pytest.mark.usefixtures("lean")


@pytest.fixture
def town(tmp_path, webhook):
    town = Town(tmp_path)
    town.run()
    assert webhook.take() == []
    return town


def hear(town, webhook, hours):
    town.advance(hours)
    town.run_on_schedule()
    return webhook.take()


def test_a_likely_crossing_is_told_when_it_comes_and_when_it_has_gone(town, webhook):
    town.table[town.now + HOUR : town.now + 9 * HOUR] *= np.geomspace(2, 25, 9)[:, None]
    raised = hear(town, webhook, 8)
    assert len(raised) == 3 and all("is likely to be above 150 µg/m³" in line for line in raised)
    assert hear(town, webhook, 1) == []
    cleared = hear(town, webhook, 12)
    assert len(cleared) == 3 and "at S0 is no longer likely" in "".join(cleared)


def test_a_silent_station_is_told_and_a_failed_delivery_is_tried_again(town, webhook, capsys):
    town.table.loc[town.now + HOUR : town.now + 5 * HOUR, "S2"] = np.nan
    assert hear(town, webhook, 2) == []
    webhook.status = 502
    assert hear(town, webhook, 1) == []
    town.command("status")
    assert "not been delivered:\n  S2 is silent" in capsys.readouterr().out
    webhook.status = 200
    (line,) = hear(town, webhook, 1)
    assert line == "S2 is silent: it has sent no usable PM2.5 since Sun 21 Jan 00:00 (UTC)."
    assert hear(town, webhook, 1) == []
    assert hear(town, webhook, 1) == ["S2 is sending PM2.5 again."]


def test_a_failed_run_is_told_once_and_so_is_the_recovery(town, webhook, monkeypatch, capsys):
    with monkeypatch.context() as broken:
        broken.setattr(stages, "publish", lambda *_: 1 / 0)
        assert town.command("run") == town.command("run") == 1
    assert webhook.take() == ["The forecast failed: ZeroDivisionError: division by zero"]
    town.command("status")
    assert "The last forecast FAILED" in capsys.readouterr().out
    town.run()
    town.command("status")
    assert "FAILED" not in capsys.readouterr().out
    assert webhook.take() == ["The forecast works again."]


def test_a_persons_slip_and_a_run_for_a_past_time_tell_nobody(town, webhook):
    town.table.loc[town.now - 20 * HOUR : town.now - 10 * HOUR, "S2"] = np.nan
    town.table.loc[town.now - 20 * HOUR : town.now - 10 * HOUR, "S1"] = 900
    town.deliver(town.table.index[0], town.now)
    town.run("--at", utc_text(town.now - 10 * HOUR))
    assert town.command("run", "--at", "2050-01-01") == 2
    assert webhook.take() == []
