"""Vector autoregression, VAR(2), of neighbouring stations, with gaps as its conditional means.

The model is ``x_t = A₁ x_{t−1} + A₂ x_{t−2} + v_t``, with ``v_t ~ N(0, Q / w_t)``. Its log density
is ``−½ Σ w_t z_t' G z_t`` in the stacked ``z_t = (x_t, x_{t−1}, x_{t−2})``, so the precision of all
the gaps together is a band matrix, and one Cholesky factor gives their exact means, variances and
joint draws. Arrays are ``(time, station)``, standardised, and 0 before the first row.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter1d

from fdcore.compiled import compiled
from fdcore.numerics import banded
from fdcore.series.rolling import Edges, mean_of_observed

ORDER = 2
_EM_ROUNDS = 3  # of stochastic EM; more change the filled values little
_PRIOR_STEPS = 200  # the weight of the prior, in which each station follows only itself
_PRIOR_AR1 = 0.8
_POOLED_STEPS = 700  # the weight of the whole record in each regime's estimate
_STUDENT_DF = 30  # of the Student t whose scale mixture gives the weights w_t


class GapPosterior:
    """The gaps' Gaussian given the readings; ``forms[regime[t]]`` is the ``G`` of time ``t``."""

    def __init__(
        self, values: np.ndarray, forms: np.ndarray, regime: np.ndarray, weight: np.ndarray
    ) -> None:
        self._gaps = np.isnan(values)
        times, stations = np.divmod(np.flatnonzero(self._gaps), values.shape[1])
        widths = np.searchsorted(times, times + ORDER, "right") - np.arange(len(times))
        self._starts = np.concatenate([[0], np.cumsum(widths)])
        self._factor = _precision(forms, regime, weight, times, stations, self._starts)
        banded.factorise(self._factor, self._starts)
        self.mean = np.nan_to_num(values)
        rhs = -_gradient(self.mean, forms, regime, weight)[self._gaps]
        rhs = banded.solve_lower(self._factor, self._starts, rhs)
        self.mean[self._gaps] = banded.solve_upper(self._factor, self._starts, rhs)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """One joint draw of the departures from the mean."""
        noise = rng.standard_normal(len(self._starts) - 1)
        return self._scatter(banded.solve_upper(self._factor, self._starts, noise))

    def sd(self) -> np.ndarray:
        inverse = self._factor.copy()
        banded.invert(inverse, self._starts)
        return self._scatter(np.sqrt(inverse[self._starts[:-1]]))

    def _scatter(self, at_gaps: np.ndarray) -> np.ndarray:
        table = np.zeros(self._gaps.shape)
        table[self._gaps] = at_gaps
        return table


@dataclass(frozen=True)
class VarModel:
    """The state of the stochastic EM: a gappy table, its expected values and one draw."""

    values: np.ndarray
    mean: np.ndarray
    draw: np.ndarray

    @classmethod
    def fit(cls, values: np.ndarray, rng: np.random.Generator) -> Self:
        shared = np.nan_to_num(Edges.of(mean_of_observed(values, axis=1)[:, None]).line)
        start = shared + np.nan_to_num(Edges.of(values - shared).line)
        state = cls(values, start, np.zeros(values.shape))
        for _ in range(_EM_ROUNDS):
            posterior = state.posterior()
            state = cls(values, posterior.mean, posterior.draw(rng))
        return state

    def posterior(
        self, regime: np.ndarray | None = None, weight: np.ndarray | None = None
    ) -> GapPosterior:
        """The gaps under one set of coefficients, or under one for each ``regime`` of times."""
        steps = len(self.values)
        regime = np.zeros(steps, dtype=np.int64) if regime is None else regime
        weight = np.ones(steps) if weight is None else weight
        stacked = [_stack(part) * np.sqrt(weight)[:, None] for part in (self.mean, self.draw)]
        counts = np.bincount(regime)
        moments = [_moments(stacked, regime == number) for number in range(len(counts))]
        pooled = sum(moments) / steps
        pooling = _POOLED_STEPS * (len(counts) > 1)
        forms = [
            _quadratic_form(own + pooling * pooled, min(count + pooling, steps), count + pooling)
            for own, count in zip(moments, counts, strict=True)
        ]
        return GapPosterior(self.values, np.array(forms), regime, weight)

    def precision_weights(self) -> np.ndarray:
        """A weight ``w_t`` for each time: small where the innovations around it are large."""
        steps = len(self.values)
        stacked = [_stack(self.mean), _stack(self.draw)]
        form = _quadratic_form(_moments(stacked, np.ones(steps, dtype=bool)), steps, steps)
        mahalanobis = sum(((part @ form) * part).sum(axis=1) for part in stacked)
        weight = 1 / (_STUDENT_DF + gaussian_filter1d(mahalanobis, 1.0))
        return weight / weight.mean()


def _stack(values: np.ndarray) -> np.ndarray:
    padded = np.pad(values, ((ORDER, 0), (0, 0)))
    return np.hstack([padded[ORDER - lag : len(padded) - lag] for lag in range(ORDER + 1)])


def _moments(stacked: list[np.ndarray], rows: np.ndarray) -> np.ndarray:
    chosen = np.vstack([part[rows] for part in stacked])
    return chosen.T @ chosen


def _quadratic_form(moments: np.ndarray, steps: int, weight: int) -> np.ndarray:
    """``G`` by ridge regression from the second moments of ``z``, which add up ``weight`` rows."""
    n = len(moments) // (ORDER + 1)
    moments = moments / weight + 1e-8 * np.eye(len(moments))
    now, before = slice(0, n), slice(n, 2 * n)
    change = np.diag(moments[now, now] - 2 * moments[now, before] + moments[before, before])
    ridge = np.diag(np.outer(np.arange(1, ORDER + 1) ** 2, change).ravel() * _PRIOR_STEPS / steps)
    prior = _PRIOR_AR1 * np.eye(ORDER * n, n)
    coefficients = np.linalg.solve(moments[n:, n:] + ridge, moments[n:, :n] + ridge @ prior)
    innovation = np.vstack([np.eye(n), -coefficients])
    covariance = innovation.T @ moments @ innovation
    covariance += np.diag(np.diag(covariance)) * n / steps
    return innovation @ np.linalg.solve(covariance, innovation.T)


def _gradient(
    values: np.ndarray, forms: np.ndarray, regime: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """The derivative of ``½ Σ w_t z_t' G z_t`` by each cell."""
    stacked = _stack(values) * weight[:, None]
    for number, form in enumerate(forms):
        stacked[regime == number] = stacked[regime == number] @ form
    gradient = np.zeros(values.shape)
    for lag, part in enumerate(np.hsplit(stacked, ORDER + 1)):
        gradient[: len(values) - lag] += part[lag:]
    return gradient


@compiled
def _precision(
    forms: np.ndarray,
    regime: np.ndarray,
    weight: np.ndarray,
    times: np.ndarray,
    stations: np.ndarray,
    starts: np.ndarray,
) -> np.ndarray:
    n = forms.shape[1] // (ORDER + 1)
    entries = np.zeros(starts[-1])
    for gap in range(len(times)):
        for t in range(times[gap], min(times[gap] + ORDER + 1, len(weight))):
            row = forms[regime[t], (t - times[gap]) * n + stations[gap]]
            for i in range(starts[gap + 1] - starts[gap]):
                if times[gap + i] > t:
                    break
                other = (t - times[gap + i]) * n + stations[gap + i]
                entries[starts[gap] + i] += weight[t] * row[other]
    return entries
