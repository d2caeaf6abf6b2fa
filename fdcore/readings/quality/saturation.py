"""Telling an instrument at the top of its range from one that is stuck."""

import numpy as np

from .flat_line import Runs
from .neighbours import neighbour_values
from .recent_range import WEEK, weekly_quantiles

_MIN_READINGS = 3
_FAR = 1.0  # widths above the recent range
_ALONE_HOURS, _ALONE_STEPS = 48, 24  # the longer of them; a plume at one station moves on


def saturated(
    blocks: np.ndarray, runs: Runs, nearest: np.ndarray, flat: np.ndarray, hour: float
) -> np.ndarray:
    """Equal values at the top of the week before them, where an episode explains that.

    It does if a neighbour holds the same value or was far above its own range at the start and
    still is; or for two days if the readings climbed there. ``flat`` failed the flat line test.
    """
    size, ages = blocks.shape[1], runs.age
    held = (runs.length >= _MIN_READINGS) & (ages <= WEEK * size) & ~(runs.previous > blocks)
    cells = np.nonzero(held & (blocks >= np.fmax.accumulate(blocks, axis=1)))
    result = np.zeros(blocks.shape, dtype=bool)
    if not len(cells[0]):
        return result
    values, start, station = blocks[cells], runs.start[cells] // size, cells[2]
    lows, highs, tops = weekly_quantiles(blocks, (0.02, 0.98, 0.99))
    fars = np.where(highs > lows, highs + _FAR * (highs - lows), np.nan)
    high, top, far = (level[start, 0, station] for level in (highs, tops, fars))
    nearby = neighbour_values(blocks, nearest, cells)
    others = nearest[cells[0], station]
    at_start = blocks.reshape(-1, blocks.shape[2])[runs.start[cells][:, None], others]
    also_high = np.minimum(nearby, at_start) > fars[start[:, None], 0, others]
    shared = (nearby == values[:, None]).any(axis=1)
    climbed = runs.previous[cells] > high
    climbed &= ages[cells] <= max(_ALONE_HOURS * hour, _ALONE_STEPS)
    episode = shared | climbed | also_high.any(axis=1)
    together = flat[cells] & shared & (values >= top) & np.isfinite(far)
    result[cells] = together | (episode & (values > far) & (values >= top))
    return result
