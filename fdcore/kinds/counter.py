"""A meter's running total. On the network's steps it is a rate, and so like any mean."""

import numpy as np
import pandas as pd

from .mean import Mean

_RECENT = 48  # readings that show what the meter usually does
_ROLLOVER, _JUMP = 5.0, 100.0  # times the recent high rate: the most that each may imply
_MIN_REGISTER = 10.0  # readings that it takes to fill one
_REGISTERS = np.sort(np.append(10.0 ** np.arange(2, 19), [2.0**16, 2.0**32]))
_MIN_CHANGES, _MAX_FALLS = 48, 0.03


class Counter(Mean):
    def increments(self, totals: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """What passed in the ``seconds`` before each of one meter's ``totals``; NaN if unknown.

        A fall is a rollover if the register was about to fill at the recent rate, and otherwise a
        reset. A leap far beyond that rate is a new meter, or the end of a dropout.

        >>> Counter().increments(np.array([970.0, 990, 10, 30, 2, 22]), np.ones(6)).tolist()
        [nan, 20.0, 20.0, 20.0, nan, 20.0]
        """
        before = np.append(np.nan, totals[:-1])
        passed = totals - before
        rates = pd.Series(passed / seconds)[passed > 0]
        high = rates.rolling(_RECENT, min_periods=1).quantile(0.9, interpolation="lower")
        expected = high.reindex(range(len(totals))).ffill().shift().to_numpy() * seconds
        wrapped = passed + _REGISTERS[np.searchsorted(_REGISTERS[:-1], before, "right")]
        rolled = (wrapped <= _ROLLOVER * expected) & (before > _MIN_REGISTER * expected)
        passed = np.where(passed < 0, np.where(rolled, wrapped, np.nan), passed)
        blank = (totals == 0) & (before == 0) & (expected > 0)  # a logger that has lost its meter
        leap = (passed > _JUMP * expected) & (np.cumsum(passed > 0) > _RECENT / 4)
        return np.where(blank | leap, np.nan, passed)

    def resembles(self, values: np.ndarray) -> bool:
        """Whether one station's readings only rise, but for a few resets."""
        changes = np.diff(values[np.isfinite(values)])
        return self.only_rises(int((changes > 0).sum()), int((changes < 0).sum()))

    def only_rises(self, rises: int, falls: int) -> bool:
        return rises >= _MIN_CHANGES and falls <= _MAX_FALLS * rises
