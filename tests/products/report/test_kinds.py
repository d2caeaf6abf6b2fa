import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fdcore.products.gis.points import write_table
from fdcore.products.netcdf.forecast import write_stations
from fdcore.products.report.charts.axes import Timeline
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
