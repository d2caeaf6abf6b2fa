"""The stuck-sensor test (QARTOD's flat line test), which looks across gaps."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .flags import BAD, GOOD, SUSPECT
from .neighbours import values_around
from .recent_range import WEEK, sum_of_week, usual_range

_SUSPECT_READINGS, _BAD_READINGS = 8, 12
_LIVELY, _COARSE = 0.8, 0.6  # shares of a sensor's values that differ from the one before


@dataclass(frozen=True)
class Runs:
    """For each value, the run of equal ones that it ends; ``(block, step, station)``."""

    readings: np.ndarray  # how many
    start: np.ndarray  # the step of the first, counted through the blocks
    before: np.ndarray  # the value before that

    @classmethod
    def of(cls, blocks: np.ndarray) -> Self:
        """A gap of more than a block ends a run."""
        count, size, stations = blocks.shape
        series = blocks.reshape(-1, stations).T.ravel()
        cells = np.flatnonzero(np.isfinite(series))
        values, steps = series[cells], cells % (count * size)
        follows = (np.diff(cells, prepend=-size - 1) <= size) & (
            np.diff(cells // (count * size), prepend=-1) == 0
        )
        previous = np.where(follows, np.roll(values, 1), np.nan)
        order = np.arange(len(cells))
        first = np.maximum.accumulate(np.where(values == previous, 0, order))

        def spread(known: np.ndarray, empty: float) -> np.ndarray:
            whole = np.full(series.shape, empty, dtype=known.dtype)
            whole[cells] = known
            return whole.reshape(stations, count, size).transpose(1, 2, 0)

        runs = cls(
            spread(order - first + 1, 0), spread(steps[first], 0), spread(previous[first], np.nan)
        )
        runs.before[runs.age > WEEK * size] = np.nan  # further back than every caller can see
        return runs

    @property
    def age(self) -> np.ndarray:
        count, size, _ = self.start.shape
        return np.arange(count * size).reshape(count, size, 1) - self.start + 1


def stuck_flags(
    blocks: np.ndarray, runs: Runs, nearest: np.ndarray, resting: np.ndarray, hour: float
) -> np.ndarray:
    """Suspect after 8 equal values over 8 hours, unless it is a ``resting`` value, such as no rain.

    A coarse sensor, which often repeats a value, is given 36 hours.
    Bad after 12 over 12 hours, if the sensor used to vary at nearly every step and the value is
    above its usual low, so not a detection limit; or after a week in which the neighbours varied.
    ``hour`` is in steps.
    """
    size, ages = blocks.shape[1], runs.age
    flags = np.full(blocks.shape, GOOD, dtype=np.int8)
    long = (runs.readings >= _SUSPECT_READINGS) & (ages >= min(8 * hour, WEEK * size)) & ~resting
    if not long.any():
        return flags
    cells = np.nonzero(long)
    began = (runs.start[cells] // size, 0, cells[2])
    floor = usual_range(blocks, (0.02,))[0][began]
    moving = ~resting & (runs.readings > 0)
    changes, readings = (sum_of_week(m)[began] for m in (moving & (runs.readings == 1), moving))
    lively, coarse = changes > _LIVELY * readings, changes < _COARSE * readings
    died = lively & (blocks[cells] > floor) & (ages[cells] >= 12 * hour)
    theirs = values_around(np.where(runs.readings > 0, long, np.nan), nearest, cells)
    alone = (theirs == 0).sum(axis=1) > 2 * (theirs == 1).sum(axis=1)
    bad = np.where(ages[cells] > WEEK * size, alone, died) & (runs.readings[cells] >= _BAD_READINGS)
    too_soon = coarse & (ages[cells] < min(36 * hour, WEEK * size))
    flags[cells] = np.select([bad, too_soon], [BAD, GOOD], SUSPECT)
    return flags
