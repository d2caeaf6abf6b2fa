from dataclasses import dataclass, replace

import numpy as np
import pytest
import xarray as xr

from fdcore import Forecaster, Guidance, backtest, scores
from fdcore.models import MODELS
from fdcore.models.sarh import Sarh
from fdcore.numerics.quantiles import NORMAL_SCORES
from tests.synthetic import as_readings, hourly_target, runs_of, windy_city

MEMBERS = ("sarh", "cycle_arima", "kernel", "boosted")
TARGET = hourly_target(horizon=12, models=("persistence", *MEMBERS), cycles=("day",))
CHEAP = replace(TARGET, models=("persistence", "sarh"))
READINGS, WIND = windy_city()
TIMES = READINGS["time"].values
PAST, ORIGINS = READINGS.isel(time=slice(60 * 24)), TIMES[60 * 24 - 1 : -12 : 7]
JUNK = windy_city(seed=9)[1]
RUNS = runs_of(READINGS, wind=WIND, junk=JUNK)


def model(runs=RUNS):
    return Guidance(runs, "5h", name="nwp")


def observed(issued):
    return READINGS["pm25"].sel(time=issued["time"]).drop_vars(["lat", "lon"])


def ratio(issued):
    """The CRPS, as a share of that without guidance."""
    both = issued["quantiles"], issued["references"].sel(reference="without_guidance")
    return float(np.divide(*(scores(q, observed(issued))["crps"] for q in both)))


def codes(notes):
    inner = (note.values.get("note") or note.values.get("cause") or note for note in notes)
    return {note.code for note in inner}


@pytest.fixture(scope="module")
def guided():
    return Forecaster.fit(PAST, CHEAP, model())


@pytest.fixture(scope="module")
def unguided():
    return Forecaster.fit(PAST, CHEAP).issue(READINGS, ORIGINS)


def test_every_member_gains_from_a_variable_that_is_not_the_target():
    tables = [
        scores(
            *backtest(READINGS, TARGET, ORIGINS, guidance=guidance)[
                ["quantiles", "observed"]
            ].values()
        )
        for guidance in (model(), ())
    ]
    gain = tables[0]["crps"] / tables[1]["crps"]
    assert (gain.sel(model=list(MEMBERS)) < 0.85).all() and gain.sel(model="blend") < 0.7
    assert gain.sel(model="persistence") == 1
    assert tables[0]["crps"].sel(model="without_guidance") == tables[1]["crps"].sel(model="blend")
    assert 0.85 < tables[0]["coverage"].sel(model="blend") < 0.95


def test_a_turbines_power_curve_is_learned_from_the_wind():
    power = as_readings(100 / (1 + np.exp(-3 * (WIND[: len(TIMES)] - 8.5))))
    target = replace(TARGET, transform="none", models=("persistence", "boosted"), upper=100.0)
    result = backtest(power, target, ORIGINS, guidance=model())
    crps = scores(result["quantiles"], result["observed"])["crps"]
    assert crps.sel(model="blend") < 0.45 * crps.sel(model="without_guidance")


def test_it_helps_when_it_covers_only_the_end_of_the_record():
    recent = model(RUNS.sel(run=slice(TIMES[38 * 24], None)))
    assert (
        ratio(Forecaster.fit(PAST, CHEAP, recent).issue(READINGS, ORIGINS, guidance=recent)) < 0.8
    )


def test_a_variable_that_has_only_just_begun_does_not_switch_off_the_others():
    mixed = model(RUNS.assign(junk=RUNS["junk"].where(RUNS["run"] > TIMES[56 * 24])))
    issued = Forecaster.fit(PAST, CHEAP, mixed).issue(READINGS, ORIGINS, guidance=mixed)
    assert ratio(issued) < 0.75 and issued.attrs["notes"] == []


@pytest.mark.parametrize(
    ("runs", "code"),
    [
        (RUNS[["junk"]], "guidance_no_gain"),
        (RUNS.sel(run=slice(TIMES[55 * 24], None)), "guidance_too_short"),
        (RUNS.isel(run=slice(0)), "guidance_too_short"),
        (RUNS * 0 + 3, "guidance_too_short"),
    ],
)
def test_guidance_that_gives_nothing_changes_nothing_and_is_named(runs, code, unguided):
    forecaster = Forecaster.fit(PAST, CHEAP, model(runs))
    issued = forecaster.issue(READINGS, ORIGINS, guidance=model(runs))
    np.testing.assert_array_equal(issued["quantiles"], unguided["quantiles"])
    assert codes(forecaster.notes) == {code} and not issued["guided"].any()


def test_when_the_runs_stop_older_ones_fill_in_and_then_it_is_as_without(guided, unguided):
    stopped = model(RUNS.sel(run=slice(TIMES[70 * 24])))
    for hours, code, share in [(30, "guidance_run_late", 1), (42, "guidance_partial", 0.5)]:
        issued = guided.issue(READINGS, TIMES[70 * 24 + hours], guidance=stopped)
        assert code in codes(issued.attrs["notes"]) and (issued["guided"] > 0).mean() == share
    for guidance in (stopped, ()):
        issued = guided.issue(READINGS, ORIGINS[50:], guidance=guidance)
        np.testing.assert_allclose(issued["quantiles"], unguided["quantiles"][50:], rtol=1e-6)
        assert "guidance_absent" in codes(issued.attrs["notes"])


def test_without_the_variable_that_matters_it_is_as_without_but_not_without_another(guided):
    assert ratio(guided.issue(READINGS, ORIGINS, guidance=model(RUNS[["junk"]]))) == 1
    assert ratio(guided.issue(READINGS, ORIGINS, guidance=model(RUNS[["wind"]]))) < 0.75


@pytest.mark.parametrize(
    ("upgraded", "code", "most"),
    [
        (RUNS["wind"] * 3.6, "guidance_foreign", 1.001),
        (RUNS["wind"] + 3, "guidance_failing", 1.05),
        (16 - RUNS["wind"], "guidance_failing", 1.06),
        (RUNS["junk"].shift(run=20), "guidance_failing", 1.06),
    ],
    ids=["units", "bias", "sign", "noise"],
)
def test_an_upgrade_does_little_harm_and_is_named(guided, upgraded, code, most):
    runs = RUNS.assign(wind=RUNS["wind"].where(RUNS["run"] < TIMES[62 * 24], upgraded))
    issued = guided.issue(READINGS, ORIGINS[8:], guidance=model(runs))
    assert code in codes(issued.attrs["notes"])
    assert ratio(issued) < most
    assert scores(issued["quantiles"], observed(issued))["coverage"] > 0.82


def test_a_refit_does_not_forget_that_guidance_has_gone_wrong():
    runs = model(
        RUNS.assign(wind=RUNS["wind"].where(RUNS["run"] < TIMES[56 * 24], 16 - RUNS["wind"]))
    )
    issued = Forecaster.fit(PAST, CHEAP, runs).issue(READINGS, ORIGINS[0], guidance=runs)
    assert not issued["guided"].any()


def test_bands_follow_an_ensembles_spread():
    rng = np.random.default_rng(0)
    uncertain = np.repeat(rng.random(len(WIND) // 24) < 0.4, 24)[:, None] * np.ones(3)
    surprise = np.exp(0.6 * uncertain * rng.normal(size=WIND.shape))[: len(TIMES)]
    readings = READINGS * surprise
    runs = model(runs_of(READINGS, noise=0.05, wind=WIND, wind_spread=1 + uncertain))
    forecaster = Forecaster.fit(readings.isel(time=slice(60 * 24)), CHEAP, runs)
    issued = forecaster.issue(readings, ORIGINS, guidance=runs).isel(lead=-1)
    width = np.log(issued["quantiles"][..., -1] / issued["quantiles"][..., 0]).values
    flagged = uncertain[np.searchsorted(TIMES, issued["time"].values)] > 0
    assert width[flagged].mean() > 1.6 * width[~flagged].mean()


def test_the_drivers_name_the_wind_and_add_up_to_about_the_change(guided):
    issued = guided.issue(READINGS, ORIGINS, guidance=model()).isel(lead=-1)
    wind, junk = (issued["drivers"].sel(driver=name).values.ravel() for name in ("wind", "junk"))
    change = (issued["quantiles"] - issued["references"][0]).sel(quantile=0.5).values.ravel()
    assert np.abs(junk).mean() < 0.2 * np.abs(wind).mean()
    assert np.corrcoef(wind, change)[0, 1] > 0.8
    assert xr.corr(issued["driver_anomalies"][0], issued["drivers"][0]) < -0.3


def test_the_raw_model_is_a_reference_also_at_a_station_without_readings():
    truth = np.pad(READINGS["pm25"].interpolate_na("time").values, [(0, 72), (0, 0)])
    runs = Guidance(runs_of(READINGS, noise=0, own=2 * truth), "5h", {"pm25": "own"}, "nwp")
    readings = READINGS.where(READINGS["station"] != "S2")
    forecaster = Forecaster.fit(readings.isel(time=slice(40 * 24)), CHEAP, runs)
    issued = forecaster.issue(readings, TIMES[1000], guidance=runs).isel(origin=0)
    assert issued["reference"].values.tolist() == ["without_guidance", "nwp"]
    np.testing.assert_allclose(issued["references"][1, ..., 0], 2 * truth[1001:1013], rtol=1e-6)
    assert np.isfinite(issued["references"]).all()


@dataclass(frozen=True, eq=False)
class Blind(Sarh):
    def predict_quantiles(self, readings, origins):
        sd = 0.12 * self.target.leads[:, None, None] ** 0.5
        return self.predict(readings, origins)[..., None] * np.exp(sd * NORMAL_SCORES)


def test_a_pooled_member_that_does_not_know_the_weather_does_not_dilute_it(guided, monkeypatch):
    monkeypatch.setitem(MODELS, "blind", f"{__name__}:Blind")
    pooled = Forecaster.fit(PAST, replace(CHEAP, models=(*CHEAP.models, "blind")), model())
    both = (f.issue(READINGS, ORIGINS, guidance=model()) for f in (pooled, guided))
    with_it, without = (scores(i["quantiles"], observed(i))["crps"] for i in both)
    assert pooled.blend.pool is not None and with_it < 1.03 * without
