"""Runs with days and windows, issued at 08:00 on the Saturday before the clocks go forward."""

import dataclasses
from functools import cache

import numpy as np
import pandas as pd

from tests.products.runs import NAMES, network, run_of, small_run

LIMITS = [
    {"name": "law", "statistic": "mean", "above": 25, "warn_at": 0.4},
    {"name": "peak", "statistic": "max", "over": "8h", "above": 900},
]
WINDOWS = [
    {"name": "clean", "lasting": "6h", "when": {"pm25": {"below": 15}}},
    {"name": "pure", "lasting": "12h", "when": {"pm25": {"below": 0.01}}},
]


@cache
def daily_run(boundary=None, indices=("eaqi",)):
    """Its first station, in the north, is far above ``law``; its last two are far below."""
    readings = small_run().readings.copy(deep=True)
    times = pd.date_range(
        end="2024-03-30 07:00", periods=readings.sizes["time"], freq="h", unit="ns"
    )
    readings = readings.assign_coords(time=times, station=["=1+1", *NAMES[1:]])
    settings = network(
        horizon="40h",
        variables={"pm25": {"daily": LIMITS}},
        windows=WINDOWS,
        grid={"resolution": "2km", "boundary": boundary},
        outputs={"indices": list(indices)},
    )
    assert np.nanmean(readings["pm25"][-48:, 0]) > 50
    return run_of(readings, settings)


def untrusted(run):
    """As if no station had reported for weeks."""
    forecast = run.forecasts["pm25"]
    return dataclasses.replace(
        run, forecasts={"pm25": forecast.assign(missed=forecast["missed"] + 999)}
    )
