"""What every model that uses guidance promises, and the blend of them."""

import numpy as np
import pytest
import xarray as xr

from fdcore import Forecaster, Guidance
from fdcore.models.guided import CORRECTIONS
from tests.synthetic import HOUR, hourly_target, runs_of, windy_city

TARGET = hourly_target(horizon=6, models=tuple(CORRECTIONS))
READINGS, WIND = windy_city(days=40, stations=2)
TIMES = READINGS["time"].values
PAST, ORIGINS = READINGS.isel(time=slice(800)), TIMES[799:930:11]
RUNS, DELAY = runs_of(READINGS, every=6, wind=WIND), 5 * HOUR


def issue(forecaster, origins=ORIGINS, runs=RUNS, readings=READINGS):
    issued = forecaster.issue(readings, origins, each_model=True, guidance=Guidance(runs, DELAY))
    assert issued["guided"].isel(origin=0).any()
    return issued[["model_quantiles", "drivers", "guided"]]


def spoiled_after(origin):
    return RUNS.where(RUNS["run"] + DELAY <= origin, 16 - RUNS)


@pytest.fixture(scope="module")
def forecaster():
    return Forecaster.fit(PAST, TARGET, Guidance(RUNS, DELAY))


@pytest.mark.parametrize("last", [0, 3, 4])
def test_spoiling_a_run_that_is_not_yet_usable_changes_nothing(forecaster, last):
    readings = READINGS.where(READINGS["time"] <= ORIGINS[last], 1e3)
    honest = issue(forecaster)
    for tempted in (
        issue(forecaster, runs=spoiled_after(ORIGINS[last])),
        issue(forecaster, readings=readings),
    ):
        xr.testing.assert_allclose(*(x.isel(origin=slice(last + 1)) for x in (tempted, honest)))
        later = (x["model_quantiles"].isel(origin=last + 1) for x in (tempted, honest))
        assert (abs(np.subtract(*later)).max(["lead", "station", "quantile"]) > 0.01).all()


def test_nor_does_it_in_training(forecaster):
    tempted = Forecaster.fit(PAST, TARGET, Guidance(spoiled_after(ORIGINS[0]), DELAY))
    xr.testing.assert_identical(issue(tempted), issue(forecaster))


def test_an_origin_alone_gets_what_it_gets_among_many(forecaster):
    until = ORIGINS[9]
    alone = issue(forecaster, until, RUNS.sel(run=slice(until)), READINGS.sel(time=slice(until)))
    xr.testing.assert_allclose(alone, issue(forecaster).isel(origin=[9]), rtol=1e-4, atol=1e-4)


def test_a_saved_forecaster_forecasts_the_same(forecaster, tmp_path):
    forecaster.save(tmp_path / "guided.npz")
    xr.testing.assert_identical(issue(Forecaster.load(tmp_path / "guided.npz")), issue(forecaster))
