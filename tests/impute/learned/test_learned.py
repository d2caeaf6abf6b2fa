"""The learned filler and its parts, against closed forms and simulations."""

import numpy as np
import pytest

from fdcore.impute import fill_gaps
from fdcore.impute.learned.var import GapPosterior
from fdcore.series.rolling import fading_mean
from tests.synthetic import as_readings, city, hourly_target

COEFFICIENTS = np.array([[0.7, 0.2, 0.0], [0.0, 0.6, 0.3], [0.1, 0.0, 0.8]])
SHOCKS = 0.5 * np.eye(3) + 0.5
INNOVATION = np.hstack([np.eye(3), -COEFFICIENTS, np.zeros((3, 3))])
FORM = INNOVATION.T @ np.linalg.solve(SHOCKS, INNOVATION)


def simulated(steps):
    rng = np.random.default_rng(0)
    truth = rng.multivariate_normal(np.zeros(3), SHOCKS, steps)
    for t in range(1, steps):
        truth[t] += COEFFICIENTS @ truth[t - 1]
    return truth, np.where(rng.random(truth.shape) < 0.25, np.nan, truth)


def under_the_true_model(values):
    return GapPosterior(values, FORM[None], np.zeros(len(values), np.int64), np.ones(len(values)))


def test_the_banded_solution_is_the_gaussian_conditional():
    values = simulated(30)[1]
    response = np.linalg.inv(np.eye(90) - np.kron(np.eye(30, k=-1), COEFFICIENTS))
    covariance = response @ np.kron(np.eye(30), SHOCKS) @ response.T
    gaps = np.isnan(values).ravel()
    weights = np.linalg.solve(covariance[~gaps][:, ~gaps], covariance[~gaps][:, gaps]).T
    variance = np.diag(covariance[gaps][:, gaps] - weights @ covariance[~gaps][:, gaps])
    posterior = under_the_true_model(values)
    np.testing.assert_allclose(
        posterior.mean.ravel()[gaps], weights @ values.ravel()[~gaps], atol=1e-9
    )
    np.testing.assert_allclose(posterior.sd().ravel()[gaps] ** 2, variance)


@pytest.mark.parametrize("method", ["learned", "auto"])
def test_it_nearly_equals_the_best_possible_filler(method):
    truth, values = simulated(2000)
    target = hourly_target(transform="none", lower=-np.inf, cycles=())
    options = {"examples": 4000} if method == "learned" else {}
    result, gaps = fill_gaps(as_readings(values), target, method, **options), np.isnan(values)
    error = np.abs(result["pm25"].values - truth)[gaps]
    assert error.mean() < 1.06 * np.abs(under_the_true_model(values).mean - truth)[gaps].mean()
    assert 0.85 < np.mean(error < 1.645 * result["pm25_sd"].values[gaps]) < 0.95


@pytest.mark.parametrize("every", [1, 4])
def test_the_fading_mean_equals_its_definition(every):
    values = simulated(41)[1]
    apart = np.abs(np.arange(41)[:, None] - np.arange(41))
    weights = np.exp(-apart / every / 3) * (apart % every == 0)
    expected = weights @ np.nan_to_num(values) / (weights @ np.isfinite(values))
    np.testing.assert_allclose(fading_mean(values, 3, every), expected)


def test_a_network_of_several_groups_is_filled_from_the_neighbours():
    truth = city(days=14, stations=45, gaps=0)
    hidden = (np.arange(336)[:, None] + 7 * np.arange(45)) % 60 < 8
    readings, target = truth.where(truth["pm25"].copy(data=~hidden)), hourly_target()
    learned, line = (
        float(abs(fill_gaps(readings, target, method, **options) - truth)["pm25"].mean())
        for method, options in [("learned", {"examples": 2000}), ("linear", {})]
    )
    assert learned < 0.7 * line


def test_a_covariate_that_moves_with_the_readings_helps():
    truth = city(days=60, stations=2, gaps=0)["pm25"]
    gaps = np.random.default_rng(1).random(truth.shape) < 0.15
    readings = truth.where(~gaps).to_dataset().assign(pm10=2 * truth)
    alone, helped = (
        float(
            abs(fill_gaps(readings, hourly_target(covariates=c), "learned")["pm25"] - truth).mean()
        )
        for c in [(), ("pm10",)]
    )
    assert helped < 0.7 * alone
