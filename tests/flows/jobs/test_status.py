import json

import numpy as np
import pandas as pd
import pytest

from fdcore.series.transform import Transform
from fdcore.text.formats import utc_text
from fdcore.workdir.runs import read_record
from fdflows.cli import main
from fdflows.cli.status_text import status_text
from fdflows.jobs.common import Workspace
from fdflows.jobs.status import status_of
from tests.flows.dropping import Town
from tests.flows.towns import contents, write_town
from tests.synthetic import HOUR, as_readings, hourly_target

pytestmark = pytest.mark.usefixtures("lean")


def test_before_any_run_it_is_stale_and_nothing_is_made(tmp_path, capsys):
    town = Town(tmp_path)
    assert town.command("status") == 1 and not town.workdir.exists()
    assert "STALE: no forecast has been published" in capsys.readouterr().out


def test_a_forecast_goes_stale_an_hour_after_its_successor_was_due(tmp_path):
    town = Town(tmp_path)
    town.run()
    for minutes, why in [(129, None), (131, "due on Sun 21 Jan 2024 01:10"), (361, "ran out")]:
        status = status_of(town.workspace, town.now + pd.Timedelta(minutes=minutes))
        assert status["stale"] == bool(why) and (why or "None") in str(status["why_stale"])


def test_it_shows_freshness_the_last_run_and_the_skill_of_what_was_published(tmp_path, capsys):
    town = Town(tmp_path)
    hour = pd.Timestamp.now("UTC").tz_localize(None).floor("h")
    town.table.index += hour - town.now
    town.table.loc[hour - 4 * HOUR :, "S1"] = np.nan
    next(town.drop.iterdir()).unlink()
    town.deliver(town.table.index[0], hour - 2 * HOUR)
    town.run()
    median = town.forecast()["pm25"].values[:, :2]
    town.deliver(hour - HOUR, hour)
    town.run()
    before = contents(town.workdir)
    capsys.readouterr()

    assert town.command("status", "--json") == 0
    status = json.loads(capsys.readouterr().out)
    stations, skill = (status["variables"]["pm25"][key] for key in ("stations", "skill"))
    assert status["last_run"]["issued"] == stations["S0"]["newest_reading"] == utc_text(hour)
    assert stations["S1"]["newest_reading"] == utc_text(hour - 5 * HOUR)
    assert [station["silent"] for station in stations.values()] == [False, True, False]
    errors = abs(median - town.table[hour - HOUR : hour].to_numpy().T)
    assert skill["count"] == 4 and skill["mae"] == pytest.approx(np.nanmean(errors), rel=1e-5)

    assert town.command("status") == 0
    text = capsys.readouterr().out
    assert "up to date" in text and "1 of 3 stations silent" in text and "h ago  silent" in text
    assert contents(town.workdir) == before

    later = status_of(town.workspace, hour + 4 * HOUR) | {"stale": False}
    assert "SILENT: the newest reading of pm25 is from 4 h ago" in status_text(later, town.network)


def test_a_sunshine_logger_that_rests_at_night_is_not_silent(tmp_path):
    readings = as_readings(np.ones((24 * 20, 2)), variable="ghi")
    sun = Transform.fit(readings * 0, hourly_target(variable="ghi", transform="clear_sky"))
    sky = sun.sky(readings["time"].values) * np.random.default_rng(0).uniform(0.5, 1, (480, 2))
    readings["ghi"].values[:] = np.where(sky > 0, 400 * sky / sky.max(), np.nan)
    readings["ghi"].values[-14:, 1] = np.nan
    config = write_town(tmp_path, readings)
    text = config.read_text().replace("air-quality", "solar")
    config.write_text(text[: text.index("[variables")])
    assert main(["run", str(config), "--direct", "--at", "2024-01-21T05:00Z"]) == 0
    warnings = read_record(tmp_path / "town/latest")["warnings"]
    assert "Global horizontal irradiance: no reading for 3h or more at S1" in warnings
    status = status_of(Workspace.open(config, None), pd.Timestamp("2024-01-21 05:30"))
    assert [s["silent"] for s in status["variables"]["ghi"]["stations"].values()] == [False, True]
