import numpy as np
import pytest

from fdcore.series.transform import Transform
from tests.synthetic import city, hourly_target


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
