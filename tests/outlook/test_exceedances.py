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
    return changed(run, forecasts={"pm25": forecast})


def alerts_of(run, folder):
    write_alerts(run, folder / "alerts.json")
    return json.loads((folder / "alerts.json").read_text("utf-8"))


def summary_of(run):
    return summarise(run, "pm25", run.network.formatter())


def test_an_alert_spans_the_leads_that_are_likely_to_cross(run, tmp_path):
    (alert,) = alerts_of(with_chances(run, [0.1, 0.5, 0.8, 0.6, 0.49, np.nan]), tmp_path)
    assert alert == {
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
        "message": "PM2.5 at 007 is likely to be above 20 µg/m³ from Sun 21 Jan 03:00 "
        "(Europe/Madrid, UTC+01:00); the chance reaches 80 %.",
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
    (alert,) = alerts_of(low, tmp_path)
    assert (alert["direction"], alert["peak_value"]) == ("below", 2)
    assert "lowest" in summary_of(low)[1]
    assert "东四" not in summary_of(low)[1]


def test_a_simulated_alert_says_so(run, tmp_path):
    alerts = alerts_of(with_settings(run, simulated=True), tmp_path)
    assert alerts and all(a["simulated"] and a["message"].startswith("SIMULATED") for a in alerts)
