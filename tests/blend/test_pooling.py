from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from sklearn.metrics import mean_pinball_loss

from fdcore.blend import Blend, pooling
from fdcore.blend.pooling import PastForecasts, learned_weights
from fdcore.forecaster import Forecaster
from fdcore.models import MODELS, Model
from fdcore.numerics.quantiles import LEVELS, MEDIAN, NORMAL_SCORES, covered
from fdcore.target import Threshold
from tests.synthetic import city, hourly_target

READINGS = city(days=70, stations=3)
TIMES, SPLIT = READINGS["time"].values, 24 * 30
TRAINING, ORIGINS = READINGS.isel(time=slice(SPLIT)), TIMES[SPLIT:-12:13]
STACKED = ("persistence", "climatology")
TARGET = hourly_target(horizon=12, models=(*STACKED, "told"))
TRUTH = READINGS["pm25"].to_pandas().ffill().bfill().to_numpy()


@dataclass(frozen=True, eq=False)
class Told(Model):
    """Knows what will happen, but for a ``bias`` and for noise that its quantiles allow for."""

    bias, noise, revision, calls = 1.0, 0.1, "first", None

    @classmethod
    def fit(cls, readings, target):
        return cls(target)

    def predict(self, readings, origins):
        return self.predict_quantiles(readings, origins)[..., MEDIAN]

    def predict_quantiles(self, readings, origins):
        times = readings["time"].values[origins]
        self.calls.extend(times)
        noise = np.random.default_rng(0).normal(0, self.noise, TRUTH.shape)
        guess = (self.bias * TRUTH * np.exp(noise))[:, : readings.sizes["station"]]
        rows = np.searchsorted(TIMES, times)[:, None] + self.target.leads
        return guess[rows][..., None] * np.exp(self.noise * NORMAL_SCORES)


@pytest.fixture(autouse=True)
def told(monkeypatch):
    for name in ("told", "told_too"):
        monkeypatch.setitem(MODELS, name, f"{__name__}:Told")
    monkeypatch.setattr(Told, "calls", [])


@pytest.fixture
def blend():
    return Blend.fit(TRAINING, TARGET)


def share(issued):
    """The member's weight from each origin."""
    return issued["pool_weights"].isel(pooled=1).mean("lead").values


def coverage(issued):
    observed = READINGS["pm25"].sel(time=issued["time"]).values
    return np.nanmean(covered(*issued["quantiles"].values.T[[0, -1]], observed.T))


def test_the_first_forecast_is_the_prior_mean_of_the_stacks_quantiles_and_the_members(blend):
    stack = Blend.fit(TRAINING, replace(TARGET, models=STACKED))
    issued = blend.issue(READINGS, ORIGINS[0], each_model=True)
    own, weight = issued["model_quantiles"].sel(model="told").values, blend.weights[-1, 0]
    expected = weight * own + (1 - weight) * stack.issue(READINGS, ORIGINS[0])["quantiles"].values
    np.testing.assert_allclose(issued["quantiles"], expected, rtol=0.02)
    np.testing.assert_array_equal(issued["models"], issued["model_quantiles"][..., MEDIAN])
    np.testing.assert_allclose(blend.forecast(READINGS, ORIGINS[0]), issued["models"][-1])
    np.testing.assert_allclose(blend.weights[:2], (1 - weight) * stack.weights)
    assert blend.skill()["mae"].isnull().all("lead").values.tolist() == [0, 0, 1, 0]


def test_a_short_record_leans_more_on_the_member():
    short, long = (Blend.fit(READINGS.isel(time=slice(24 * d)), TARGET) for d in (10, 70))
    assert (short.weights[-1] > long.weights[-1]).all()


@pytest.mark.parametrize(("bias", "low", "high"), [(1.0, 0.8, 1.0), (20.0, 0.0, 0.05)])
def test_the_weight_follows_skill_and_the_band_stays_calibrated(
    blend, monkeypatch, bias, low, high
):
    monkeypatch.setattr(Told, "bias", bias)
    issued = blend.issue(READINGS, ORIGINS)
    assert low < share(issued)[-1] < high
    assert 0.85 < coverage(issued.isel(origin=slice(20, None))) < 0.95
    weights = blend.weights_in(issued.isel(origin=-1))
    np.testing.assert_allclose(weights.sum(axis=0), 1)
    assert weights[-1].mean() == pytest.approx(share(issued)[-1])


def test_with_much_evidence_the_weight_is_that_of_least_pinball_loss():
    rng, target = np.random.default_rng(1), hourly_target(horizon=1)
    observed = rng.normal(size=(110, 1, 32))
    sd = np.array([1.0, 0.75])
    medians = observed[..., None] + sd * rng.normal(size=(*observed.shape, 2))
    quantiles = medians[..., None] + 0.6 * NORMAL_SCORES
    past = PastForecasts(
        "", TIMES[0] + np.arange(110) * np.timedelta64(1, "D"), observed, quantiles
    )

    def loss(weight):
        pooled = (np.array([1 - weight, weight]) @ quantiles).reshape(-1, len(LEVELS))
        pairs = zip(pooled.T, LEVELS, strict=True)
        return sum(mean_pinball_loss(observed.ravel(), q, alpha=level) for q, level in pairs)

    now = past.origins[-1:] + np.timedelta64(1, "D")
    learned, _ = learned_weights(past, now, np.full((2, 1), 0.5), target)
    best = minimize_scalar(loss, bounds=(0, 1)).x
    assert best > 0.6 and learned[1].item() == pytest.approx(best, abs=0.02)


def test_readings_after_an_origin_do_not_move_its_weights_even_if_they_were_kept(blend):
    spoiled, past = READINGS.where(READINGS["time"] <= ORIGINS[8], 1e4), PastForecasts()
    honest = blend.issue(READINGS, ORIGINS[:20])
    tempted = blend.issue(spoiled, ORIGINS[:20], past=past)
    np.testing.assert_allclose(tempted["quantiles"][:9], honest["quantiles"][:9], rtol=1e-6)
    assert not np.allclose(share(tempted)[9:], share(honest)[9:])
    again = blend.issue(spoiled, ORIGINS[8], past=past)
    np.testing.assert_allclose(again["quantiles"][0], honest["quantiles"][8], rtol=1e-5)


def test_runs_and_refits_forecast_from_no_past_origin_and_learn_what_a_backtest_does(tmp_path):
    path, origins = tmp_path / "past.npz", TIMES[SPLIT : SPLIT + 14]
    PastForecasts().save(path)
    Forecaster.fit(TRAINING, TARGET).save(tmp_path / "models.npz")
    for origin in origins:
        forecaster, past = Forecaster.load(tmp_path / "models.npz"), PastForecasts.load(path)
        hourly = forecaster.issue(READINGS.sel(time=slice(None, origin)), origin, past=past)
        past.save(path)
    refitted = Forecaster.fit(READINGS.sel(time=slice(None, origins[-1])), TARGET)
    later = refitted.issue(READINGS, TIMES[SPLIT + 14], past=past)
    assert Told.calls == list(TIMES[SPLIT : SPLIT + 15])
    at_once = forecaster.issue(READINGS, origins)
    np.testing.assert_allclose(hourly["quantiles"][0], at_once["quantiles"][-1], rtol=1e-5)
    assert share(later) > share(refitted.issue(READINGS, TIMES[SPLIT + 14])) + 0.01


@pytest.mark.parametrize("change", ["nothing", "stations", "horizon", "revision"])
def test_what_was_kept_is_dropped_when_it_is_about_something_else(blend, monkeypatch, change):
    past, readings = PastForecasts(), READINGS
    blend.issue(readings, ORIGINS[:10], past=past)
    if change == "stations":
        readings = readings.assign_coords(station=["A", "B", "C"])
    if change == "revision":
        monkeypatch.setattr(Told, "revision", "second")
    target = replace(TARGET, horizon=11) if change == "horizon" else TARGET
    Blend.fit(readings.isel(time=slice(SPLIT)), target).issue(readings, ORIGINS[10], past=past)
    assert len(past.origins) == (11 if change == "nothing" else 1)


def test_what_is_kept_is_bounded(blend, monkeypatch):
    monkeypatch.setattr(pooling, "_MAX_ORIGINS", 5)
    monkeypatch.setattr(pooling, "_MAX_STATIONS", 2)
    blend.issue(READINGS, ORIGINS[:12], past=(past := PastForecasts()))
    np.testing.assert_array_equal(past.origins, ORIGINS[7:12])
    assert past.quantiles.shape[::2] == (5, 2, len(LEVELS))


def test_a_member_that_fails_leaves_the_stack_as_it_is_and_is_named(blend, monkeypatch):
    past = PastForecasts()
    blend.issue(READINGS, ORIGINS[:5], past=past)
    monkeypatch.setattr(Told, "predict_quantiles", lambda *_: np.zeros(3))
    issued = blend.issue(READINGS, ORIGINS[5], past=past)
    stack = Blend.fit(TRAINING, replace(TARGET, models=STACKED)).issue(READINGS, ORIGINS[5])
    np.testing.assert_allclose(issued["quantiles"], stack["quantiles"])
    assert "told is left out" in issued.attrs["notes"][0]
    assert share(issued) == 0 and len(past.origins) == 5


def test_alone_the_member_is_the_forecast_and_thresholds_and_paths_follow(monkeypatch):
    monkeypatch.setattr(Told, "bias", 10.0)
    thresholds = (Threshold("now", 60.0), Threshold("mean", 60.0, steps=3))
    forecaster = Forecaster.fit(TRAINING, replace(TARGET, models=("told",), thresholds=thresholds))
    issued = forecaster.issue(READINGS, ORIGINS[0], each_model=True).isel(origin=0)
    np.testing.assert_allclose(issued["quantiles"], issued["model_quantiles"].sel(model="told"))
    assert (issued["exceed"].isel(lead=slice(3, None)) > 0.9).all()
    median = forecaster.paths(issued).median("path")
    np.testing.assert_allclose(median, issued["quantiles"][..., MEDIAN], rtol=0.01)


def test_two_such_members_share_the_weight():
    blend = Blend.fit(TRAINING, replace(TARGET, models=("told", "persistence", "told_too")))
    weights = blend.weights_in(blend.issue(READINGS, ORIGINS[:30]).isel(origin=-1))
    assert blend.names == ("persistence", "told", "told_too")
    np.testing.assert_allclose(weights[1], weights[2], rtol=1e-4)
    assert (weights[1] > 0.4).all()
