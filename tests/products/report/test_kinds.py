import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fdcore.products.daily.tables import write_daily_json
from fdcore.products.gis.points import write_table
from fdcore.products.netcdf.forecast import write_stations
from fdcore.products.report.charts.axes import Timeline
from fdcore.products.report.charts.peak_map import peak_map
from fdcore.products.report.sections.days import bulletin
from fdcore.products.report.sections.fan import Fans
from fdcore.text.formatter import Formatter
from tests.products.report.pages import labels, report_of
from tests.products.runs import cf_complaints, network, run_of
from tests.synthetic import city


@pytest.fixture(scope="module")
def weather():
    """A wind of 0° ± 10°, and rain in one hour of ten."""
    places, random = city(days=20, stations=3)["pm25"], np.random.default_rng(0)
    wind = random.normal(0, 10, places.shape) % 360
    rain = (random.random(places.shape) < 0.1) * random.exponential(2, places.shape)
    readings = xr.Dataset(
        {
            "wind_direction": (places.dims, wind, {"units": "degree", "kind": "direction"}),
            "rain": (places.dims, rain, {"units": "mm", "kind": "sum"}),
        },
        places.coords,
    )
    variables = {"wind_direction": {}, "rain": {}}
    return run_of(
        readings,
        network(preset="weather", horizon="24h", variables=variables, grid={"resolution": "3km"}),
    )


@pytest.fixture(scope="module")
def page(weather, tmp_path_factory):
    return report_of(weather, tmp_path_factory.mktemp("weather"))


def test_a_north_wind_is_drawn_and_worded_as_an_arc_around_north(weather, page):
    assert page.warnings == []
    fans = Fans.of(weather, "wind_direction", weather.network.formatter())
    drawn = np.hstack([fans.quantiles[0].ravel(), fans.past[0, 0]])
    assert np.ptp(drawn) < 90 and {"NW", "N", "NE"} <= labels(page.image("wind_direction: S0"))
    assert re.search(r"S0 N \(\d+°\) NNW to NNE", page.text) and "N E S W N" in page.text
    assert page.html.count('<svg class="arc"') == 6


def test_rain_has_its_chance_of_none_and_its_expected_amount(weather, page, tmp_path):
    write_stations(weather, tmp_path / "stations.nc")
    write_table(weather, tmp_path / "stations.csv")
    assert cf_complaints(tmp_path / "stations.nc") == []
    for file in (xr.load_dataset(tmp_path / "stations.nc"), pd.read_csv(tmp_path / "stations.csv")):
        assert float(file["rain_chance_of_zero"].mean()) == pytest.approx(0.9, abs=0.05)
        assert float(file["rain_expected"].mean()) == pytest.approx(0.2, abs=0.1)
    assert re.search(r"Highest expected 0\.\d+ mm .*? Chance of none: [89]\d %", page.text)


def test_a_daily_step_is_labelled_with_the_day_that_it_ends():
    fmt = Formatter("en", "UTC", daily=True)
    ticks = Timeline(pd.Timestamp("2024-07-02"), pd.Timestamp("2024-07-04"), fmt).ticks(9)
    assert ticks == [(0, "Mon 1"), (0.5, "Tue 2"), (1, "Wed 3")]


def test_the_small_map_shows_the_expected_rain_and_no_highest_direction(weather, tmp_path):
    write_stations(weather, tmp_path / "stations.nc")
    assert "expected amount, at its highest" in peak_map(tmp_path, "rain", "UTC")[1]
    caption = peak_map(tmp_path, "wind_direction", "UTC", circular=True)[1]
    assert "highest" not in caption and f"{weather.times[0]:%Y %H:%M}" in caption


def test_a_day_of_rain_has_its_expected_total_and_its_chance_of_none(weather, tmp_path):
    write_daily_json(weather, tmp_path / "daily.json")
    row = json.loads((tmp_path / "daily.json").read_text())["stations"][0]
    day = slice(
        pd.Timestamp(row["date"]) + pd.Timedelta("1h"), weather.daily["rain"]["time"][0].values
    )
    fallen = float(weather.readings["rain"].sel(time=day, station="S0").sum())
    hours = weather.forecasts["rain"].swap_dims(lead="time").sel(time=day, station="S0")
    assert row["expected"] == pytest.approx(fallen + float(hours["expected"].sum()), rel=0.1)
    # The hours are independent, and nine in ten are dry.
    assert row["chance_of_zero"] == pytest.approx(
        (fallen == 0) * 0.9 ** len(hours["time"]), abs=0.1
    )
    places = bulletin(weather, weather.network.formatter()).places
    texts = [line.text for place in places if place.name == "S0" for line in place.cells[0]]
    assert f"{row['expected']:.3g} mm" in texts


def test_a_percentage_does_not_break_across_lines(page):
    assert "90\N{NO-BREAK SPACE}%" in page.html and not re.search(r"\d %", page.html)
