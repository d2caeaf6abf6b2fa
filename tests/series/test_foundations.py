"""The small tools that every model stands on, against pandas, pvlib and closed forms."""

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from fdcore.numerics.quantiles import NORMAL_SCORES, probability_of_crossing, value_at
from fdcore.numerics.regression import pooled_ridge
from fdcore.numerics.solar import clear_sky, cos_zenith
from fdcore.series.calendar import Calendar
from fdcore.series.rolling import PastMeans, last_observed
from fdcore.series.transform import Transform
from tests.synthetic import HOUR, city, hourly_target


@settings(max_examples=25, derandomize=True, deadline=None)
@given(seed=st.integers(0, 999), window=st.integers(1, 60), period=st.integers(1, 7))
def test_past_means_are_pandas_rolling_means_of_like_times(seed, window, period):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((50, 2)) < 0.3, np.nan, rng.normal(size=(50, 2)))
    rows = np.arange(50)
    like = pd.DataFrame(np.where((rows % period == 0)[:, None], values, np.nan))
    means = PastMeans(values, rows % period).mean(rows, np.array(0), window)
    np.testing.assert_allclose(means, like.rolling(window, min_periods=1).mean(), atol=1e-12)
    np.testing.assert_array_equal(last_observed(values)[0], pd.DataFrame(values).ffill())


@pytest.mark.parametrize("place", [(-15.8, -47.9), (69.6, 18.9), (-17.7, 179.9)])
def test_the_sun_stands_where_pvlib_has_it(place):
    times = pd.date_range("2024-01-01", "2025-01-01", freq="37h")
    theirs = pvlib.solarposition.get_solarposition(times.tz_localize("UTC"), *place)["zenith"]
    ours = cos_zenith(times.to_numpy(), *np.array(place)[:, None])[:, 0]
    np.testing.assert_allclose(np.degrees(np.arccos(ours)), theirs, atol=0.03)


def test_an_hours_clear_sky_is_the_mean_of_pvlibs_over_the_hour_before():
    minutes = pd.date_range("2024-03-01 00:00:30", periods=1440, freq="1min", tz="UTC")
    zenith = pvlib.solarposition.get_solarposition(minutes, 40, -3)["zenith"]
    theirs = pvlib.clearsky.haurwitz(zenith)["ghi"].resample("1h", label="right").mean()
    ours = clear_sky(theirs.index.tz_localize(None).to_numpy(), HOUR, np.r_[40.0], np.r_[-3.0])
    np.testing.assert_allclose(ours[:, 0], theirs, atol=1.5)


def test_the_calendar_follows_local_clocks_and_holidays():
    utc = ["2024-03-30T08:00", "2024-03-31T07:00", "2024-05-01T22:00", "2024-05-01T23:00"]
    target = hourly_target(timezone="Europe/Madrid", country="ES")
    calendar = Calendar.of(np.array(utc, dtype="datetime64[ns]"), target)
    assert calendar.slot.tolist() == [8, 8, 23, 0]
    assert calendar.holiday.tolist() == [False, False, True, False]
    assert calendar.day.tolist() == [5, 6, 6, 3]


@pytest.mark.parametrize("transform", ["none", "log", "sqrt"])
def test_a_scale_is_undone_by_its_inverse(transform):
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


@pytest.mark.parametrize("level", [-4.0, 9.0, 10.0, 17.0])
def test_chances_from_a_normals_quantiles_are_the_normals(level):
    quantiles = 10 + 3 * NORMAL_SCORES
    assert probability_of_crossing(quantiles, level, False) == pytest.approx(norm.sf(level, 10, 3))
    assert probability_of_crossing(quantiles, level, True) == pytest.approx(norm.cdf(level, 10, 3))
    assert value_at(quantiles, np.array([(level - 10) / 3])) == pytest.approx(level)


def test_pooling_runs_from_each_stations_own_fit_to_the_networks():
    rng = np.random.default_rng(0)
    terms, values = rng.normal(size=(3, 80, 2)), rng.normal(size=(3, 80))
    own = [np.linalg.lstsq(x, y)[0] for x, y in zip(terms, values, strict=True)]
    network = np.linalg.lstsq(terms.reshape(-1, 2), values.ravel())[0]
    np.testing.assert_allclose(pooled_ridge(terms, values, np.ones((3, 80)), 0, 0), own, atol=1e-5)
    pooled = pooled_ridge(terms, values, np.ones((3, 80)), 1e6, 0)
    np.testing.assert_allclose(pooled, [network] * 3, atol=1e-5)
