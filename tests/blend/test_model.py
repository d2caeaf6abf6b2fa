"""The blend's quantiles, against simulations whose true distribution is known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

from fdcore.blend import Blend
from fdcore.forecaster import Forecaster
from fdcore.models import MODELS
from fdcore.models.persistence import Persistence
from fdcore.numerics.quantiles import LEVELS
from fdcore.numerics.solar import clear_sky
from fdcore.target import Threshold
from tests.synthetic import HOUR, as_readings, city, hourly_target

QUICK = ("persistence", "climatology", "sarh")
RHO, SPLIT = 0.9, 4000
TARGET = hourly_target(
    horizon=12,
    transform="none",
    lower=-np.inf,
    models=QUICK,
    thresholds=(Threshold("mean", 101.0, steps=12),),
)


def autoregression(size=1.0, steps=6000):
    shocks = np.random.default_rng(1).normal(size=(steps, 4)) * size
    return as_readings(100 + lfilter([1], [1, -RHO], shocks, axis=0))


READINGS = autoregression()
TIMES = READINGS["time"].values


@pytest.fixture(scope="module")
def blend():
    return Blend.fit(READINGS.isel(time=slice(SPLIT)), TARGET)


@pytest.fixture(scope="module")
def issued(blend):
    return blend.issue(READINGS, TIMES[SPLIT:-12:13])


def width(quantiles):
    return quantiles.isel(quantile=-1) - quantiles.isel(quantile=0)


def covered(issued, readings):
    observed, quantiles = readings["pm25"].sel(time=issued["time"]), issued["quantiles"]
    return (observed >= quantiles[..., 0]) & (observed <= quantiles[..., -1])


def test_every_quantile_has_its_share_of_the_readings_below_it(issued):
    below = READINGS["pm25"].sel(time=issued["time"]) < issued["quantiles"]
    np.testing.assert_allclose(below.mean(["origin", "lead", "station"]), LEVELS, atol=0.04)
    assert (issued["quantiles"].diff("quantile") >= 0).all()


def test_bands_grow_with_the_lead_as_an_autoregressions_do(issued):
    true = 2 * norm.ppf(0.95) * np.sqrt(np.cumsum(RHO ** (2 * np.arange(12))))
    np.testing.assert_allclose(width(issued["quantiles"]).mean(["origin", "station"]), true, 0.12)


def test_a_window_mean_has_the_spread_of_joint_paths_not_of_the_margins(issued):
    shocks_in_mean = np.cumsum(RHO ** np.arange(12)) / 12
    true = 2 * norm.ppf(0.95) * np.sqrt(np.cumsum(shocks_in_mean**2))
    widths = width(issued["threshold_quantiles"][0]).mean(["origin", "station"])
    np.testing.assert_allclose(widths, true, rtol=0.15)


def test_a_window_mean_is_joined_to_the_hours_already_observed(issued):
    past = READINGS["pm25"].rolling(time=11).sum().sel(time=issued["origin"])
    expected = (past + issued["quantiles"].sel(lead=1, quantile=0.5)) / 12
    mean = issued["threshold_quantiles"][0].sel(lead=1, quantile=0.5)
    np.testing.assert_allclose(mean, expected, atol=0.01)


def test_weights_are_shares_and_persistence_counts_most_at_first(blend):
    np.testing.assert_allclose(blend.weights.sum(axis=0), 1)
    assert blend.weights.min() >= 0
    assert blend.weights[0, 0] > 2 * blend.weights[1, 0]


def test_bands_widen_when_the_newest_readings_are_missing(blend):
    late = READINGS.where(READINGS["time"] <= TIMES[4494])
    fresh, stale = (blend.issue(r, TIMES[4500]).sel(lead=1) for r in (READINGS, late))
    assert (width(stale["quantiles"]) > 1.5 * width(fresh["quantiles"])).all()
    assert (stale["age"] == 6).all()


def test_bands_widen_in_volatile_spells():
    stormy = np.arange(6000) // 150 % 2 == 1
    readings = autoregression(np.where(stormy, 3.0, 1.0)[:, None])
    rows = np.arange(4150, 5900, 150)
    blend = Blend.fit(readings.isel(time=slice(SPLIT)), TARGET)
    widths = width(blend.issue(readings, TIMES[rows])["quantiles"]).values
    assert widths[stormy[rows]].mean() > 2 * widths[~stormy[rows]].mean()


def test_bands_recover_their_coverage_after_the_errors_double(blend):
    rougher = autoregression(np.where(np.arange(6000) < SPLIT, 1.0, 2.0)[:, None])
    assert covered(blend.issue(rougher, TIMES[5000:-12:13]), rougher).mean() > 0.82


def test_a_bias_that_comes_and_goes_with_the_season_is_followed():
    target = hourly_target(horizon=6, transform="none", models=("persistence",))
    drift = np.where(np.arange(9000) // 1500 % 2, 0.5, -0.5)[:, None]
    steps = np.random.default_rng(0).normal(size=(9000, 3)) + drift
    readings = as_readings(2000 + np.cumsum(steps, axis=0))
    blend = Blend.fit(readings.isel(time=slice(7500)), target)
    issued = blend.issue(readings, readings["time"].values[8500:-6:13])
    bias = (issued["models"] - readings["pm25"].sel(time=issued["time"])).values.mean((1, 2, 3))
    assert abs(bias[1]) < 0.75 * abs(bias[0])


def test_zeros_with_one_spike_give_no_quantile_below_zero():
    values = np.zeros((600, 2))
    values[580, 0] = 500
    readings = as_readings(values)
    issued = Blend.fit(readings, hourly_target(models=QUICK)).issue(readings, TIMES[599])
    assert ((issued["quantiles"] >= 0) & (issued["quantiles"] < 500)).all()


def test_sunshine_is_exactly_zero_in_the_dark_and_night_is_no_outage():
    readings = city(days=40, gaps=0)
    places = readings["lat"].values, readings["lon"].values
    sky = clear_sky(readings["time"].values, HOUR, *places)
    readings["pm25"] = np.minimum(readings["pm25"] / 40, 1) * sky
    target = hourly_target(transform="clear_sky", upper=1500.0, models=QUICK)
    blend, origin = Blend.fit(readings, target), readings["time"].values[-20]
    told, untold = (blend.issue(r, origin) for r in (readings, readings.where(sky > 0)))
    dark = clear_sky(told["time"].values[0], HOUR, *places) == 0
    assert (told["quantiles"].values[0][dark] == 0).all()
    assert (told["quantiles"].values[0][~dark][:, -1] > 0).all()
    np.testing.assert_allclose(untold["quantiles"], told["quantiles"], rtol=1e-6)
    assert (untold["age"] > 3).all() and (untold["missed"] == 0).all()


@dataclass(frozen=True, eq=False)
class Fussy(Persistence):
    stations_per_job = 8

    @classmethod
    def fit(cls, readings, target):
        if "S2" in readings["station"]:
            raise ZeroDivisionError("not this one")
        return super().fit(readings, target)


def test_a_model_that_fails_at_one_station_costs_only_that_and_is_named(monkeypatch):
    monkeypatch.setitem(MODELS, "fussy", "builtins:Fussy")
    monkeypatch.setattr("builtins.Fussy", Fussy, raising=False)
    readings = city(days=20)
    blend = Blend.fit(readings, hourly_target(models=("climatology", "fussy")))
    issued = blend.issue(readings, readings["time"].values[-1])
    spoke = np.isfinite(issued["models"].sel(model="fussy")).all(["origin", "lead"])
    assert spoke.values.tolist() == [True, True, False, True]
    assert np.isfinite(issued["quantiles"]).all()
    assert blend.notes == ["fussy is left out at S2: it failed (ZeroDivisionError: not this one)"]


def test_a_record_too_short_for_a_model_leaves_it_out_with_a_note():
    blend = Blend.fit(city(days=4), hourly_target(models=("persistence", "boosted")))
    assert blend.names == ("persistence",)
    assert "boosted is left out: it needs 240 steps" in blend.notes[0]


def test_a_series_that_should_be_known_ahead_and_is_not_is_named():
    readings = city(days=10).assign(rain=("time", np.zeros(240)))
    blend = Blend.fit(readings, hourly_target(models=("persistence",), known_ahead=("rain",)))
    assert blend.issue(readings, TIMES[200]).attrs["notes"] == []
    assert "rain should be known ahead" in blend.issue(readings, TIMES[239]).attrs["notes"][0]


def test_paths_keep_the_published_quantiles_also_at_a_station_without_readings():
    readings = city(days=30)
    readings["pm25"][:, 3] = np.nan
    forecaster = Forecaster.fit(readings, hourly_target(models=QUICK))
    issued = forecaster.issue(readings, pd.Timestamp(readings["time"].values[-1])).isel(origin=0)
    assert issued["basis"].values.tolist() == [*["own readings"] * 3, "neighbours"]
    quantiles = forecaster.paths(issued).quantile(LEVELS, "path").transpose(..., "quantile")
    np.testing.assert_allclose(quantiles, issued["quantiles"], rtol=0.02)
