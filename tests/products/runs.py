"""Small runs for the products' tests: real forecasts, from the quickest models."""

import dataclasses
from functools import cache

import numpy as np

from fdcore.forecaster import Forecaster
from fdcore.impute import fill_gaps
from fdcore.outlook.derived import derive
from fdcore.outlook.result import Run
from fdcore.settings import Network
from fdcore.spatial.grid import forecast_grid
from tests.synthetic import city

NAMES = ("东四", "O'Hare <script>alert(1)</script>", "007", "$x^2$ & محطة")
THRESHOLDS = [{"name": "high", "above": 20}, {"name": "daily", "above": 500, "over": "24h"}]


def network(**changes):
    settings = {
        "name": "town",
        "preset": "air-quality",
        "timezone": "Europe/Madrid",
        "horizon": "6h",
        "models": ["persistence", "climatology"],
        "variables": {"pm25": {"thresholds": THRESHOLDS}},
        "grid": {"resolution": "1km"},
    }
    return Network.model_validate(settings | changes)


def run_of(readings, settings):
    issued = readings.indexes["time"][-1]
    filled, forecasters, forecasts, grids = {}, {}, {}, {}
    for target in settings.targets:
        name = target.variable
        filled[name] = fill_gaps(readings, target, "linear")
        forecasters[name] = Forecaster.fit(readings, target)
        forecasts[name] = forecasters[name].issue(readings, [issued]).isel(origin=0)
        if (field := forecasters[name].field) is not None:
            grids[name] = forecast_grid(field, forecasts[name], settings.grid)
    return derive(Run(settings, issued, readings, filled, forecasters, forecasts, grids))


@cache
def small_run(places=True):
    """Its northernmost station reads far more than the rest, and its second has gone silent."""
    readings = city(days=20).assign_coords(station=list(NAMES))
    readings = readings.assign_coords(
        lat=("station", [40.5, 40.4, 40.33, 40.3]), lon=("station", [-3.75, -3.6, -3.78, -3.65])
    )
    readings["pm25"].values[:] *= [5, 1, 0.3, 0.3]
    readings["pm25"].values[-1] = [100, np.nan, 6, 6]
    readings["pm25"].values[-6:, 1] = [20, *[np.nan] * 5]
    readings["pm25"].attrs["long_name"] = "PM2.5"
    if not places:
        readings = readings.assign_coords(
            lat=readings["lat"] * np.nan, lon=readings["lon"] * np.nan
        )
    return run_of(readings, network())


def changed(run, **fields):
    """With other fields, and all that follows from them."""
    return derive(dataclasses.replace(run, warnings=[], **fields))


def with_settings(run, **changes):
    return changed(run, network=run.network.model_copy(update=changes))


def cf_complaints(path):
    """What the CF compliance checker holds against a file, down to its recommendations."""
    from compliance_checker.suite import CheckSuite

    suite = CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset(str(path)) as dataset:
        results, crashes = suite.run_all(dataset, ["cf:1.11"], skip_checks=[])["cf:1.11"]
    assert len(results) > 10
    failed = [r for r in results if r.value[0] < r.value[1] and r.weight > 1]
    return [message for result in failed for message in result.msgs] + list(crashes.items())
