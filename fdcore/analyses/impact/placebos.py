"""The same analysis on earlier periods, whose errors weigh the candidates and give the interval.

Weather lasts for days and levels drift, so the errors of single readings say nothing of the error
of a month's mean. Placebo periods of the same length have both in them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats

from fdcore.series.rolling import mean_of_observed

from .days import Days

LEVEL = 0.9
_MOST_PLACEBOS = 100


@dataclass(frozen=True)
class Placebos:
    """Overlapping periods of the history. Arrays of means end with the real period's."""

    periods: list[slice]  # of days
    steps: int  # the length of each
    independent: float  # how many would fit without overlapping
    likeness: np.ndarray  # the weight of each
    by_ratio: bool

    @classmethod
    def of(cls, days: Days, history: int, steps: int, seasonal: bool, by_ratio: bool) -> Self:
        """As long as the real period's ``steps``, or a quarter of the ``history`` of days."""
        steps = min(steps, history // 4 * days.size)
        length, first = -(-steps // days.size), days.before - history + min(history // 5, 90)
        starts = np.unique(np.linspace(first, days.before - length, _MOST_PLACEBOS).astype(int))
        periods = [slice(day, day + length) for day in starts]
        independent = min((days.before - first) / max(length, 3), len(starts))
        likeness = _likeness(days, periods) if seasonal else np.ones(len(periods))
        return cls(periods, steps, independent, likeness, by_ratio)

    def gaps_like(self, seen: np.ndarray) -> np.ndarray:
        """Which steps of a placebo to use, so that it is as thin as the real period is.

        ``seen`` is the real period's ``(day, step)``; a longer one is folded onto the placebo.
        """
        used = np.zeros(-(-self.steps // seen.shape[1]) * seen.shape[1], dtype=bool)
        used[np.flatnonzero(seen) % self.steps] = True
        return used.reshape(-1, seen.shape[1])

    def weights(self, actual: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """Each candidate's likelihood, from means on ``(station, period[, candidate])``."""
        squares = mean_of_observed(self._errors(actual[..., None], candidates) ** 2, axis=1)
        misfit = self.independent / 2 * mean_of_observed(np.log(squares + 1e-24), axis=0, empty=0.0)
        weights = np.exp(misfit.min() - misfit)
        return weights / weights.sum()

    def changes(self, actual: np.ndarray, foretold: np.ndarray) -> np.ndarray:
        """The change and its bounds in per cent, ``(3, row)``, from means on ``(row, period)``."""
        errors = self._errors(actual, foretold)
        weights = self.likeness * np.isfinite(errors)
        degrees = np.maximum(self.independent * weights.sum(axis=1) / self.likeness.sum(), 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            typical = np.sqrt(np.nansum(weights * errors**2, axis=1) / weights.sum(axis=1))
            reach = stats.t.ppf((1 + LEVEL) / 2, degrees) * typical
            offsets = np.stack([np.zeros(len(reach)), -reach, reach])
            if self.by_ratio:
                return 100 * (np.maximum(actual[:, -1], 0) / foretold[:, -1] * np.exp(offsets) - 1)
            return 100 * (actual[:, -1] - foretold[:, -1] + offsets) / np.abs(foretold[:, -1])

    def _errors(self, actual: np.ndarray, foretold: np.ndarray) -> np.ndarray:
        actual, foretold = actual[:, :-1], foretold[:, :-1]
        return np.log(np.clip(actual / foretold, 0.01, 100)) if self.by_ratio else actual - foretold


def _likeness(days: Days, periods: list[slice]) -> np.ndarray:
    """Placebos of the period's own season count most, since some seasons are more changeable."""
    turns = np.exp(2j * np.pi * days.calendar.year_fraction)
    daily = days.means(turns.real) + 1j * days.means(turns.imag)
    seasons = np.array([daily[period].mean() for period in periods])
    return 1 + 0.8 * (seasons * daily[days.before :].mean().conj()).real
