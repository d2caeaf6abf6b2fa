"""What must hold for every filler in the table."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fdcore.errors import InputError, TooLittleData
from fdcore.impute import FILLERS, fill_gaps
from fdcore.numerics.solar import clear_sky
from fdcore.series.transform import Transform
from tests.synthetic import HOUR, as_readings, city, hourly_target

QUICK = {"missforest": {"trees": 20, "rounds": 2}, "learned": {"examples": 600}}
every_filler = pytest.mark.parametrize("method", FILLERS)


def filled_by(method, readings, **changes):
    return fill_gaps(readings, hourly_target(**changes), method, **QUICK.get(method, {}))


def with_gaps(complete):
    """Scattered gaps, a long one, an outage of the whole network, and gaps at both ends."""
    values = complete["pm25"].values.copy()
    values[np.random.default_rng(1).random(values.shape) < 0.1] = np.nan
    values[100:130, 0] = values[200:203] = values[:2, -1] = values[-3:, 0] = np.nan
    return complete.assign(pm25=complete["pm25"].copy(data=values))


@pytest.fixture(scope="module", params=FILLERS)
def fortnight(request):
    truth = city(days=14, gaps=0)
    readings = with_gaps(truth)
    return request.param, truth["pm25"].values, readings, filled_by(request.param, readings)


def test_readings_stay_and_every_gap_is_filled_and_flagged(fortnight):
    _, truth, readings, result = fortnight
    gaps = np.isnan(readings["pm25"].values)
    np.testing.assert_array_equal(result["pm25"].values[~gaps], truth[~gaps])
    np.testing.assert_array_equal(result["pm25_filled"], gaps)
    np.testing.assert_array_equal(result["pm25_sd"] > 0, gaps)
    assert np.isfinite(result["pm25"]).all()
    assert result["pm25"].attrs["units"] == result["pm25_sd"].attrs["units"] == "ug m-3"


def test_two_weeks_are_enough_to_beat_the_mean_with_honest_intervals(fortnight):
    _, truth, _, result = fortnight
    gaps = result["pm25_filled"].values
    error = np.abs(result["pm25"].values - truth)[gaps]
    assert error.mean() < 0.7 * np.abs(truth - truth.mean(axis=0))[gaps].mean()
    assert 0.75 < np.mean(error <= 1.645 * result["pm25_sd"].values[gaps]) < 0.99


def test_the_same_seed_gives_the_same_result_and_the_input_is_untouched(fortnight):
    method, _, readings, result = fortnight
    xr.testing.assert_identical(filled_by(method, readings), result)
    xr.testing.assert_identical(readings, with_gaps(city(days=14, gaps=0)))


@every_filler
@pytest.mark.parametrize("level", [0.0, 7.0])
def test_a_constant_series_is_filled_with_its_constant(method, level):
    result = filled_by(method, with_gaps(as_readings(np.full((336, 2), level))))
    np.testing.assert_allclose(result["pm25"], level, atol=1e-3)


@every_filler
def test_one_station_without_a_place_is_filled_inside_the_physical_range(method):
    readings = with_gaps(city(days=14, stations=1, gaps=0)).drop_vars(["lat", "lon"]).clip(15, 25)
    result = filled_by(method, readings, transform="none", lower=15.0, upper=25.0)
    assert ((result["pm25"] >= 15) & (result["pm25"] <= 25)).all()


@every_filler
def test_an_empty_station_stays_empty_and_is_named(method):
    readings = city(days=14, stations=3)
    readings["pm25"][:, 1] = np.nan
    result = filled_by(method, readings)
    assert np.isnan(result["pm25"][:, 1]).all()
    assert not result["pm25_filled"][:, 1].any()
    assert np.isfinite(result["pm25"][:, [0, 2]]).all()
    assert "no readings, so left empty: S1" in result.attrs["notes"]


@every_filler
def test_sunshine_is_exactly_zero_in_the_dark(method):
    readings = city(days=14, stations=2, gaps=0)
    times = readings["time"].values
    sky = clear_sky(times, HOUR, readings["lat"].values, readings["lon"].values)
    readings = with_gaps(readings.assign(pm25=sky * readings["pm25"] / readings["pm25"].max()))
    result = filled_by(method, readings, transform="clear_sky")
    dark = Transform.fit(readings, hourly_target(transform="clear_sky")).dark(times)
    night_gaps = dark & np.isnan(readings["pm25"].values)
    assert night_gaps.any()
    assert (result["pm25"].values[night_gaps] == 0).all()
    assert (result["pm25_sd"].values[night_gaps] == 0).all()
    assert np.isfinite(result["pm25"]).all()


@every_filler
def test_a_handful_of_readings_is_filled_or_refused_in_plain_words(method):
    readings = as_readings([[1, np.nan], [np.nan, 2], [3, np.nan]])
    try:
        assert np.isfinite(filled_by(method, readings)["pm25"]).all()
    except TooLittleData:
        assert method not in ("auto", "linear")


def test_daily_readings_are_filled():
    day = pd.Timedelta(days=1)
    readings = as_readings(city(days=10)["pm25"].values, step=day)
    result = fill_gaps(readings, hourly_target(step=day, cycles=("day", "week", "year")))
    assert np.isfinite(result["pm25"]).all()
    assert not any("failed" in note for note in result.attrs["notes"])


def test_an_unknown_filler_is_answered_with_the_nearest():
    with pytest.raises(InputError, match="did you mean 'missforest'"):
        fill_gaps(city(days=2), hourly_target(), "misforest")
