import dataclasses

import numpy as np

from fdcore.outlook.exceedances import threshold_alerts
from fdcore.outlook.summary import answer
from tests.products.runs import network, with_settings


def with_chances(run, chances, medians=(1, 2, 3, 9, 4, 0)):
    """The run in which only station 007 has any chance of crossing ``high``."""
    forecast = run.forecasts["pm25"].copy(deep=True)
    forecast["exceed"].values[:] = 0
    cell = {"threshold": "high", "station": "007"}
    forecast["exceed"].loc[cell] = chances
    forecast["threshold_quantiles"].loc[cell] = np.array(medians)[:, None]
    return dataclasses.replace(run, forecasts={"pm25": forecast})


def test_an_alert_spans_the_leads_that_are_likely_to_cross(run):
    (alert,) = threshold_alerts(with_chances(run, [0.1, 0.5, 0.8, 0.6, 0.49, np.nan]))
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


def test_an_unlikely_crossing_raises_nothing_and_the_answer_gives_its_chance(run):
    calm = with_chances(run, [0.49] * 6)
    assert threshold_alerts(calm) == []
    assert answer(calm, "pm25", [])[0] == (
        "PM2.5 is not expected to be above 20 µg/m³: the highest chance is 49 %."
    )


def test_the_answer_says_where_when_and_how_sure(run):
    bad = with_chances(run, [0.1, 0.95, 0.8, 0.6, 0.4, 0.1])
    crossing, peak = answer(bad, "pm25", threshold_alerts(bad))
    assert crossing == (
        "PM2.5 is very likely to be above 20 µg/m³ at station 007, starting Sun 21 Jan 03:00."
    )
    assert peak.startswith("It is highest at 东四 on Sun 21 Jan")


def test_the_worst_of_a_lower_threshold_is_the_lowest(run):
    feared = network(variables={"pm25": {"thresholds": [{"name": "high", "below": 20}]}})
    low = with_settings(with_chances(run, [0, 1, 1, 1, 0, 0]), variables=feared.variables)
    (alert,) = threshold_alerts(low)
    assert (alert["direction"], alert["peak_value"]) == ("below", 2)
    assert "lowest" in answer(low, "pm25", [alert])[1]
    assert "东四" not in answer(low, "pm25", [alert])[1]


def test_a_simulated_alert_says_so(run):
    alerts = threshold_alerts(with_settings(run, simulated=True))
    assert alerts and all(a["simulated"] and a["message"].startswith("SIMULATED") for a in alerts)
