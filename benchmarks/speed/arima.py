"""ARIMA beside StatsForecast, on a year of log PM2.5 at one station in Beijing.

python -m benchmarks.speed arima
"""

import json
import subprocess
import sys
import tempfile
import tracemalloc
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.networks import BENCHMARKS
from fdcore.series.arima import Arima
from fdcore.series.arima_lags import Factor
from fdcore.series.arima_orders import select_order

from .timing import Result, warm

SELECTION_POINTS = 2000
YEAR = 2920


@cache
def hourly() -> np.ndarray:
    """Without gaps, which the peer does not take."""
    station = BENCHMARKS["beijing"].readings()["pm25"][:8760, 0].to_pandas()
    return np.log(station.interpolate(limit_direction="both").to_numpy())


@cache
def peer() -> dict[str, dict[str, float]]:
    script = Path(__file__).with_name("arima_peer.py")
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "series.npy"), hourly())
        command = [sys.executable, "-m", "uv", "run", "--quiet", "--script", script, path]
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def fixed_order(name: str, case: str, order: list[Factor], target: float) -> Result:
    """As good: an exact log-likelihood no more than 0.1 below the peer's."""
    seconds, model = warm(partial(Arima.fit, hourly(), order, "exact"))
    other = peer()[case]
    agrees = model.log_likelihood > other["log_likelihood"] - 0.1
    return name, seconds, other["seconds"], target, agrees


def arma() -> Result:
    return fixed_order("ARMA(2,1), 8,760 points", "arma", [Factor(1, 2, 0, 1)], 3)


def seasonal() -> Result:
    order = [Factor(1, 2, 0, 1), Factor(24, 1, 1, 1)]
    return fixed_order("ARIMA (2,0,1)(1,1,1)₂₄, 8,760 points", "seasonal", order, 20)


def selection() -> Result:
    """As good: one-step errors on the rest of the year at most 1 % above the peer's.

    Information criteria cannot be compared, since the two may difference the series differently.
    """
    seconds, model = warm(partial(select_order, hourly()[:SELECTION_POINTS], [24]))
    error = np.sqrt(np.mean(model.residuals(hourly())[SELECTION_POINTS:] ** 2))
    other = peer()["selection"]
    agrees = bool(error < 1.01 * other["later_error"])
    return "order selection, season 24, 2,000 points", seconds, other["seconds"], 10, agrees


def yearly() -> Result:
    """Five simulated years of the wave paper's model, against the peer's time for s = 24.

    As good: the coefficients are recovered, and the fit allocates under 500 MB.
    """
    truth = [-0.04, -0.06, -0.53]
    shocks = np.random.default_rng(0).normal(size=(5, YEAR))
    shocks[0] = 0  # the year that the differences take
    shocks[1:] += truth[2] * shocks[:-1].copy()
    changes = lfilter([1, truth[1]], [1, *[0] * 7, -truth[0]], shocks.ravel())
    series = changes.reshape(5, YEAR).cumsum(axis=0).ravel().cumsum()
    order = [Factor(1, d=1, ma=1), Factor(8, ar=1), Factor(YEAR, d=1, ma=1)]
    seconds, model = warm(partial(Arima.fit, series, order))
    tracemalloc.start()
    Arima.fit(series, order)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    agrees = np.allclose([*model.ar, *model.ma], truth, atol=0.03) and megabytes < 500
    name = f"ARIMA with s = 2920, five years ({megabytes:.0f} MB)"
    return name, seconds, peer()["seasonal"]["seconds"], 1, agrees


CASES = [arma, seasonal, selection, yearly]
