"""Rain and directions, against the processes that made them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import gamma

from fdcore.blend.direct.amounts import is_intermittent, lead_correlation
from fdcore.forecaster import Forecaster
from fdcore.guidance.runs import Guidance
from fdcore.impute import fill_gaps
from fdcore.numerics.quantiles import MEDIAN, NORMAL_SCORES
from fdcore.target import DailyStatistic, Target, Threshold
from fdcore.verify.backtest import backtest
from fdcore.verify.scores import scores

DAY, HOUR = pd.Timedelta("1D"), pd.Timedelta("1h")
WET, SHAPE, SCALE = 0.3, 0.8, 8.0
RAIN = Target("v", DAY, 3, lower=0, kind="sum", thresholds=(Threshold("heavy", 25),))
WIND = Target("v", HOUR, 12, kind="direction")


def network(values, step):
    """The last station has no readings."""
    times = pd.date_range("2022-01-01", periods=len(values), freq=step, unit="ns")
    values = np.column_stack([values, np.full(len(values), np.nan)])
    lat, lon = [40.0, 40.2, 40.0, 40.2, 40.1], [-3.0, -3.0, -3.2, -3.2, -3.1]
    coords = {
        "time": times,
        "station": list("abcde"),
        "lat": ("station", lat),
        "lon": ("station", lon),
    }
    return xr.Dataset({"v": (("time", "station"), values)}, coords)


def showers(steps, wet=WET):
    rng = np.random.default_rng(0)
    return (rng.random((steps, 4)) < wet) * rng.gamma(SHAPE, SCALE, (steps, 4))


def off_north(degrees):
    return abs((degrees + 180) % 360 - 180)


@pytest.mark.parametrize("target", [RAIN, replace(RAIN, kind="mean", transform="sqrt")])
def test_daily_rain_has_its_real_chances_and_mean(target, tmp_path):
    readings = network(showers(900), DAY)
    Forecaster.fit(readings, target).save(tmp_path / "rain.npz")
    issued = Forecaster.load(tmp_path / "rain.npz").issue(readings, readings["time"].values[-60:])
    heavy = WET * gamma.sf(25, SHAPE, scale=SCALE)
    for station in "ae":
        mean = issued[["exceed", "dry", "expected"]].sel(station=station).mean()
        assert float(mean["exceed"]) == pytest.approx(heavy, rel=0.5)
        assert float(mean["dry"]) == pytest.approx(1 - WET, abs=0.05)
        assert float(mean["expected"]) == pytest.approx(WET * SHAPE * SCALE, rel=0.25)


def test_hourly_rain_has_a_chance_though_every_quantile_is_zero():
    values = showers(24 * 120, wet=0.02)
    limits = (Threshold("any", 1), Threshold("day", 5, steps=24, total=True))
    readings, target = (
        network(values, HOUR),
        replace(RAIN, step=HOUR, horizon=24, thresholds=limits),
    )
    forecaster = Forecaster.fit(readings, target)
    issued = forecaster.issue(readings, readings["time"].values[-500::25])
    assert float(issued["quantiles"].max()) == 0
    real = [(values > 1).mean(), (values.reshape(-1, 24, 4).sum(axis=1) > 5).mean()]
    assert issued["exceed"].isel(lead=-1).mean(["origin", "station"]).values == pytest.approx(
        real, rel=0.35
    )
    mapped = forecaster.grid(issued.isel(origin=0))["exceed"].isel(time=-1).mean(["y", "x"])
    assert mapped.values == pytest.approx(real, rel=0.5)
    assert float(forecaster.paths(issued.isel(origin=0)).mean()) == pytest.approx(
        values.mean(), rel=0.5
    )


def test_a_likely_dry_day_keeps_its_chance_of_heavy_rain():
    values, limit = showers(1500, wet=0.04), DailyStatistic("wet_day", "sum", level=5)
    readings = network(values, DAY)
    forecaster = Forecaster.fit(readings, replace(RAIN, daily=(limit,)))
    daily = forecaster.daily(forecaster.issue(readings, readings["time"].values[-400::9]), readings)
    chance = daily["chance"].sel(statistic="wet_day", station=list("abcd")).mean()
    assert float(chance) == pytest.approx((values > 5).mean(), rel=0.3)


def test_rain_follows_a_model_that_foresees_it():
    readings = network(showers(400), DAY)
    truth = readings["v"].fillna(0).values
    ahead = np.array([truth[row + 1 : row + 4] for row in range(397)])
    coords = {
        "run": readings["time"].values[:397],
        "lead": pd.to_timedelta([1, 2, 3], "D"),
        "station": list("abcde"),
    }
    runs = xr.Dataset({"tp": (("run", "lead", "station"), 0.5 * ahead)}, coords)
    guidance = Guidance(runs, pd.Timedelta(0), forecasts={"v": "tp"})
    result = backtest(readings, RAIN, readings.indexes["time"][350:390], guidance=guidance)
    crps = scores(result["quantiles"], result["observed"])["crps"]
    assert crps.sel(model="blend") < 0.4 * crps.sel(model="without_guidance")


def test_nights_pumps_and_dry_riverbeds_are_not_showers():
    target, rng = Target("v", HOUR, 24, lower=0), np.random.default_rng(0)
    hours, amounts = np.arange(24 * 200)[:, None], rng.gamma(SHAPE, SCALE, (24 * 200, 4))
    pump = (rng.random(amounts.shape) < 0.5) * rng.normal(50, 2, amounts.shape)
    for values in (amounts * (hours % 24 < 12), pump, amounts * (hours < 24 * 80)):
        assert not is_intermittent(network(values, HOUR), target)
    assert is_intermittent(network(showers(2000), HOUR), target)


def test_wet_spells_give_back_their_correlation():
    correlation = 0.7 ** abs(np.subtract.outer(range(4), range(4)))
    z = np.random.default_rng(0).multivariate_normal(np.zeros(4), correlation, 20_000)[..., None]
    latent = np.broadcast_to(NORMAL_SCORES - 0.8, (*z.shape, 11))
    assert lead_correlation(latent, np.maximum(z - 0.8, 0)) == pytest.approx(correlation, abs=0.04)


@pytest.fixture(scope="module")
def northerly():
    return network(np.random.default_rng(0).normal(0, 10, (24 * 30, 4)) % 360, HOUR)


def test_a_north_wind_is_forecast_and_mapped_north_within_an_arc(northerly):
    forecaster = Forecaster.fit(northerly, WIND)
    issued = forecaster.issue(northerly, northerly["time"].values[-1])
    quantiles = issued["quantiles"].values
    assert ((quantiles[..., MEDIAN] >= 0) & (quantiles[..., MEDIAN] < 360)).all()
    assert off_north(quantiles[..., MEDIAN]).max() < 5
    assert quantiles[..., -1] - quantiles[..., 0] == pytest.approx(2 * 16.45, rel=0.2)
    grid = forecaster.grid(issued)
    assert off_north(grid["median"]).max() < 5
    assert off_north(grid["p95"]).max() < 25


def test_directions_are_scored_on_the_circle(northerly):
    result = backtest(northerly, WIND, northerly.indexes["time"][500:700:7])
    table = scores(result["quantiles"], result["observed"])
    mean_size = 10 * np.sqrt(2 / np.pi)
    assert table["mae"].values == pytest.approx([mean_size * np.sqrt(2), mean_size], rel=0.15)
    assert table["coverage"].values == pytest.approx([0.9, 0.9], abs=0.05)


def test_gaps_in_a_north_wind_are_filled_with_north(northerly):
    gappy = northerly.where(northerly["time"].dt.hour != 3).isel(station=slice(4))
    filled = fill_gaps(gappy, WIND, "linear")
    assert off_north(filled["v"]).max() < 45
    assert 5 < float(filled["v_sd"].where(filled["v_filled"]).mean()) < 20


def test_a_series_that_only_rises_is_named():
    totals = np.random.default_rng(0).gamma(5, 2, (300, 4)).cumsum(axis=0) % 2000
    target = Target("v", HOUR, 3, models=("persistence",))
    notes = Forecaster.fit(network(totals, HOUR), target).notes
    assert 'kind = "counter"' in str(notes[0])
