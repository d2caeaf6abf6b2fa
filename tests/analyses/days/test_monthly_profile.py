import numpy as np
import pandas as pd
import pytest
import xarray as xr

from benchmarks.profile import score
from fdcore.analyses.days.monthly_profile import METHODS, next_profile
from fdcore.errors import TooLittleData
from fdcore.numerics.solar import clear_sky
from tests.synthetic import HOUR, as_readings, city, hourly_target

TARGET = hourly_target(timezone="Europe/Madrid", cycles=("day", "year"))


def test_on_real_sunshine_it_beats_both_baselines_and_its_band_covers(shared):
    scores = score("solar", "seasonal")
    assert scores["ratio"] <= 0.85
    assert 0.90 <= scores["cover_95"] <= 0.99


@pytest.mark.parametrize("step", ["15min", "1h"])
def test_hours_are_those_of_the_stamps_on_the_local_clock_in_winter_and_summer(step):
    times = pd.date_range("2024-01-01", "2024-06-20", freq=step, tz="UTC")
    readings = as_readings(10 + times.tz_convert("Europe/Madrid").hour, times.freq, "2024-01-01")
    result = next_profile(
        readings, hourly_target(step=pd.Timedelta(step), timezone="Europe/Madrid")
    )
    assert result.attrs["month"] == "2024-07"
    np.testing.assert_allclose(result["profile"][0], 10 + np.arange(24))


def test_a_step_of_three_hours_stands_for_each_hour_it_covers():
    readings = as_readings(np.tile(np.arange(1, 9), 100), 3 * HOUR, "2024-01-01 03:00")
    result = next_profile(readings, hourly_target(step=3 * HOUR))
    np.testing.assert_allclose(result["profile"][0, :7], [8, 1, 1, 1, 2, 2, 2])


@pytest.mark.parametrize("method", METHODS)
def test_nothing_after_the_issue_time_is_seen_and_the_bands_nest(method):
    readings, at = city(days=200, stations=2), pd.Timestamp("2024-06-15")
    result = next_profile(readings, TARGET, at, method)
    spoiled = readings.where(readings["time"] <= at, 999)
    xr.testing.assert_identical(result, next_profile(spoiled, TARGET, at, method))
    lower, upper = (result[bound].transpose("level", ...).values for bound in ("lower", "upper"))
    assert (np.diff([lower[1], lower[0], result["profile"], upper[0], upper[1]], axis=0) >= 0).all()
    assert lower.min() >= 0 and (upper > lower).all()


@pytest.mark.parametrize(
    ("at", "month"),
    [("2024-03-31 21:59", "2024-04"), ("2024-03-31 22:00", "2024-05"), (None, "2024-04")],
)
def test_the_month_is_the_local_one_after_the_issue_times(at, month):
    readings = city(days=100, stations=1).sel(time=slice("2024-03-31 22:00"))  # local midnight
    assert next_profile(readings, TARGET, at and pd.Timestamp(at)).attrs["month"] == month


def test_the_lengthening_day_is_foreseen_from_three_months_with_empty_nights():
    readings = as_readings(np.zeros(24 * 121))
    times, lat, lon = (readings[name].values for name in ("time", "lat", "lon"))
    light = 0.7 * clear_sky(times, HOUR, lat, lon)
    readings["pm25"][:] = np.where(light > 0, light, np.nan)
    target = hourly_target(transform="clear_sky", cycles=("day", "year"))
    result = next_profile(readings, target, pd.Timestamp("2024-03-31 23:00"))
    april = pd.Series(light[:, 0], times)["2024-04":"2024-04"]
    expected = april.groupby(april.index.hour).mean()
    np.testing.assert_allclose(result["profile"][0, 9:17], expected[9:17], rtol=0.06)
    assert (result["upper"][0, :, :4] == 0).all()


def test_a_station_without_enough_months_is_skipped_and_named():
    readings = city(days=130, stations=3)
    readings["pm25"][24 * 40 :, 1] = np.nan
    result = next_profile(readings, TARGET)
    assert result["profile"].notnull().all("hour").values.tolist() == [True, False, True]
    assert result.attrs["notes"][0].startswith("skipped S1: it needs 3 months")
    with pytest.raises(TooLittleData, match=r"needs 4 months .* and has 3"):
        next_profile(readings, TARGET, pd.Timestamp("2024-03-20"), "paper")
