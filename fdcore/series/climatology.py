"""Each station's usual value for the time of day, week and year, kept current from its past."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fdcore.numerics.regression import nonnegative_solution
from fdcore.numerics.sampling import spaced_rows
from fdcore.stored import Stored
from fdcore.target import Target

from .calendar import Calendar
from .rolling import PastMeans, mean_of_observed

MEMORY = "84D"
# A short record shows no drift to follow, so the weights start from these, with this much faith.
_USUAL_WEIGHTS = {"level": (0.3, 0.5), "day": (0.3, 0.6), "week": (0.2, 0.5, 0.3)}
_PRIOR_DAYS = 100
_YEAR_HARMONICS = 2
_YEARS_FOR_A_YEARLY_CYCLE = 1.5
_MOST_FITTED_TIMES = 6000


@dataclass(frozen=True)
class Profile(Stored, key="running_climatology"):
    """A fixed mean and yearly wave, plus a weighted sum of recent means of like times.

    The recent means are the level, and the shapes of the day and of the week, each over a short
    and a long window. Their weights are fitted per station by least squares, a day ahead, so a
    steady cycle is followed closely and a noisy one is shrunk away. Arrays are on the working
    scale, ``(time, station)``.
    """

    target: Target
    yearly: np.ndarray  # (term, station): the mean, then the harmonics
    weights: np.ndarray  # (recent mean, station)

    @classmethod
    def fit(cls, working: np.ndarray, times: np.ndarray, target: Target) -> Self:
        calendar = Calendar.of(times, target)
        yearly = _fit_yearly(working, calendar, target)
        departures = working - _yearly_terms(calendar) @ yearly
        rows = spaced_rows(0, len(times), _MOST_FITTED_TIMES, calendar.slots)
        means = _recent_means(departures, calendar, target, rows - target.steps("1D"), rows)
        usual = np.concatenate(
            [w for term, w in _USUAL_WEIGHTS.items() if term in ("level", *target.cycles)]
        )
        doubt = _PRIOR_DAYS * target.steps("1D") / max(np.isfinite(working).any(axis=1).sum(), 1)
        return cls(
            target, yearly, _shrunk_regression(np.stack(means), departures[rows], usual, doubt)
        )

    def past(self, working: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The usual value at each time as it was known a day before, ``(time, station)``."""
        rows = np.arange(len(times))
        return self._expected(working, times, rows - self.target.steps("1D"), rows)

    def ahead(self, working: np.ndarray, times: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """The usual value at each lead, ``(origin, lead, station)``; ``origins`` are rows.

        Up to a day ahead this equals ``past``, so anomalies from the two join without a step.
        """
        valid = origins[:, None] + self.target.leads
        known = np.minimum(valid - self.target.steps("1D"), origins[:, None])
        return self._expected(working, times, known, valid)

    def _expected(
        self, working: np.ndarray, times: np.ndarray, known: np.ndarray, valid: np.ndarray
    ) -> np.ndarray:
        calendar = Calendar.of(times, self.target)
        fixed = _yearly_terms(calendar) @ self.yearly
        means = _recent_means(working - fixed, calendar, self.target, known, valid)
        return fixed[valid] + sum(w * mean for w, mean in zip(self.weights, means, strict=True))


def _yearly_terms(calendar: Calendar) -> np.ndarray:
    angles = 2 * np.pi * np.outer(calendar.year_fraction, np.arange(1, _YEAR_HARMONICS + 1))
    return np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])


def _fit_yearly(working: np.ndarray, calendar: Calendar, target: Target) -> np.ndarray:
    terms = _yearly_terms(calendar)
    yearly = np.zeros((terms.shape[1], working.shape[1]))
    yearly[0] = mean_of_observed(working, axis=0)
    if "year" not in target.cycles:
        return yearly
    for station, series in enumerate(working.T):
        rows = np.flatnonzero(np.isfinite(series))
        months = np.unique(rows // target.steps("30D"))
        seasons = np.unique((calendar.year_fraction[rows] * 6).astype(int))
        if len(months) >= 12 * _YEARS_FOR_A_YEARLY_CYCLE and len(seasons) >= 6:
            yearly[:, station] = np.linalg.lstsq(terms[rows], series[rows])[0]
    return yearly


def _recent_means(
    departures: np.ndarray, calendar: Calendar, target: Target, known: np.ndarray, valid: np.ndarray
) -> list[np.ndarray]:
    """The means up to rows ``known`` of times like ``valid``; each adds to the coarser ones."""

    def over(means: PastMeans, window: str) -> np.ndarray:
        return means.mean(known, valid, target.steps(window), prior=0.1)

    level = PastMeans(departures)
    terms = [over(level, "14D"), over(level, "56D")]
    daily = level
    if "day" in target.cycles:
        daily = PastMeans(departures, calendar.slot)
        terms += [over(daily, "14D") - terms[0], over(daily, "56D") - terms[1]]
    if "week" in target.cycles:
        kinds = PastMeans(departures, calendar.kind_slot)
        weekly = PastMeans(departures, calendar.week_slot)
        long_kind = over(kinds, MEMORY)
        terms += [
            over(kinds, "28D") - over(daily, "28D"),
            long_kind - over(daily, MEMORY),
            over(weekly, MEMORY) - long_kind,
        ]
    return terms


def _shrunk_regression(
    terms: np.ndarray, values: np.ndarray, usual: np.ndarray, doubt: float
) -> np.ndarray:
    """Per-station least squares on ``(term, time, station)``, pulled towards the network's.

    The ``usual`` weights count for ``doubt`` times an average station's readings, and for less
    where the fit leaves little unexplained. No weight is negative: on a short record the long and
    the short means are nearly the same, and free weights would grow large with opposite signs.
    """
    seen = np.isfinite(values)
    size = np.sqrt(mean_of_observed(values**2, axis=0, empty=0.0)) + 1e-12
    x = (terms * seen / size).transpose(2, 0, 1)
    y = np.where(seen, values / size, 0).T[:, :, None]
    gram, moment = x @ x.transpose(0, 2, 1), x @ y
    identity = np.eye(len(terms))
    free = nonnegative_solution(gram.sum(0) + identity, moment.sum(0)[:, 0])
    unexplained = np.sum((y[..., 0] - free @ x) ** 2) / (np.sum(y**2) + 1e-12)
    prior = doubt * unexplained * gram.mean(0)
    gram, moment = gram + prior, moment + (prior @ usual)[:, None]
    pooled = nonnegative_solution(gram.sum(0) + identity, moment.sum(0)[:, 0])
    pull = gram.mean(0) * 0.5 + identity
    return np.array(
        [
            nonnegative_solution(g + pull, m[:, 0] + pull @ pooled)
            for g, m in zip(gram, moment, strict=True)
        ]
    ).T
