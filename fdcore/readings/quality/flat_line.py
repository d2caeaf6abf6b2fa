"""QARTOD's flat line test for a stuck sensor, which here looks across gaps."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fdcore.sources.batch import BAD, GOOD, SUSPECT

from .neighbours import neighbour_values
from .recent_range import WEEK, weekly_count, weekly_quantiles

_SUSPECT_READINGS, _BAD_READINGS = 8, 12
_RESPONSIVE, _COARSE = 0.8, 0.6  # shares of a sensor's values that differ from the one before


@dataclass(frozen=True)
class Runs:
    """For each value, the run of equal ones that it ends; ``(block, step, station)``."""

    length: np.ndarray  # in readings
    start: np.ndarray  # the step of the first, counted through the blocks
    previous: np.ndarray  # the value before that

    @classmethod
    def of(cls, blocks: np.ndarray) -> Self:
        """A gap of more than a block ends a run."""
        n_blocks, size, stations = blocks.shape
        series = blocks.reshape(-1, stations).T.ravel()
        cells = np.flatnonzero(np.isfinite(series))
        values, steps = series[cells], cells % (n_blocks * size)
        same_station = np.diff(cells // (n_blocks * size), prepend=-1) == 0
        follows = same_station & (np.diff(cells, prepend=-size - 1) <= size)
        preceding = np.where(follows, np.roll(values, 1), np.nan)
        order = np.arange(len(cells))
        first = np.maximum.accumulate(np.where(values == preceding, 0, order))

        def scatter(at_cells: np.ndarray, empty: float) -> np.ndarray:
            table = np.full(series.shape, empty, dtype=at_cells.dtype)
            table[cells] = at_cells
            return table.reshape(stations, n_blocks, size).transpose(1, 2, 0)

        length, start = scatter(order - first + 1, 0), scatter(steps[first], 0)
        runs = cls(length, start, scatter(preceding[first], np.nan))
        runs.previous[runs.age > WEEK * size] = np.nan  # further back than every caller can see
        return runs

    @property
    def age(self) -> np.ndarray:
        n_blocks, size, _ = self.start.shape
        return np.arange(n_blocks * size).reshape(n_blocks, size, 1) - self.start + 1


def flat_line_flags(
    blocks: np.ndarray, runs: Runs, nearest: np.ndarray, at_rest: np.ndarray, hour: float
) -> np.ndarray:
    """Suspect after 8 equal values over 8 hours, unless ``at_rest``, as with no rain.

    A coarse sensor, which often repeats a value, is given 36 hours.
    Bad after 12 over 12 hours, if the sensor used to vary at nearly every step and the value is
    above the recent low, so not a detection limit; or after a week in which the neighbours varied.
    ``hour`` is in steps.
    """
    size, ages = blocks.shape[1], runs.age
    flags = np.full(blocks.shape, GOOD, dtype=np.int8)
    long = (runs.length >= _SUSPECT_READINGS) & (ages >= min(8 * hour, WEEK * size)) & ~at_rest
    if not long.any():
        return flags
    cells = np.nonzero(long)
    at_start = (runs.start[cells] // size, 0, cells[2])
    floor = weekly_quantiles(blocks, (0.02,))[0][at_start]
    moving = ~at_rest & (runs.length > 0)
    changes, readings = (weekly_count(m)[at_start] for m in (moving & (runs.length == 1), moving))
    responsive, coarse = changes > _RESPONSIVE * readings, changes < _COARSE * readings
    failed = responsive & (blocks[cells] > floor) & (ages[cells] >= 12 * hour)
    nearby = neighbour_values(np.where(runs.length > 0, long, np.nan), nearest, cells)
    only_here = (nearby == 0).sum(axis=1) > 2 * (nearby == 1).sum(axis=1)
    bad = np.where(ages[cells] > WEEK * size, only_here, failed)
    bad &= runs.length[cells] >= _BAD_READINGS
    too_soon = coarse & (ages[cells] < min(36 * hour, WEEK * size))
    flags[cells] = np.select([bad, too_soon], [BAD, GOOD], SUSPECT)
    return flags
