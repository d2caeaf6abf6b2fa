import json
import logging
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from fdcore.errors import InputError
from fdcore.guidance import open_meteo
from fdcore.guidance.open_meteo import quota
from fdcore.guidance.open_meteo.api import Api
from fdcore.settings import Network
from fdcore.settings.open_meteo import credit_of
from fdcore.sources.batch import SourceDown
from tests.guidance.open_meteo.server import HOUR, error, run_of

pytestmark = pytest.mark.usefixtures("clock")
RAIN = {"variables": ["precipitation"]}


def network(preset="air-quality", network=(), **guidance):
    table = {"name": "n", "preset": preset, "guidance": [{"kind": "open-meteo"} | guidance]}
    return Network.model_validate(table | dict(network))


class Puller:
    """Pulls as the store would, with the cursor kept as JSON in between."""

    def __init__(self, server, stations=2, preset="air-quality", **settings):
        self.network, self.cursor = network(preset, url=server.url, **settings), "{}"
        degrees = {"lat": np.linspace(10, 60, stations), "lon": 356.0}
        self.places = pd.DataFrame(degrees, [f"S{n}" for n in range(stations)])
        self.everything = []

    def pull(self):
        self.runs, self.warnings, self.refusals = [], [], []
        setting, cursor = self.network.guidance[0], json.loads(self.cursor)
        for batch in open_meteo.read(setting, self.network, self.places, cursor):
            self.cursor = json.dumps(json.loads(self.cursor) | batch.cursor)
            self.runs += [] if batch.runs is None else [batch.runs]
            self.everything += [] if batch.runs is None else [batch.runs]
            self.warnings += batch.warnings
            self.refusals += filter(None, [batch.refusal])
        return self

    def references(self, variable="precipitation"):
        times = [runs["run"].values for runs in self.everything if variable in runs]
        return pd.DatetimeIndex(np.unique(np.concatenate(times)))

    def assert_nothing_leaks(self, server):
        for runs in self.everything:
            for values in runs.values():
                newest = run_of(values.max(["lead", "station"]).values)
                assert (newest + server.publication <= runs["usable"].values).all()


def test_one_line_gives_the_presets_services_at_each_station(server):
    puller = Puller(server).pull()
    weather, cams, *history = puller.runs
    assert list(cams) == ["pm2_5"]
    assert (cams["pm2_5"].units, weather["wind_speed_10m"].units) == ("ug m-3", "m s-1")
    assert weather["shortwave_radiation"].cell_methods == "time: mean"
    for runs in (weather, cams):
        assert runs["run"].values == pd.Timestamp("2026-09-10 12:00")
        assert runs["usable"].values == pd.Timestamp("2026-09-10 12:20")
        assert runs["lead"][0] == pd.Timedelta(0)  # none of the stitched hours before it
    np.testing.assert_allclose(cams["pm2_5"].sel(station=["S0", "S1"])[0, 5] % 1, [0.1, 0.6], 0.01)
    assert all("longitude=-4.0,-4.0&" in request for request in server.requests)

    assert not any("pm2_5" in runs for runs in history)
    assert len(server.asked("air-quality")) == 1
    assert "no archive of past CAMS" in puller.warnings[1]
    assert len(puller.references()) == pytest.approx(4 * 365, abs=2)
    assert "non-commercial" in puller.warnings[0]
    assert puller.pull().warnings == []


@pytest.mark.parametrize(
    ("preset", "settings", "horizon"),
    [
        ("air-quality", {}, "24h"),
        ("waves", {}, "48h"),
        ("solar", {"model": "icon_seamless", "delay": "1h"}, "96h"),
        ("solar", {"model": "icon_global"}, "24h"),
    ],
)
def test_every_origin_has_its_whole_horizon_and_nothing_too_new(
    server, clock, preset, settings, horizon
):
    puller = Puller(server, 2, preset, backfill="4d", network={"horizon": horizon}, **settings)
    for pause in ("0h", "1h", "5h", "2D", "1h"):
        clock.advance(pause)
        puller.pull()
    puller.assert_nothing_leaks(server)
    name = puller.network.guidance[0].variables[0]
    known = pd.concat(
        runs[name].isel(station=0).to_dataframe().dropna().reset_index()
        for runs in puller.everything
        if name in runs
    )
    times = known["run"] + known["lead"]
    for origin in pd.date_range("2026-09-07 06:00", "2026-09-12 19:00", freq="h"):
        wanted = pd.date_range(origin, origin + pd.Timedelta(horizon), freq="h")
        assert wanted.isin(times[known["usable"] <= origin]).all(), origin


def test_a_horizon_beyond_the_seventh_previous_day_is_backfilled_only_so_far(server):
    puller = Puller(server, backfill="3d", network={"horizon": "14d"}, **RAIN).pull()
    assert puller.runs[1]["lead"][-1] == 162 * HOUR
    puller.assert_nothing_leaks(server)


def test_an_unchanged_reply_is_no_new_run_and_costs_three_calls(server, clock):
    puller = Puller(server, 30, backfill="0d", **RAIN).pull()
    for hour in range(13, 24):
        clock.advance("1h")
        is_new = hour in (17, 23)
        assert len(puller.pull().runs) == is_new
        assert server.spent(60) == 3 + 30 * is_new
    assert list(puller.references().hour) == [12, 17, 23]


def test_a_change_at_a_place_that_is_not_probed_is_found_within_half_a_day(server, clock):
    server.covered = lambda lat: not 11 < lat < 20
    puller = Puller(server, 10, backfill="0d", **RAIN).pull()
    assert "no values at S1;" in puller.warnings[-1]
    server.covered = lambda lat: True
    for hours, runs in ((1, 0), (12, 1), (13, 0)):
        clock.advance(hours * HOUR)
        server.publication += hours * HOUR  # the model has stopped
        assert len(puller.pull().runs) == runs


def test_a_named_model_is_stored_by_its_own_runs_and_asked_only_when_it_has_a_new_one(
    server, clock
):
    puller = Puller(server, model="ecmwf_ifs025", backfill="2d", **RAIN).pull()
    assert list(puller.references()) == list(
        pd.date_range(end="2026-09-10 06:00", periods=7, freq="6h")
    )
    for runs in puller.runs:
        assert (run_of(runs["precipitation"][0, 1:].values) == runs["run"].values).all()
    clock.advance("4h 45min")  # published five minutes ago, so some servers lack it
    assert (puller.pull().runs, server.spent(60)) == ([], 0)
    clock.advance("10min")
    (runs,) = puller.pull().runs
    assert runs["run"].values == pd.Timestamp("2026-09-10 12:00")
    assert runs["usable"].values == pd.Timestamp("2026-09-10 17:15")


def test_a_model_that_is_published_later_than_its_delay_says_does_not_leak(server):
    server.publication = 11 * HOUR
    puller = Puller(server, model="ecmwf_ifs025", delay="2h", backfill="2d", **RAIN).pull()
    assert len(puller.runs) > 4
    puller.assert_nothing_leaks(server)


def test_previous_days_stand_in_for_hindcasts_and_for_single_runs_that_are_missing(server, clock):
    clock.seconds = pd.Timestamp("2026-04-03 12:20").timestamp()
    puller = Puller(server, model="ecmwf_ifs025", backfill="9d", **RAIN).pull()
    assert not server.asked("run=2026-0(3|4-01)")
    assert puller.references()[0] == pd.Timestamp("2026-03-25 18:00")
    clock.advance("20D")
    server.missing_runs = set(pd.date_range("2026-04-01", "2026-04-22", freq="6h"))
    before = len(server.requests)
    assert puller.pull().warnings == []
    assert len(server.requests) - before < 14
    assert pd.Timestamp("2026-04-16") in puller.references()
    puller.assert_nothing_leaks(server)


def test_a_server_that_ignores_the_run_is_not_believed(server):
    times = [f"2026-09-10T{hour}:00" for hour in (10, 11)]
    hourly = {"hourly": {"time": times, "precipitation": [1, 1]}}
    reply = {"latitude": 1, "utc_offset_seconds": 0, "hourly_units": {"precipitation": "mm"}}
    server.fail("run=", (200, reply | hourly))
    puller = Puller(server, 1, model="ecmwf_ifs025", **RAIN).pull()
    assert len(puller.runs) == 1
    assert "it sends another" in puller.warnings[-1]


def test_a_backfill_is_spread_over_pulls_newest_first_and_never_waits(server, clock):
    puller = Puller(server, 130, "water-flow", backfill="30d", network={"horizon": "72h"})
    for _ in range(3):
        puller.pull()
        assert server.spent(60) <= 480
        clock.advance("1h")
    assert (server.refused, clock.slept) == (0, 0)
    assert "until" not in puller.cursor
    history = [runs for runs in puller.everything if runs.sizes["run"] > 1]
    assert (np.diff([runs["run"].values[0] for runs in history]) <= np.timedelta64(0)).all()
    counts = sum(runs["precipitation"][:, 0].count() for runs in history)
    assert counts == 130 * 118  # each station has each run once


def test_networks_share_the_limits_and_a_backfill_leaves_room_for_new_runs(server, clock):
    earlier = Api(network(url=server.url).guidance[0]).quota
    for _ in range(10):
        assert earlier.spend(499, backfill=False) == 0
        clock.advance("1h")
    puller = Puller(server, 6, backfill="9d", **RAIN).pull()
    assert (len(puller.runs), server.spent()) == (1, 6)
    clock.advance("1D")
    assert puller.pull().references()[0] == pd.Timestamp("2026-09-02")


@pytest.mark.parametrize("seconds", quota.FREE)
def test_the_ledger_holds_each_limit(clock, seconds):
    start, limit = clock.seconds, quota.FREE[seconds]
    for _ in range(10):
        assert quota.Quota("a", {seconds: limit}).spend(limit / 10, backfill=False) == 0
        clock.advance(pd.Timedelta(seconds=seconds // 20))
    wait = quota.Quota("a", {seconds: limit}).spend(1, backfill=False)
    assert start + seconds <= clock.seconds + wait <= start + seconds * 1.05


def test_a_network_too_large_for_a_minute_waits_and_is_fetched_less_often(server, clock):
    puller = Puller(server, 700, backfill="0d", **RAIN).pull()
    assert puller.runs[0]["precipitation"].notnull().all()
    assert (puller.runs[0].sizes["station"], server.refused) == (700, 0)
    assert 59 < clock.slept < 62
    clock.advance("1h")
    assert (puller.pull().runs, server.spent(60)) == ([], 0)


def test_a_daily_limit_that_others_used_up_is_left_alone_until_tomorrow(server, clock):
    server.calls.append((clock.seconds - 23 * 3600, 10_000))
    puller = Puller(server, backfill="0d")
    for problem in ("Daily API request limit exceeded", "rate limit was reached"):
        with pytest.raises(SourceDown, match=problem):
            puller.pull()
        clock.advance("6h")
    assert len(server.requests) == 1
    assert len(puller.pull().runs) == 2


@pytest.mark.parametrize(
    "fault", [error(503, "The service is overloaded"), error(429, "Too many concurrent requests")]
)
def test_a_passing_fault_is_tried_again_and_a_dead_service_costs_only_its_own_part(server, fault):
    server.fail("forecast", fault, times=2)
    server.fail("air-quality", (503, fault[1]))
    puller = Puller(server, backfill="2d").pull()
    assert ["precipitation" in runs for runs in puller.runs] == [True, True]
    assert "air-quality: HTTP 503" in puller.warnings[-1]
    assert puller.refusals == []


def test_an_archive_that_refuses_is_asked_once_a_day(server, clock):
    server.fail("previous_day", error(403, "Not in this plan"), times=1)
    puller = Puller(server, backfill="5d", **RAIN).pull()
    assert "Professional plan" in puller.warnings[-1]
    clock.advance("1h")
    assert (puller.pull().warnings, len(server.asked("previous_day"))) == ([], 1)
    clock.advance("1D")
    assert puller.pull().references()[0] == pd.Timestamp("2026-09-05 18:00")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"variables": ["wind_sped"]}, "unknown name wind_sped"),
        ({"model": "ifs"}, "unknown name ifs"),
    ],
)
def test_a_wrong_name_is_refused(server, settings, cause):
    (refusal,) = Puller(server, **settings).pull().refusals
    assert cause in refusal


def test_a_refusal_of_settings_that_have_worked_is_an_outage(server, clock):
    puller = Puller(server, backfill="0d", **RAIN).pull()
    server.fail(".", error(400, "Data corrupted"))
    clock.advance("6h")
    with pytest.raises(SourceDown, match="Data corrupted"):
        puller.pull()


def test_stations_need_places_that_the_model_covers(server):
    puller = Puller(server, **RAIN)
    server.covered = lambda lat: False
    assert "no values of precipitation" in puller.pull().refusals[0]
    puller.places[:] = np.nan
    assert "none for S0 and S1; list them with lat and lon" in puller.pull().refusals[0]
    assert len(server.requests) == 1


def test_the_key_is_sent_and_shown_nowhere(server, monkeypatch, caplog, tmp_path):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("MY_KEY", "s3cr3t")
    server.key = "s3cr3t"
    puller = Puller(server, key_env="MY_KEY", backfill="2d", **RAIN).pull()
    assert (len(puller.runs), puller.warnings) == (2, [])
    server.key = "another"
    (refusal,) = Puller(server, key_env="MY_KEY", **RAIN).pull().refusals
    assert "check MY_KEY" in refusal
    assert "apikey=***" in caplog.text
    stored = [f"{path} {path.read_text()}" for path in tmp_path.rglob("*.json")]
    assert "s3cr3t" not in str([refusal, caplog.text, puller.cursor, stored])


def test_a_key_chooses_the_customers_hosts_and_is_not_given_to_another_server(monkeypatch):
    def api(**settings):
        with closing(Api(network(**settings).guidance[0])) as made:
            return made

    assert api().origin("marine") == "https://marine-api.open-meteo.com"
    monkeypatch.setenv("OPEN_METEO_API_KEY", "k")
    assert api().origin("single-runs") == "https://customer-single-runs-api.open-meteo.com"
    assert api(url="http://127.0.0.1:1").key == ""
    with pytest.raises(InputError, match="UNSET_KEY is not set"):
        api(key_env="UNSET_KEY")


def test_calls_are_not_made_where_they_cannot_be_counted(server, tmp_path):
    (tmp_path / "state").write_text("")
    with pytest.raises(SourceDown, match="set XDG_STATE_HOME"):
        Puller(server).pull()
    assert server.requests == []


def test_presets_ask_for_what_the_network_forecasts():
    variables = {"PM2_5": {}, "ozono": {"units": "ppb"}, "no2": {"role": "covariate"}}
    (air,) = network(network={"variables": variables | {"pm10": {"units": "1"}}}).guidance
    assert air.forecasts == {"PM2_5": "pm2_5", "ozono": "ozone"}
    assert air.services["air-quality"] == ["pm2_5", "ozone"]
    assert "Copernicus" in credit_of([air])
    assert list(network("waves").guidance[0].services) == ["marine", "weather"]
    assert network("solar").guidance[0].forecasts == {"ghi": "shortwave_radiation"}
    assert network(service="weather").guidance[0].forecasts == {}
    assert network(model="cams_europe").guidance[0].services == {"air-quality": ["pm2_5"]}
    assert "wave_height" in network("solar", service="marine").guidance[0].variables
    assert credit_of([]) is None


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"model": "era5"}, "after the event"),
        ({"model": "icon_eu,gfs_global"}, "one model"),
        ({"variables": ["rain&past_days=9"]}, "plain hourly variable"),
        ({"variables": ["rain_previous_day1"]}, "plain hourly variable"),
        ({"service": "air-quality"}, "say what to ask for"),
        ({"service": ["sea"]}, "'weather', 'marine' or 'air-quality'"),
    ],
)
def test_a_setting_that_cannot_be_right_is_refused_before_any_request(settings, cause):
    with pytest.raises(ValueError, match=cause):
        network("solar", **settings)
