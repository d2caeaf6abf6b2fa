"""Alerts and trust through the commands, in episodes and outages."""

import json

import numpy as np
import pandas as pd
import pytest

from fdcore.text.formats import utc_text
from fdcore.workdir.runs import read_record
from fdflows.cli import main
from fdflows.cli.status_text import status_text
from fdflows.jobs.common import Workspace
from fdflows.jobs.status import status_of
from tests.flows.dropping import Town
from tests.flows.towns import write_town
from tests.synthetic import HOUR, city

pytestmark = pytest.mark.usefixtures("lean")


@pytest.fixture
def readings_of_today():
    """Here the wall clock counts."""


def alerts_of(town):
    alerts = json.loads((town.workdir / "latest/alerts.json").read_text("utf-8"))
    return [alert for alert in alerts if alert["kind"] == "threshold"]


def test_a_run_by_hand_on_old_readings_gives_no_all_clear_but_a_replay_does(tmp_path, capsys):
    town = Town(tmp_path)
    assert town.run()["variables"]["pm25"]["trust"] == "none"
    text = capsys.readouterr().out
    assert "no usable reading since Sun 21 Jan 2024 00:00" in text and "not expected" not in text
    replay = town.run("--at", utc_text(town.now))
    assert replay["variables"]["pm25"]["trust"] == "good" and "not expected" in replay["summary"][0]


def test_an_alert_stands_through_an_outage_until_readings_clear_it(tmp_path, webhook):
    town = Town(tmp_path)
    town.table[town.now + HOUR : town.now + 8 * HOUR] *= np.geomspace(2, 25, 8)[:, None]
    town.table[town.now + 9 * HOUR : town.now + 79 * HOUR] = np.nan
    town.advance(8)
    town.run_on_schedule()
    ids = {alert["id"] for alert in alerts_of(town)}
    assert len(ids) == 3 and webhook.take()

    record = town.run_on_schedule(town.now + 70 * HOUR)
    assert record["variables"]["pm25"]["trust"] == "none"
    assert "since Sun 21 Jan 2024 08:00" in record["summary"][0]
    assert "not expected" not in record["summary"][0]
    assert {(a["id"], a["state"]) for a in alerts_of(town)} == {(id, "held") for id in ids}
    told = "\n".join(webhook.take())
    assert "PM2.5 cannot be trusted" in told and "no longer likely to be above 150" not in told
    status = status_of(town.workspace, town.now + 70 * HOUR + pd.Timedelta("20min"))
    text = status_text(status, town.network)
    assert not status["stale"] and status["variables"]["pm25"]["trust"] == "none"
    assert all(id in text for id in ids) and "trust is NONE" in text and "skill" not in text

    town.advance(80)
    town.run_on_schedule()
    told = "\n".join(webhook.take())
    assert "rests on readings again" in told and told.count("no longer likely to be above 150") == 3


def test_rejected_readings_beyond_a_limit_reach_a_person_though_thresholds_are_muted(
    tmp_path, webhook, capsys
):
    town = Town(tmp_path, more='max = 900\n[alerts]\nmute = ["threshold", "silent"]\n')
    town.table.loc[town.now + HOUR : town.now + 3 * HOUR, "S1"] = 1000
    town.advance(3)
    (summary,) = town.run_on_schedule()["summary"]
    assert summary.startswith("Unconfirmed: PM2.5 may be above 150") and "not exp" not in summary
    (alert,) = alerts_of(town)
    assert (alert["station"], alert["state"], alert["peak_value"]) == ("S1", "unconfirmed", 1000)
    (line,) = webhook.take()
    assert line.startswith("UNCONFIRMED: PM2.5 at S1 read 1,000 µg/m³")

    assert town.command("ack", "nope") == 2 and alert["id"] in capsys.readouterr().err
    assert town.command("ack", alert["id"], "--false", "--note", "span gas\n\x1b[2J") == 0
    town.advance()
    assert "not expected" in town.run_on_schedule()["summary"][0]
    capsys.readouterr()
    town.command("status")
    text = capsys.readouterr().out
    assert "MARKED FALSE" in text and r"span gas\n\x1b[2J" in text


def test_at_the_instruments_top_the_alert_stands_and_says_at_least(tmp_path, webhook):
    town = Town(tmp_path)
    town.table[town.now + HOUR : town.now + 6 * HOUR] *= np.geomspace(2, 20, 6)[:, None]
    town.table[town.now + 7 * HOUR : town.now + 36 * HOUR] = 985
    town.advance(36)
    assert "at least 985" in town.run_on_schedule()["summary"][0]
    assert [(a["state"], a["reading"]["at_least"]) for a in alerts_of(town)] == [
        ("already", True)
    ] * 3
    told = "\n".join(webhook.take())
    assert told.count("at least 985") == 3 and "silent" not in told and "stuck" not in told


def test_a_stuck_sensor_is_called_stuck(tmp_path, webhook):
    town = Town(tmp_path)
    town.table.loc[town.now + HOUR : town.now + 20 * HOUR, "S2"] = 31.5
    town.advance(20)
    warnings = " ".join(town.run_on_schedule()["warnings"])
    assert "stuck on one value at S2" in warnings and "no reading for" not in warnings
    told = "\n".join(webhook.take())
    assert "S2 is stuck" in told and "silent" not in told
    state = status_of(town.workspace, town.now)["variables"]["pm25"]["stations"]["S2"]
    assert state["stuck"] and not state["silent"]


def test_each_warned_day_is_an_alert_and_a_window_is_none(tmp_path, webhook):
    limit = 'daily = [{ name = "day", statistic = "mean", above = 1, warn_at = 0.4 }]\n'
    window = '[[windows]]\nname = "fine"\nlasting = "2h"\nwhen = { pm25 = { below = 900 } }\n'
    town = Town(tmp_path, more=limit + window)
    town.config.write_text(town.config.read_text().replace('"6h"', '"24h"'))
    (summary,) = town.run_on_schedule()["summary"]
    alerts = json.loads((town.workdir / "latest/alerts.json").read_text("utf-8"))
    assert [(a["kind"], a["date"], a["end"]) for a in alerts] == [
        ("daily", "2024-01-21", "2024-01-22T00:00:00Z")
    ] * 3
    crossing = "is likely to be above 1 µg/m³ as the day's mean, on Sun 21 Jan"
    assert crossing in summary.partition(". ")[0] and "Over 1 hour, it is highest" in summary
    assert [crossing in line for line in webhook.take()] == [True] * 3
    town.advance(24)
    town.run_on_schedule()
    told = "\n".join(webhook.take())
    assert told.count("on Mon 22 Jan") == told.count("Sun 21 Jan) is closed: the day is over") == 3


def test_a_station_that_never_measured_a_variable_is_no_fault(tmp_path):
    readings = city(days=20, stations=4, gaps=0)
    readings["pm25"].values[:, 3] = np.nan
    config = write_town(tmp_path, readings)
    assert main(["run", str(config), "--direct", "--at", "2024-01-21T00:00Z"]) == 0
    assert not [text for text in read_record(tmp_path / "town/latest")["warnings"] if "S3" in text]
    status = status_of(Workspace.open(config, None), pd.Timestamp("2024-01-21 00:30"))
    pm25 = status["variables"]["pm25"]
    assert pm25["trust"] == "good"
    assert not pm25["stations"]["S3"]["silent"] and not pm25["stations"]["S3"]["measures"]
