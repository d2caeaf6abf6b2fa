import numpy as np
import pytest

from fdcore.series.transform import Transform
from tests.synthetic import as_readings, city, hourly_target


@pytest.mark.parametrize("transform", ["none", "log", "sqrt"])
def test_a_transform_is_undone_by_its_inverse(transform):
    readings = city(days=3)
    scale = Transform.fit(readings, hourly_target(transform=transform))
    back = scale.inverse(scale.transformed(readings), readings["time"].values)
    np.testing.assert_allclose(back, readings["pm25"])


def test_sunshine_at_night_shows_that_the_sun_cannot_be_trusted():
    assert Transform.fit(city(days=3), hourly_target(transform="clear_sky")).kind == "sqrt"


def test_a_station_without_a_place_borrows_the_sun_of_the_others():
    readings = (city(days=3) * 0).assign_coords(lat=("station", [np.nan, 40, 40, 40]))
    scale = Transform.fit(readings, hourly_target(transform="clear_sky"))
    assert scale.dark(readings["time"].values)[[0, 12], 0].tolist() == [True, False]


@pytest.mark.parametrize(("power", "kind"), [(0, "none"), (0.5, "sqrt"), (1, "log")])
def test_auto_finds_how_the_errors_grow_with_the_level(power, kind):
    level = 20 * np.exp(np.sin(np.arange(1440) / 200))[:, None]
    values = level + 0.1 * 20 * (level / 20) ** power * np.random.default_rng(0).normal(
        size=(1440, 2)
    )
    target = hourly_target(transform="auto", lower=-np.inf)
    assert Transform.fit(as_readings(values), target).kind == kind
    assert Transform.fit(as_readings(values - 10), target).kind == "none"
