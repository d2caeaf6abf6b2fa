"""The gross range test of readings, and the other tests run over a record, days at a time."""

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.series.arrays import places_of
from fdcore.settings import Network
from fdcore.settings.variables import Variable
from fdcore.sources.batch import BAD, GOOD, SUSPECT

from .flat_line import Runs, flat_line_flags
from .neighbours import nearest_reporting, neighbour_outliers
from .recent_range import WEEK
from .spike import spike_flags

# A run of a week is tested against the week before it; and a block each to reach across a gap,
# to choose the neighbours, and for the one under way.
_LOOKBACK_BLOCKS = 2 * WEEK + 4
_CHUNK_CELLS = 1_500_000
_FILL_VALUE_LIMIT = 1e19  # no measurement is beyond it, but NetCDF's and loggers' fill values are


def range_flags(rows: pd.DataFrame, variable: Variable) -> np.ndarray:
    """Bad beyond the physical range and the instrument's tolerance; else the source's flag."""
    values, source_flags = rows["value"].to_numpy(), rows["source_flag"].to_numpy()
    lowest = -_FILL_VALUE_LIMIT if variable.min is None else variable.min - variable.tolerance
    highest = _FILL_VALUE_LIMIT if variable.max is None else variable.max + variable.tolerance
    flags = np.where(source_flags >= SUSPECT, np.minimum(source_flags, BAD), GOOD).astype(np.int8)
    flags[(values < lowest) | (values > highest)] = BAD
    return flags


def qc_lookback(network: Network) -> int:
    """How many earlier steps the flag of a value can depend on."""
    return _LOOKBACK_BLOCKS * _block_size(network)


def run_qc(series: xr.DataArray, flags: np.ndarray, network: Network) -> np.ndarray:
    """``flags`` made worse wherever ``series``, on ``(time, station)``, fails a test."""
    name, size = str(series.name), _block_size(network)
    variable = network.variables[name]
    if variable.role == "known_ahead" or not variable.checks or not series.size:
        return flags
    values, result, hour = series.to_numpy(), flags.copy(), pd.Timedelta(hours=1) / network.step
    steps, stations = values.shape
    lat, lon = places_of(series.to_dataset())
    offset = (pd.Timestamp(series["time"].to_numpy()[0]) - pd.Timestamp(0)) // network.step % size
    stride = size * max(_CHUNK_CELLS // (size * stations), _LOOKBACK_BLOCKS)
    for first in range(-offset, steps, stride):
        since, last = max(first - _LOOKBACK_BLOCKS * size, -offset), min(first + stride, steps)
        window = slice(max(since, 0), last)
        # Single precision also makes the means of equal readings equal.
        usable = np.where(flags[window] < BAD, values[window], np.nan).astype(np.float32)
        padding = (window.start - since, (since - last) % size)
        padded = np.pad(usable, [padding, (0, 0)], constant_values=np.nan)
        blocks = padded.reshape(-1, size, stations)
        tested = _test_blocks(blocks, lat, lon, variable, name, hour)
        new = slice(max(first, 0), last)
        tested = tested.reshape(-1, stations)[new.start - since : last - since]
        np.maximum(result[new], tested, out=result[new])
    return result


def _test_blocks(
    blocks: np.ndarray, lat: np.ndarray, lon: np.ndarray, variable: Variable, name: str, hour: float
) -> np.ndarray:
    checks = set(variable.checks)
    if variable.is_circular(name):
        checks &= {"stuck"}
    # A concentration or a wave height that the preset knows is never 0; rain and sun are.
    positive = variable.transform == "log" and variable.standard_name is not None
    nearest, runs = nearest_reporting(blocks, lat, lon), Runs.of(blocks)
    flags = np.full(blocks.shape, GOOD, dtype=np.int8)
    at_rest = np.zeros(blocks.shape, dtype=bool) if positive else _at_rest(blocks, variable)
    if "stuck" in checks:
        flags = np.maximum(flags, flat_line_flags(blocks, runs, nearest, at_rest, hour))
    if "spike" in checks:
        flags = np.maximum(flags, spike_flags(blocks, runs, nearest, at_rest, positive))
    if "neighbours" in checks and variable.role == "forecast":
        outliers = neighbour_outliers(_transformed(blocks, variable), nearest)
        flags[outliers & (flags == GOOD)] = SUSPECT
    # Of a covariate too little is known to throw a value away: a cloudburst looks like a spike.
    return flags if variable.role == "forecast" else np.minimum(flags, SUSPECT)


def _at_rest(values: np.ndarray, variable: Variable) -> np.ndarray:
    """Zero, or an end of the range, as with the humidity in fog."""
    lowest = -np.inf if variable.min is None else variable.min
    highest = np.inf if variable.max is None else variable.max
    return (values == 0) | (values <= lowest) | (values >= highest)


def _transformed(values: np.ndarray, variable: Variable) -> np.ndarray:
    """On a scale where stations differ about as much at high levels as at low ones."""
    if variable.transform == "log":
        return np.log(np.where(values > 0, values, np.nan))
    return np.sqrt(np.maximum(values, 0)) if variable.transform == "sqrt" else values


def _block_size(network: Network) -> int:
    """A day, but long enough to have a spread and short enough to be cheap."""
    return int(np.clip(pd.Timedelta(days=1) // network.step, 24, 1440))
