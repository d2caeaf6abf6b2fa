import json

import numpy as np
import pandas as pd
import pytest

from fdcore.guidance.open_meteo.api import Api, Refused
from fdcore.settings.open_meteo import OpenMeteoGuidance
from fdcore.sources.web.client import RequestFailed
from fdcore.units import convert


@pytest.fixture
def replay(shared, server):
    def ask(name, keys, places=1, status=200, edit=lambda body: body):
        body = (shared / "data/responses/open-meteo" / name).read_bytes()
        server.faults = [[".", (status, edit(body)), 9]]
        api = Api(OpenMeteoGuidance(kind="open-meteo", url=server.url, variables=("rain",)))
        points = np.array([[n, 50.0, n] for n in range(places)])
        try:
            return next(api.series("weather", points, keys, 1))
        finally:
            api.close()

    return ask


def test_local_times_and_imperial_units_are_read_as_the_reply_states_them(replay, shared):
    keys = ["wind_speed_10m", "wind_gusts_10m", "wind_direction_10m", "precipitation"]
    series = replay("forecast.json", [*keys, "temperature_2m"])
    recorded = json.loads((shared / "data/responses/open-meteo/forecast.json").read_bytes())
    assert series.indexes["time"][0] == pd.Timestamp("2026-03-04 05:00")
    np.testing.assert_allclose(series[keys[0]][:, 0], recorded["hourly"][keys[0]], 1e-6)
    methods = [series[key].cell_methods for key in keys]
    assert methods == ["time: point", "time: maximum", "time: point", "time: sum"]
    assert series[keys[2]].units == "degree"
    assert convert(np.ones(1), series[keys[0]].units, "m s-1") == pytest.approx(0.44704)
    assert convert(np.ones(1), series[keys[3]].units, "mm") == pytest.approx(25.4)
    assert convert(np.full(1, 50.0), series["temperature_2m"].units, "degC") == pytest.approx(10)


def test_a_list_of_places_keeps_its_order_and_its_nulls(replay):
    series = replay(
        "single_run_multi_location.trimmed.json", ["precipitation", "temperature_2m"], 3
    )
    assert series["temperature_2m"][0].values.tolist() == [9.0, 3.5, 7.5]
    assert series["precipitation"].isnull().sum("place").values.tolist() == [3] + [0] * 11


def test_previous_days_are_series_of_their_own(replay):
    series = replay("marine_previous_runs.trimmed.json", ["wave_height_previous_day3"])
    (values,) = series.values()
    assert (values.long_name, values.units) == ("Significant wave height", "m")
    assert values[0, 0] == np.float32(2.18)


def test_a_place_outside_the_model_has_no_values(replay):
    assert not replay("satellite_radiation_not_covered.txt", ["shortwave_radiation"]).data_vars


def test_a_refusal_gives_the_servers_reason(replay):
    with pytest.raises(Refused, match=r"unknown name bogus_model.*check `service`, `model`"):
        replay("error_invalid_model.json", ["rain"], status=400)


@pytest.mark.parametrize(
    ("keys", "places", "edit"),
    [
        (["temperature_2m"], 2, bytes),
        (["rain"], 1, bytes),
        (["temperature_2m"], 1, lambda body: body[:400]),
        (["temperature_2m"], 1, lambda body: body.replace(b"14.7,", b"")),
        (["temperature_2m"], 1, lambda body: body.replace(b"14.7", b'"warm"')),
        (["temperature_2m"], 1, lambda body: body.replace(b"T02:00", b"T03:00")),
    ],
)
def test_a_reply_that_is_not_what_was_asked_for_is_not_read(replay, keys, places, edit):
    with pytest.raises(RequestFailed, match="cannot be read"):
        replay("single_run.json", keys, places, edit=edit)
