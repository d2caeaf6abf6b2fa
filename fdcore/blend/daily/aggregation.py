"""Local days, and a day's statistic: the one definition, for readings and sample paths alike.

A day holds the steps that end in (00:00, 24:00], so 23 or 25 hours at a change of the clocks. A
running mean belongs to the day that it ends in. Either needs 75 % of its steps.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from fdcore.kinds import kind_of
from fdcore.series.calendar import local_times
from fdcore.series.rolling import COMPLETE
from fdcore.target import DAY, DailyStatistic, Target


@dataclass(frozen=True)
class Days:
    """A regular axis of UTC ``times``, cut into local days. Only the first and last may be cut."""

    times: np.ndarray
    dates: np.ndarray
    edges: np.ndarray  # each day's first row, and the row after the last day

    @classmethod
    def around(cls, first: np.datetime64, last: np.datetime64, target: Target) -> Self:
        """With the whole of every day from that of the step ``first`` to that of ``last``."""
        margin = target.steps(2 * DAY) * target.step
        times = pd.date_range(first - margin, last + margin, freq=target.step, unit="ns")
        # A step of a whole day ends an hour off midnight for half of the year.
        inside = target.step / 2 if target.step >= DAY else pd.Timedelta(1, "ns")
        dates = local_times(times - inside, target.timezone).normalize().to_numpy()
        dates, starts = np.unique(dates, return_index=True)
        return cls(times.to_numpy(), dates, np.append(starts, len(times)))

    def rows(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.times, times)

    def holding(self, rows: np.ndarray) -> np.ndarray:
        """The number of the day that each row is in."""
        return np.searchsorted(self.edges, rows, "right") - 1


def aggregate(
    values: np.ndarray, edges: np.ndarray, statistic: DailyStatistic, target: Target
) -> tuple[np.ndarray, np.ndarray]:
    """The statistic of each span between ``edges``, along the first axis, and the share it has.

    Gaps are left out, however many; ``complete`` then applies the rule. Rows before the first
    edge feed the running means, and rows beyond ``values`` are gaps.

    >>> highest = DailyStatistic("highest", "max", steps=2)
    >>> target = Target("o3", pd.Timedelta("12h"), horizon=2)
    >>> aggregate(np.array([9.0, 1, 2, 4, np.nan]), np.array([1, 3, 5]), highest, target)
    (array([5., 3.]), array([1. , 0.5]))
    """
    if statistic.steps > 1:
        values = kind_of(target).running(values, statistic.steps, COMPLETE)
    result, share = np.full((2, len(edges) - 1, *values.shape[1:]), np.nan)
    for number, (start, stop) in enumerate(pairwise(edges)):
        span = values[start:stop]
        seen = np.isfinite(span)
        count = seen.sum(axis=0)
        if statistic.statistic in ("max", "min"):
            extreme = np.fmax if statistic.statistic == "max" else np.fmin
            found = extreme.reduce(span, axis=0, initial=np.nan)
        else:
            found = np.where(seen, span, 0).sum(axis=0)
            found = found / np.maximum(count, 1) if statistic.statistic == "mean" else found
        result[number], share[number] = np.where(count > 0, found, np.nan), count / (stop - start)
    return result, share


def complete(values: np.ndarray, share: np.ndarray) -> np.ndarray:
    return np.where(share >= COMPLETE, values, np.nan)


def bounds(
    so_far: np.ndarray, statistic: DailyStatistic, target: Target
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that a day's statistic can be, given that of some of its steps."""
    rises = statistic.statistic == "max" or (statistic.statistic == "sum" and target.lower >= 0)
    known = np.isfinite(so_far)
    return (
        np.where(known & rises, so_far, -np.inf),
        np.where(known & (statistic.statistic == "min"), so_far, np.inf),
    )


def already_crossed(so_far: np.ndarray, limit: DailyStatistic, target: Target) -> np.ndarray:
    """Where the steps that are read cross the limit, whatever the others hold."""
    least, most = bounds(so_far, limit, target)
    return limit.is_crossed_by(most if limit.below else least)


def day_crossings(
    values: np.ndarray, share: np.ndarray, limit: DailyStatistic, target: Target
) -> np.ndarray:
    """1 on the days that crossed the limit, 0 on those that did not, and NaN where nobody knows."""
    known = (share >= COMPLETE) | already_crossed(values, limit, target)
    return np.where(known, limit.is_crossed_by(values), np.nan)
