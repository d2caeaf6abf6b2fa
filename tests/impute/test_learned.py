"""The learned filler and its parts, against closed forms and simulations."""

import numpy as np
import pytest
from scipy.signal import lfilter

from fdcore.impute import fill_gaps
from fdcore.impute.learned.correction import _TREES, Correction, Lesson
from fdcore.impute.learned.first_guess import Guesses
from fdcore.impute.learned.gated_mlp import Gates
from fdcore.impute.learned.var import Autoregression, Conditional
from fdcore.series.calendar import Calendar
from fdcore.series.rolling import fading_mean
from tests.synthetic import as_readings, city, hourly_target

SLOPES = np.array([[0.7, 0.2, 0.0], [0.0, 0.6, 0.3], [0.1, 0.0, 0.8]])
SHOCKS = 0.5 * np.eye(3) + 0.5
INNOVATION = np.hstack([np.eye(3), -SLOPES, np.zeros((3, 3))])
FORM = INNOVATION.T @ np.linalg.solve(SHOCKS, INNOVATION)


def simulated(steps):
    rng = np.random.default_rng(0)
    truth = rng.multivariate_normal(np.zeros(3), SHOCKS, steps)
    for t in range(1, steps):
        truth[t] += SLOPES @ truth[t - 1]
    return truth, np.where(rng.random(truth.shape) < 0.25, np.nan, truth)


def under_the_true_model(values):
    return Conditional(values, FORM[None], np.zeros(len(values), np.int64), np.ones(len(values)))


def test_the_banded_solution_is_the_gaussian_conditional():
    values = simulated(30)[1]
    response = np.linalg.inv(np.eye(90) - np.kron(np.eye(30, k=-1), SLOPES))
    covariance = response @ np.kron(np.eye(30), SHOCKS) @ response.T
    gaps = np.isnan(values).ravel()
    weights = np.linalg.solve(covariance[~gaps][:, ~gaps], covariance[~gaps][:, gaps]).T
    variance = np.diag(covariance[gaps][:, gaps] - weights @ covariance[~gaps][:, gaps])
    law = under_the_true_model(values)
    np.testing.assert_allclose(law.mean.ravel()[gaps], weights @ values.ravel()[~gaps], atol=1e-9)
    np.testing.assert_allclose(law.sd().ravel()[gaps] ** 2, variance)


@pytest.mark.parametrize("method", ["learned", "auto"])
def test_it_nearly_equals_the_best_possible_filler(method):
    truth, values = simulated(2000)
    target = hourly_target(transform="none", lower=-np.inf, cycles=())
    options = {"examples": 4000} if method == "learned" else {}
    result, gaps = fill_gaps(as_readings(values), target, method, **options), np.isnan(values)
    error = np.abs(result["pm25"].values - truth)[gaps]
    assert error.mean() < 1.06 * np.abs(under_the_true_model(values).mean - truth)[gaps].mean()
    assert 0.85 < np.mean(error < 1.645 * result["pm25_sd"].values[gaps]) < 0.95


def test_the_guess_follows_an_instrument_that_drifts():
    rng, steps = np.random.default_rng(0), np.arange(3000)
    shared = np.exp(lfilter([0.1], [1, -0.95], rng.normal(size=(3000, 1)), axis=0))
    truth = 10 * shared + rng.normal(0, 0.3, (3000, 5))
    truth[:, 0] *= 1 + 0.3 * np.sin(steps / 400)
    values, hidden = truth.copy(), steps % 200 > 150
    values[hidden, 0] = np.nan
    target = hourly_target(cycles=())
    calendar = Calendar.of(as_readings(values)["time"].values, target)
    guesses = Guesses.of(values, calendar, target, rng)
    mean = np.nanmean(values, axis=0)
    steady = mean + Autoregression.fit(values - mean, rng).mean
    ours, theirs = (np.abs(guess - truth)[hidden, 0].mean() for guess in (guesses.level, steady))
    assert ours < 0.85 * theirs
    np.testing.assert_allclose(guesses.level[~hidden], truth[~hidden])


@pytest.mark.parametrize("every", [1, 4])
def test_the_fading_mean_equals_its_definition(every):
    values = simulated(41)[1]
    apart = np.abs(np.arange(41)[:, None] - np.arange(41))
    weights = np.exp(-apart / every / 3) * (apart % every == 0)
    expected = weights @ np.nan_to_num(values) / (weights @ np.isfinite(values))
    np.testing.assert_allclose(fading_mean(values, 3, every), expected)


def test_the_slopes_of_the_gates_equal_finite_differences():
    rng = np.random.default_rng(0)
    layers = [rng.normal(size=shape) for shape in [(4, 5), (3, 5), (5, 4)]]
    inputs, stations = rng.normal(size=(20, 4)), rng.integers(3, size=20)
    wanted, weight = rng.random((2, 20))

    def loss():
        return np.mean(weight * np.hypot(Gates(*layers).predict(inputs, stations) - wanted, 0.2))

    slopes = Gates(*layers).slopes(inputs, np.ones_like(inputs), stations, wanted, weight)
    for layer, slope in zip(layers, slopes, strict=True):
        before, direction = loss(), rng.normal(size=layer.shape)
        layer += 1e-7 * direction
        assert (loss() - before) / 1e-7 == pytest.approx((slope * direction).sum(), rel=1e-3)


def test_the_correction_learns_a_rule_of_each_station_and_the_size_of_what_is_left(monkeypatch):
    rng = np.random.default_rng(0)
    features, stations = rng.normal(size=(60_000, 4)).astype("f"), rng.integers(2, size=60_000)
    features[:, 3] = stations
    rule = features[:, 0] * np.where(stations, 1, -0.5)
    error = rule + rng.normal(0, np.where(features[:, 1] > 0, 1.0, 0.5))
    lesson = Lesson(features, error, np.ones(60_000), np.arange(60_000), stations, np.ones(60_000))
    monkeypatch.setitem(_TREES, "colsample_bytree", 1.0)  # its share is meant for a hundred
    correction = Correction.fit(lesson, 2, hourly_target())
    said, size = correction.predict(features, stations, lesson.trust)
    assert correction.share > 0 and np.abs(said - rule).mean() < 0.15
    for rows in (features[:, 1] > 0, features[:, 1] <= 0):
        assert 0.87 < np.mean((np.abs(said - error) < size)[rows]) < 0.93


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
