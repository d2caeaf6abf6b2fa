"""Run as a script: load one saved file, with nothing else imported, and check what it forecasts."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import fdcore

ORIGIN = 699


def check_forecaster(path):
    forecaster = fdcore.Forecaster.load(path)
    readings = xr.load_dataset(path.with_suffix(".readings.nc"))
    expected = np.load(path.with_suffix(".expected.npz"))
    runs = path.with_suffix(".runs.nc")
    guidance = [fdcore.Guidance(xr.load_dataset(runs), "5h")] if runs.exists() else []
    issued = forecaster.issue(readings, readings["time"].values[ORIGIN], guidance=guidance)
    if "daily" in expected:
        daily = forecaster.daily(issued, readings)["chance"]
        np.testing.assert_allclose(daily, expected["daily"], atol=0.01)
    for name in ("quantiles", "models", "exceed"):
        np.testing.assert_allclose(issued[name], expected[name], rtol=1e-4, atol=1e-6, err_msg=name)
    paths = forecaster.paths(issued.isel(origin=0))
    np.testing.assert_allclose(paths[:20], expected["paths"], rtol=1e-4, atol=1e-6)
    assert list(forecaster.notes) == list(expected["notes"])


def check_model(path):
    from fdcore.models import Model

    model = Model.load(path)
    assert type(model) is fdcore.model_named(path.stem)
    readings = xr.load_dataset(path.with_name("forecaster.readings.nc")).isel(station=slice(3))
    median = model.forecast(readings, readings["time"].values[ORIGIN])
    np.testing.assert_allclose(median, np.load(path.with_suffix(".expected.npz"))["median"], 1e-4)


if __name__ == "__main__":
    for file in map(Path, sys.argv[1:]):
        (check_forecaster if file.stem.startswith("forecaster") else check_model)(file)
