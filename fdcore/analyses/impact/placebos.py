"""In-time placebo tests: errors on earlier periods weigh the candidates and give the interval.

Weather lasts for days and levels drift, so the errors of single readings say nothing of the error
of a month's mean. Placebo periods of the same length have both in them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats

from fdcore.series.rolling import mean_of_observed

from .counterfactual import Days

LEVEL = 0.9
_MAX_PLACEBOS = 100


@dataclass(frozen=True)
class Placebos:
    """Overlapping periods of the history. Arrays of means end with the real period's."""

    periods: list[slice]  # of days
    steps: int  # the length of each
    n_effective: float  # how many would fit without overlapping
    similarity: np.ndarray  # the weight of each
    multiplicative: bool

    @classmethod
    def of(cls, days: Days, history: int, steps: int, seasonal: bool, multiplicative: bool) -> Self:
        """As long as the real period's ``steps``, or a quarter of the ``history`` of days."""
        steps = min(steps, history // 4 * days.size)
        length, first = -(-steps // days.size), days.before - history + min(history // 5, 90)
        starts = np.unique(np.linspace(first, days.before - length, _MAX_PLACEBOS).astype(int))
        periods = [slice(day, day + length) for day in starts]
        n_effective = min((days.before - first) / max(length, 3), len(starts))
        similarity = _seasonal_similarity(days, periods) if seasonal else np.ones(len(periods))
        return cls(periods, steps, n_effective, similarity, multiplicative)

    def gaps_like(self, observed: np.ndarray) -> np.ndarray:
        """Which steps of a placebo to use, so that it is as thin as the real period is.

        ``observed`` is the real period's ``(day, step)``; a longer one is folded onto the placebo.
        """
        used = np.zeros(-(-self.steps // observed.shape[1]) * observed.shape[1], dtype=bool)
        used[np.flatnonzero(observed) % self.steps] = True
        return used.reshape(-1, observed.shape[1])

    def weights(self, actual: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """Each candidate's likelihood, from means on ``(station, period[, candidate])``."""
        squares = mean_of_observed(self._errors(actual[..., None], candidates) ** 2, axis=1)
        nll = self.n_effective / 2 * mean_of_observed(np.log(squares + 1e-24), axis=0, empty=0.0)
        weights = np.exp(nll.min() - nll)
        return weights / weights.sum()

    def changes(self, actual: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """The change and its bounds in per cent, ``(3, row)``, from means on ``(row, period)``."""
        errors = self._errors(actual, expected)
        weights = self.similarity * np.isfinite(errors)
        dof = np.maximum(self.n_effective * weights.sum(axis=1) / self.similarity.sum(), 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            rmse = np.sqrt(np.nansum(weights * errors**2, axis=1) / weights.sum(axis=1))
            half_width = stats.t.ppf((1 + LEVEL) / 2, dof) * rmse
            offsets = np.stack([np.zeros(len(half_width)), -half_width, half_width])
            if self.multiplicative:
                return 100 * (np.maximum(actual[:, -1], 0) / expected[:, -1] * np.exp(offsets) - 1)
            return 100 * (actual[:, -1] - expected[:, -1] + offsets) / np.abs(expected[:, -1])

    def _errors(self, actual: np.ndarray, expected: np.ndarray) -> np.ndarray:
        actual, expected = actual[:, :-1], expected[:, :-1]
        if self.multiplicative:
            return np.log(np.clip(actual / expected, 0.01, 100))
        return actual - expected


def _seasonal_similarity(days: Days, periods: list[slice]) -> np.ndarray:
    """Placebos of the period's own season count most, since some seasons are more changeable."""
    phases = np.exp(2j * np.pi * days.calendar.year_fraction)
    daily = days.means(phases.real) + 1j * days.means(phases.imag)
    seasons = np.array([daily[period].mean() for period in periods])
    return 1 + 0.8 * (seasons * daily[days.before :].mean().conj()).real
