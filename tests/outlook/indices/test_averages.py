import numpy as np
import pandas as pd
import pytest

from fdcore.forecaster import paths_of
from fdcore.numerics.quantiles import LEVELS, MEDIAN
from fdcore.outlook.indices.averages import average_quantiles, nowcast
from fdcore.outlook.indices.choice import terms_of
from fdcore.settings.index import shipped_index
from tests.products.runs import network, run_of, small_run
from tests.synthetic import city


def by_the_epas_steps(hours):
    newest_first = [(ago, c) for ago, c in enumerate(hours[::-1]) if np.isfinite(c)]
    low, high = min(c for _, c in newest_first), max(c for _, c in newest_first)
    weight = max(1 - (high - low) / high, 0.5)
    return sum(c * weight**k for k, c in newest_first) / sum(weight**k for k, _ in newest_first)


def averaged(run, index):
    (term,), _ = terms_of(shipped_index(index), run.network)
    return average_quantiles(term, run.forecasters["pm25"], run.forecasts["pm25"], run.readings)


@pytest.mark.parametrize("spread", [0.1, 1.0])
def test_nowcast_follows_the_epas_steps_through_gaps(spread):
    rng = np.random.default_rng(1)
    hours = np.where(rng.random(60) < 0.2, np.nan, rng.lognormal(3, spread, 60))
    expected = [by_the_epas_steps(hours[start : start + 12]) for start in range(49)]
    np.testing.assert_allclose(nowcast(hours), expected)


def test_nowcast_of_quarters_is_that_of_their_hours():
    quarters = np.random.default_rng(2).lognormal(3, 0.3, 49)
    expected = [by_the_epas_steps(quarters[k : k + 48].reshape(12, 4).mean(1)) for k in (0, 1)]
    np.testing.assert_allclose(nowcast(quarters, per_hour=4), expected)


def test_nowcast_of_zeros_is_zero_and_of_nothing_is_unknown():
    np.testing.assert_array_equal(nowcast(np.tile([0, np.nan], (12, 1))), [[0, np.nan]])


@pytest.mark.parametrize(
    ("index", "hours", "average"), [("us_nowcast", 12, by_the_epas_steps), ("ica", 24, np.nanmean)]
)
def test_each_path_is_joined_to_the_hours_that_were_read(index, hours, average):
    run = small_run()
    forecaster = run.forecasters["pm25"]
    paths = paths_of(forecaster, run.forecasts["pm25"], forecaster.blend.calibration.path_scores)
    paths = paths[:3, 1].T
    past = run.readings["pm25"].values[3 - hours :, 1]  # it ends in a gap
    expected = np.quantile([average(np.append(past, path)) for path in paths], LEVELS)
    np.testing.assert_allclose(averaged(run, index)[2, 1], expected, rtol=0.01)


def test_a_place_without_readings_takes_its_neighbours_past_hours():
    readings = city(days=10, stations=4, gaps=0)
    readings["pm25"].values[-20:-6] *= 10  # an episode that is over, but still in the mean
    readings["pm25"].values[:, 3] = np.nan
    first = averaged(run_of(readings, network()), "ica")[0, :, MEDIAN].values
    assert 0.9 * first[:3].min() < first[3] < 1.1 * first[:3].max()


def test_a_record_shorter_than_the_window_of_quarter_hours_is_averaged_as_it_is():
    readings = city(days=2, stations=1, gaps=0).isel(time=slice(40))
    readings["time"] = pd.date_range("2024-01-01", periods=40, freq="15min", unit="ns")
    first = averaged(run_of(readings, network(step="15min", grid={"resolution": "5km"})), "ica")
    assert first.values[0, 0, MEDIAN] == pytest.approx(readings["pm25"].values.mean(), rel=0.05)
