import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from fdcore.blend.copula import path_scores
from fdcore.blend.dependence import Dependence, over_variables
from fdcore.numerics.quantiles import NORMAL_SCORES

ORIGINS, LEADS = 400, 12
TIMES = pd.date_range("2024", periods=ORIGINS * LEADS, freq="h").values.reshape(ORIGINS, LEADS)


def errors_with(correlation, seed=0):
    """Standard normal, ``(origin, lead, series)``, and an AR(1) of 0.8 over the leads."""
    noise = np.random.default_rng(seed).normal(size=(ORIGINS, LEADS + 30, len(correlation)))
    return lfilter([0.6], [1, -0.8], noise, axis=1)[:, 30:] @ np.linalg.cholesky(correlation).T


def learned(errors):
    stations = np.array([f"S{number}" for number in range(errors.shape[-1])])
    quantiles = np.broadcast_to(NORMAL_SCORES, (*errors.shape, len(NORMAL_SCORES)))
    return Dependence.fit(quantiles, errors, TIMES, stations), path_scores(errors, seed=0)


@pytest.mark.parametrize("stations", [3, 30])
def test_paths_spread_as_the_simulated_mean_over_leads_and_stations_does(stations):
    places = np.linspace(0, 2, stations)
    correlation = 0.3 * np.eye(stations) + 0.7 * np.exp(-abs(places - places[:, None]))
    errors = errors_with(correlation)
    errors[np.random.default_rng(1).random(errors.shape) < 0.15] = np.nan
    dependence, scores = learned(errors)
    paths = dependence.over_stations(scores, dependence.stations)
    over_leads = (0.8 ** abs(np.arange(LEADS) - np.arange(LEADS)[:, None])).mean()
    expected = np.sqrt(over_leads * correlation.mean())
    assert paths.mean(axis=(0, 1)).std() == pytest.approx(expected, rel=0.1)
    found = np.corrcoef(paths.swapaxes(0, 1).reshape(stations, -1))
    assert abs(found - correlation).mean() < 0.06
    np.testing.assert_array_equal(np.sort(paths[:, -1]), np.sort(scores))


@pytest.mark.parametrize("correlation", [-0.6, 0, 0.8])
def test_two_variables_stay_low_together_as_often_as_in_simulation(correlation):
    matrix = [[1, correlation], [correlation, 1]]
    errors = errors_with(np.kron(matrix, np.eye(4)))
    dependences, scores = zip(learned(errors[..., :4]), learned(errors[..., 4:]), strict=True)
    first, second = over_variables(scores, dependences)
    assert np.corrcoef(first.ravel(), second.ravel())[0, 1] == pytest.approx(correlation, abs=0.1)
    expected = ((errors[:, :4, :4] < 0.8) & (errors[:, :4, 4:] < 0.8)).all(axis=1).mean()
    found = ((first[:4] < 0.8) & (second[:4] < 0.8)).all(axis=0).mean()
    assert found == pytest.approx(expected, abs=0.05)
