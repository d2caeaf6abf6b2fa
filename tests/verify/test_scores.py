import numpy as np
import pytest
import xarray as xr
from sklearn.metrics import brier_score_loss, mean_pinball_loss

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
