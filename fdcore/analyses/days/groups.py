"""Which days are compared with each other."""

import calendar

import numpy as np
import pandas as pd

from fdcore.series.calendar import is_working_day
from fdcore.target import Target

ENOUGH_FOR_A_SEASON = 20  # days; fewer are compared together with the season next to theirs


def day_groups(dates: pd.DatetimeIndex, target: Target) -> np.ndarray:
    """The name of each date's group, such as "working days, Mar to May".

    Days off are set apart if the target has a weekly cycle, and seasons if it has a yearly one.
    Pass only the dates that have a curve, since a season with few of them joins a neighbour.
    """
    names = np.full(len(dates), "all days", dtype=object)
    if "week" in target.cycles:
        names[:] = np.where(is_working_day(dates, target.country), "working days", "days off")
    if "year" in target.cycles:
        season = np.asarray(dates.month) % 12 // 3
        for kind in [names == name for name in set(names)]:
            for run in _joined(np.bincount(season[kind], minlength=4)):
                if len(run) < 4:
                    names[kind & np.isin(season, run)] += f", {_months(run)}"
    return names


def _joined(counts: np.ndarray) -> list[list[int]]:
    """Runs of seasons: the smallest joins the nearest, until each has enough days."""
    runs = [[season] for season in range(4) if counts[season]]
    while len(runs) > 1:
        sizes = [counts[run].sum() for run in runs]
        small = int(np.argmin(sizes))
        if sizes[small] >= ENOUGH_FOR_A_SEASON:
            break
        before, after = (small - 1) % len(runs), (small + 1) % len(runs)
        back = ((runs[small][0] - runs[before][-1]) % 4, sizes[before])
        ahead = ((runs[after][0] - runs[small][-1]) % 4, sizes[after])
        first, second = (before, small) if back < ahead else (small, after)
        runs[first] += runs[second]
        del runs[second]
    return runs


def _months(run: list[int]) -> str:
    return f"{calendar.month_abbr[3 * run[0] or 12]} to {calendar.month_abbr[3 * run[-1] + 2]}"
