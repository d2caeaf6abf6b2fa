import json

import numpy as np

from fdcore.outlook.summary import summarise
from fdcore.products.json_files import write_alerts
from tests.products.runs import changed, network, with_settings


def with_chances(run, chances, medians=(1, 2, 3, 9, 4, 0)):
    """The run in which only station 007 has any chance of crossing ``high``."""
    forecast = run.forecasts["pm25"].copy(deep=True)
    forecast["exceed"].values[:] = 0
    cell = {"threshold": "high", "station": "007"}
    forecast["exceed"].loc[cell] = chances
    forecast["threshold_quantiles"].loc[cell] = np.array(medians)[:, None]
    readings = run.readings.copy(deep=True)
    readings["pm25"].values[-1, 0] = 10
    return changed(run, forecasts={"pm25": forecast}, readings=readings)


def alerts_of(run, folder):
    write_alerts(run, folder / "alerts.json")
    return json.loads((folder / "alerts.json").read_text("utf-8"))


def summary_of(run):
    return summarise(run, "pm25", run.network.formatter())


def test_an_alert_spans_the_leads_that_are_likely_to_cross(run, tmp_path):
    (alert,) = alerts_of(with_chances(run, [0.1, 0.5, 0.8, 0.6, 0.49, np.nan]), tmp_path)
    assert alert == {
        "id": None,  # only the ledger gives one
        "station": "007",
        "variable": "pm25",
        "kind": "threshold",
        "raised": "2024-01-21T00:00:00Z",
        "threshold": "high",
        "direction": "above",
        "level": 20,
        "over": "1h",
        "units": "ug m-3",
        "probability": 0.8,
        "start": "2024-01-21T02:00:00Z",
        "end": "2024-01-21T04:00:00Z",
        "peak": "2024-01-21T04:00:00Z",
        "peak_value": 9,
        "simulated": False,
        "state": "expected",
        "place": "measured",
        "warn_at": 0.5,
        "spells": [{key: alert[key] for key in ("start", "end", "peak", "peak_value")}],
        "reading": None,
        "trust": "good",
        "acknowledged": None,
        "message": "PM2.5 at 007 is likely to be above 20 µg/m³ from Sun 21 Jan 03:00 "
        "(Europe/Madrid, UTC+01:00); the chance reaches 80 %. "
        "That is one spell, to Sun 21 Jan 05:00. The place is measured.",
    }


def test_an_unlikely_crossing_raises_nothing_and_the_summary_gives_its_chance(run):
    calm = with_chances(run, [0.49] * 6)
    assert calm.exceedances == []
    assert summary_of(calm)[0] == (
        "PM2.5 is not expected to be above 20 µg/m³: the highest chance is 49 %."
    )


def test_the_summary_says_where_when_and_how_sure(run):
    bad = with_chances(run, [0.1, 0.95, 0.8, 0.6, 0.4, 0.1])
    crossing, peak = summary_of(bad)
    assert crossing == (
        "PM2.5 is very likely to be above 20 µg/m³ at station 007, starting Sun 21 Jan 03:00."
    )
    assert peak.startswith("It is highest at 东四 on Sun 21 Jan")


def test_the_worst_of_a_lower_threshold_is_the_lowest(run, tmp_path):
    floor = network(variables={"pm25": {"thresholds": [{"name": "high", "below": 20}]}})
    low = with_settings(with_chances(run, [0, 1, 1, 1, 0, 0]), variables=floor.variables)
    (alert,) = (each for each in alerts_of(low, tmp_path) if each["spells"])
    assert (alert["direction"], alert["peak_value"]) == ("below", 2)
    assert "lowest" in summary_of(low)[-1]
    assert "东四" not in summary_of(low)[-1]


def test_a_simulated_alert_says_so(run, tmp_path):
    alerts = alerts_of(with_settings(run, simulated=True), tmp_path)
    assert alerts and all(a["simulated"] and a["message"].startswith("SIMULATED") for a in alerts)


def test_two_peaks_are_told_from_one_long_episode(run, tmp_path):
    twice = with_chances(run, [0.9, 0.6, 0.1, 0.1, 0.7, 0.2])
    (alert,) = alerts_of(twice, tmp_path)
    assert [(s["start"][11:13], s["end"][11:13], s["peak_value"]) for s in alert["spells"]] == [
        ("01", "02", 2),
        ("05", "05", 4),
    ]
    assert "2 separate spells: Sun 21 Jan 02:00 to Sun 21 Jan 03:00 and" in alert["message"]
    assert "2 separate spells, the second from Sun 21 Jan 06:00" in summary_of(twice)[1]


def limited(run, **threshold):
    thresholds = [{"name": "high", "above": 20} | threshold]
    return with_settings(
        run, variables=network(variables={"pm25": {"thresholds": thresholds}}).variables
    )


def test_warn_at_decides_the_alert_and_the_words_stay_true(run):
    keen = limited(with_chances(run, [0.35] * 6), warn_at=0.3)
    assert summary_of(keen)[0].startswith("PM2.5 may be above 20 µg/m³ at station 007")
    strict = limited(with_chances(run, [0.7] * 6), warn_at=0.9)
    assert strict.exceedances == [] and "not expected" not in summary_of(strict)[0]


def test_a_reading_above_the_limit_is_an_alert_whatever_the_forecast(run, tmp_path):
    alerts = alerts_of(changed(with_chances(run, [0] * 6), readings=run.readings), tmp_path)
    assert [(a["station"], a["state"], a["reading"]["value"]) for a in alerts] == [
        ("东四", "already", 100)
    ]


def test_a_peak_beside_a_running_mean_says_its_own_averaging_time(run):
    crossing, peak = summary_of(limited(with_chances(run, [0.1] * 6), above=900, over="24h"))
    assert "as a mean over 24h" in crossing and peak.startswith("Over 1 hour, it is highest")


def test_an_estimated_place_says_so_and_can_be_left_out(run, tmp_path):
    bad = with_chances(run, [0.9] * 6)
    basis = bad.forecasts["pm25"]["basis"].where(bad.readings["station"] != "007", "neighbours")
    bad = changed(bad, forecasts={"pm25": bad.forecasts["pm25"].assign(basis=basis)})
    (alert,) = alerts_of(bad, tmp_path)
    assert alert["place"] == "estimated" and "(estimated, not measured)" in summary_of(bad)[0]
    quiet = with_settings(bad, alerts=network(alerts={"measured_only": True}).alerts)
    assert quiet.exceedances == [] and "not expected" not in summary_of(quiet)[0]


def test_a_crossing_that_has_begun_is_not_announced_as_starting(run):
    going = with_chances(run, [0.9, 0.9, 0, 0, 0, 0])
    going.readings["pm25"].values[-1, 2] = 44
    assert summary_of(changed(going))[:2] == [
        "PM2.5 is already above 20 µg/m³ at station 007: 44 µg/m³ on Sun 21 Jan 01:00.",
        "It is likely to stay so through Sun 21 Jan 03:00.",
    ]
