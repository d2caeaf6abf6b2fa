"""The tests that compare a value with its past and its neighbours."""

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.settings import Network
from fdcore.settings.variables import Variable

from .flags import BAD, GOOD, SUSPECT
from .flat_line import Runs, stuck_flags
from .neighbours import disagrees, nearest_reporting
from .recent_range import WEEK
from .spike import spike_flags

# A run of a week is judged by the week before it; and a block each to reach across a gap, to choose
# the neighbours, and for the one under way.
_BLOCKS_SEEN = 2 * WEEK + 4
_CELLS_AT_ONCE = 1_500_000


def steps_needed(network: Network) -> int:
    """How many earlier steps the flag of a value can rest on."""
    return _BLOCKS_SEEN * _block_size(network)


def judge(series: xr.DataArray, flags: np.ndarray, network: Network) -> np.ndarray:
    """``flags`` made worse wherever ``series``, on ``(time, station)``, fails a test."""
    name, size = str(series.name), _block_size(network)
    variable = network.variables[name]
    if variable.role == "known_ahead" or not variable.checks or not series.size:
        return flags
    values, judged = series.to_numpy(), flags.copy()
    steps, stations = values.shape
    lat, lon = (
        series[key].to_numpy() if key in series.coords else np.full(stations, np.nan)
        for key in ("lat", "lon")
    )
    offset = (pd.Timestamp(series["time"].to_numpy()[0]) - pd.Timestamp(0)) // network.step % size
    stride = size * max(_CELLS_AT_ONCE // (size * stations), _BLOCKS_SEEN)
    for first in range(-offset, steps, stride):
        since, last = max(first - _BLOCKS_SEEN * size, -offset), min(first + stride, steps)
        seen = slice(max(since, 0), last)
        # Single precision also makes the means of equal readings equal.
        usable = np.where(flags[seen] < BAD, values[seen], np.nan).astype(np.float32)
        padding = (seen.start - since, (since - last) % size)
        blocks = np.pad(usable, [padding, (0, 0)], constant_values=np.nan).reshape(
            -1, size, stations
        )
        found = _tests(blocks, lat, lon, variable, name, pd.Timedelta(hours=1) / network.step)
        new = slice(max(first, 0), last)
        found = found.reshape(-1, stations)[new.start - since : last - since]
        np.maximum(judged[new], found, out=judged[new])
    return judged


def _tests(
    blocks: np.ndarray, lat: np.ndarray, lon: np.ndarray, variable: Variable, name: str, hour: float
) -> np.ndarray:
    checks = set(variable.checks)
    if variable.is_circular(name):
        checks &= {"stuck"}
    # A concentration or a wave height that the preset knows is never nothing; rain and sun are.
    positive = variable.transform == "log" and variable.standard_name is not None
    nearest, runs = nearest_reporting(blocks, lat, lon), Runs.of(blocks)
    flags = np.full(blocks.shape, GOOD, dtype=np.int8)
    resting = np.zeros(blocks.shape, dtype=bool) if positive else _resting(blocks, variable)
    if "stuck" in checks:
        flags = np.maximum(flags, stuck_flags(blocks, runs, nearest, resting, hour))
    if "spike" in checks:
        flags = np.maximum(flags, spike_flags(blocks, runs, nearest, resting, positive))
    if "neighbours" in checks and variable.role == "forecast":
        flags[disagrees(_scaled(blocks, variable), nearest) & (flags == GOOD)] = SUSPECT
    # Of a covariate too little is known to throw a value away: a cloudburst looks like a spike.
    return flags if variable.role == "forecast" else np.minimum(flags, SUSPECT)


def _resting(values: np.ndarray, variable: Variable) -> np.ndarray:
    """Nothing at all, or an end of the range, as with the humidity in fog."""
    lowest = -np.inf if variable.min is None else variable.min
    highest = np.inf if variable.max is None else variable.max
    return (values == 0) | (values <= lowest) | (values >= highest)


def _scaled(values: np.ndarray, variable: Variable) -> np.ndarray:
    """On a scale where stations differ about as much at high levels as at low ones."""
    if variable.transform == "log":
        return np.log(np.where(values > 0, values, np.nan))
    return np.sqrt(np.maximum(values, 0)) if variable.transform == "sqrt" else values


def _block_size(network: Network) -> int:
    """A day, but long enough to have a spread and short enough to be cheap."""
    return int(np.clip(pd.Timedelta(days=1) // network.step, 24, 1440))
