import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtri
from sklearn.metrics import brier_score_loss, mean_pinball_loss

from fdcore.errors import InputError
from fdcore.numerics.quantiles import LEVELS, NORMAL_SCORES
from fdcore.target import Threshold
from fdcore.verify.backtest import crossings
from fdcore.verify.scores import scores, threshold_scores


def test_scores_agree_with_scikit_learn_and_leave_out_gaps():
    truth = np.random.default_rng(0).normal(size=4000)
    observed = xr.DataArray(np.append(truth, np.nan), dims="origin")
    quantiles = xr.DataArray(
        np.broadcast_to([[NORMAL_SCORES + 1], [NORMAL_SCORES]], (2, 4001, 11)),
        {"model": ["persistence", "true"]},
        ("model", "origin", "quantile"),
    )
    result = scores(quantiles, observed)
    pinball = [
        mean_pinball_loss(truth, np.full(4000, score), alpha=level)
        for level, score in zip(LEVELS, NORMAL_SCORES, strict=True)
    ]
    assert result["crps"][1] == pytest.approx(2 * np.mean(pinball))
    assert result["count"].values.tolist() == [4000, 4000]
    assert result["bias"][0] == pytest.approx(1, abs=0.05)
    assert result["mae"][1] == pytest.approx(np.sqrt(2 / np.pi), abs=0.03)
    assert result["rmse"][0] == pytest.approx(np.sqrt(2), abs=0.05)
    assert result["coverage"][1] == pytest.approx(0.9, abs=0.015)
    np.testing.assert_allclose(result["skill"], 1 - result["crps"] / result["crps"][0])


def test_hits_and_false_alarms_are_counted_as_defined():
    chance, crossed = [0.9, 0.6, 0.7, 0.2, 0.1, 0.9], [1, 0, 0, 1, 0, np.nan]
    result = threshold_scores(*(xr.DataArray(x, dims="origin") for x in (chance, crossed)))
    assert (result["crossings"], result["hit_rate"]) == (2, 0.5)
    assert result["false_alarms"] == pytest.approx(2 / 3)
    assert result["brier"] == pytest.approx(brier_score_loss(crossed[:5], chance[:5]))


def test_a_window_with_too_few_readings_is_not_judged():
    values = np.array([1, 1, 9, 9, np.nan, np.nan])[:, None]
    crossed = crossings(values, np.array([3, 4, 5]), Threshold("mean", 5.5, steps=4))
    np.testing.assert_array_equal(crossed[:, 0], [0, 1, np.nan])


TRUTH = xr.DataArray(np.random.default_rng(1).normal(size=3000), dims="origin")


def normal_at(levels):
    return xr.DataArray(ndtri(levels), {"quantile": levels}).expand_dims(origin=len(TRUTH))


@pytest.mark.parametrize("order", [slice(None, None, -1), [3, 0, 10, 5, 1, 9, 2, 8, 4, 7, 6]])
def test_the_order_of_the_levels_does_not_matter(order):
    xr.testing.assert_allclose(*(scores(normal_at(q), TRUTH) for q in (LEVELS, LEVELS[order])))


@pytest.mark.parametrize(
    "levels", [np.float32([0.95, 0.5, 0.05]), np.linspace(0.01, 0.99, 50), np.arange(1, 100) / 100]
)
def test_any_levels_are_scored_as_what_they_are(levels):
    result = scores(normal_at(levels), TRUTH)
    pinball = [mean_pinball_loss(TRUTH, TRUTH * 0 + ndtri(q), alpha=float(q)) for q in levels]
    assert result["crps"] == pytest.approx(2 * np.mean(pinball), rel=1e-5)
    assert result["mae"] == pytest.approx(float(abs(TRUTH).mean()), rel=1e-5)
    assert result["coverage"] == pytest.approx(np.mean(abs(TRUTH.values) <= 1.645), abs=0.002)


def test_a_band_that_the_levels_do_not_reach_has_no_coverage():
    result = scores(normal_at([0.1, 0.5, 0.9]), TRUTH)
    assert np.isnan(result["coverage"]) and result["count"] == len(TRUTH)


@pytest.mark.parametrize("levels", [[5.0, 50.0, 95.0], [0.5, 0.5, 0.9], ["lo", "mid", "hi"], None])
def test_levels_that_are_not_levels_are_refused(levels):
    quantiles = normal_at([0.1, 0.5, 0.9]).drop_vars("quantile")
    with pytest.raises(InputError, match="levels between 0 and 1"):
        scores(quantiles if levels is None else quantiles.assign_coords(quantile=levels), TRUTH)


def test_the_suns_night_does_not_count_towards_coverage():
    day = xr.DataArray(np.arange(len(TRUTH)) % 2, dims="origin")
    both, by_day = scores(normal_at(LEVELS) * day, 2 * TRUTH * day), abs(2 * TRUTH[1::2]) <= 1.645
    assert both["coverage"] == pytest.approx(float(by_day.mean()), abs=0.002)
