import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from fdcore.analyses.impact import impact
from fdcore.errors import TooLittleData
from tests.synthetic import HOUR, as_readings, city, hourly_target

DAY = 24 * HOUR
TARGET = hourly_target(cycles=("day", "week"))
FIRST = pd.Timestamp("2024-01-01")


def of_days(readings, first, last, target=TARGET, covariates=()):
    return impact(readings, target, FIRST + first * DAY, FIRST + last * DAY, covariates)


def lasting_weather(days, stations, seed):
    """Independent at each station, and still half there two days later."""
    shocks = np.random.default_rng(seed).normal(size=(days, stations))
    return lfilter([0.71], [1, -0.7], shocks, axis=0).repeat(24, axis=0)


def test_a_known_change_is_recovered_and_the_expected_never_sees_the_period():
    readings = city(days=150)
    before = of_days(readings, 120, 148)
    readings["pm25"][120 * 24 :] *= 0.5
    after = of_days(readings, 120, 148)
    np.testing.assert_array_equal(after["expected"], before["expected"])
    np.testing.assert_allclose(100 + after["change"], (100 + before["change"]) / 2)
    assert after["network_change_lower"] < -50 < after["network_change_upper"] < 0
    assert after.sizes["time"] == 28 * 24


def test_the_change_is_that_of_the_observed_steps_so_missing_nights_are_no_rise():
    hours = np.arange(70 * 24)
    values = 20 + 15 * np.sin(2 * np.pi * hours / 24)
    values[(hours >= 56 * 24) & (hours % 24 >= 12)] = np.nan
    result = of_days(as_readings(values), 56, 70)
    assert result["change"].item() == pytest.approx(0, abs=0.01)
    seen = result.dropna("time")
    np.testing.assert_allclose(seen["expected"], seen["observed"], rtol=1e-3)


def test_the_interval_covers_under_weather_that_lasts_and_is_near_the_closed_form():
    values = 50 * (1 + 0.1 * lasting_weather(428, 120, seed=0))
    result = of_days(as_readings(values), 400, 428)
    covered = (result["change_lower"] < 0) & (result["change_upper"] > 0)
    assert 0.83 <= covered.mean() <= 0.97
    # The mean of 28 days of AR(1) with ρ = 0.7; the estimated level and Student's t add a little.
    lags = np.abs(np.subtract.outer(range(28), range(28)))
    exact = 2 * 1.645 * 10 * np.sqrt((0.7**lags).mean())
    assert exact < (result["change_upper"] - result["change_lower"]).mean() < 1.25 * exact


def test_a_station_observed_for_a_day_of_the_period_has_a_wider_interval():
    values = np.tile(50 * (1 + 0.1 * lasting_weather(228, 1, seed=0)), 2)
    values[201 * 24 :, 1] = np.nan
    result = of_days(as_readings(values), 200, 228)
    whole, thin = (result["change_upper"] - result["change_lower"]).values
    assert thin > 1.5 * whole


def test_a_covariate_takes_a_windy_month_out_of_the_change():
    wind = lasting_weather(228, 2, seed=1)
    wind[200 * 24 :] = 1.5
    noise = np.random.default_rng(0).normal(0, 0.1, wind.shape)
    readings = as_readings(30 * np.exp(-0.4 * wind + noise)).assign(
        wind=(("time", "station"), wind)
    )
    blind, informed = (of_days(readings, 200, 228, covariates=c) for c in ([], ["wind"]))
    assert blind["network_change"] < -35
    assert abs(informed["network_change"]) < 5


def test_the_seasons_are_no_change_once_a_year_is_known():
    seasons = np.exp(0.5 * np.cos(2 * np.pi * np.arange(880 * 24) / 24 / 365.25))[:, None]
    readings = as_readings(30 * seasons * (1 + 0.03 * lasting_weather(880, 2, seed=2)))
    yearly = hourly_target(cycles=("day", "year"))
    assert abs(of_days(readings, 820, 880, yearly)["network_change"]) < 4
    assert "seasons" in of_days(readings, 90, 100, yearly).attrs["notes"][0]


def test_a_negative_variable_changes_by_its_difference():
    values = np.random.default_rng(0).normal(-10, 1, (70 * 24, 2))
    values[56 * 24 :] += 2
    result = of_days(as_readings(values), 56, 70, hourly_target(lower=-np.inf))
    np.testing.assert_allclose(result["change"], 20, atol=2)


def test_a_period_may_start_at_any_hour_and_last_only_hours():
    result = of_days(city(gaps=0), 50.25, 50.5)
    assert list(result.indexes["time"].hour) == [7, 8, 9, 10, 11, 12]
    assert np.isfinite(result["change_upper"]).all()


def test_unusable_stations_are_skipped_and_named():
    readings = city(days=100, stations=5)
    flow = readings["pm25"]
    flow[: 70 * 24, 0], flow[80 * 24 :, 1], flow[:, 2], flow[: 50 * 24, 3] = (
        np.nan,
        np.nan,
        0,
        np.nan,
    )
    result = of_days(readings, 80, 90)
    assert result["change_upper"].notnull().values.tolist() == [False, False, False, True, True]
    assert [note[:13] for note in result.attrs["notes"]] == [f"S{n} is skipped" for n in range(3)]


@pytest.mark.parametrize(
    ("first", "last", "words"), [(0, 9, "21 days"), (10, 20, "has 10"), (70, 80, "no readings")]
)
def test_too_little_data_says_how_much_is_needed(first, last, words):
    with pytest.raises(TooLittleData, match=words):
        of_days(city(), first, last)
