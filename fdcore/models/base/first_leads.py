"""A median regression that corrects a model's first leads towards the newest readings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from fdcore.numerics.regression import least_absolute
from fdcore.series.transform import Transform
from fdcore.stored import Stored

_LEADS = 8
_ORIGINS = 1200
_ROUNDS = 12
_PRIOR = 100.0  # with fewer origins than this, the model is left much as it is


@dataclass(frozen=True, eq=False)
class FirstLeadCorrection(Stored, key="first_lead_correction"):
    """Over the first leads, the change is ``a`` × the model's change + ``b`` × the last change.

    On a log scale a model learns most from the many low readings, whose cycle is strong and whose
    noise soon passes. Its errors count most in episodes, which hold their level and their trend.
    So ``a`` and ``b`` minimise the absolute error in the variable's units, and fade to 1 and 0.
    """

    coefficients: np.ndarray  # (lead, station, 2): a − 1, and b

    @classmethod
    def fit(
        cls,
        forecast: Callable[[np.ndarray], np.ndarray],
        transformed: np.ndarray,
        times: np.ndarray,
        transform: Transform,
    ) -> Self:
        """``forecast`` takes origins' rows to transformed ``(origin, lead, station)``."""
        target = transform.target
        leads, rows = target.leads[:_LEADS], np.arange(1, len(times) - target.horizon)
        if not len(rows):
            return cls(np.zeros((len(leads), transformed.shape[1], 2)))
        origins = np.sort(np.random.default_rng(target.seed).permutation(rows)[:_ORIGINS])
        valid = origins[:, None] + leads
        ahead = forecast(origins)[:, :_LEADS]
        errors = transformed[valid] - ahead
        sample_weight = transform.inverse(ahead + 0.01, times[valid]) - transform.inverse(
            ahead, times[valid]
        )
        usable = np.isfinite(errors) & np.isfinite(transformed[origins, None])
        coefficients = _fit_slopes(
            _changes(ahead, transformed, origins),
            np.where(usable, errors, 0),
            np.where(usable, sample_weight, 0),
        )
        return cls(coefficients * (1 - (leads - 1) / _LEADS)[:, None, None])

    def apply(self, ahead: np.ndarray, transformed: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """The forecasts ``(origin, lead, station)``, adjusted where the origin has a reading."""
        first = ahead[:, :_LEADS]
        first = first + (_changes(first, transformed, origins) * self.coefficients).sum(axis=-1)
        return np.concatenate([first, ahead[:, _LEADS:]], axis=1)


def _changes(ahead: np.ndarray, transformed: np.ndarray, origins: np.ndarray) -> np.ndarray:
    newest, before = transformed[origins, None], transformed[np.maximum(origins - 1, 0), None]
    return np.nan_to_num(np.stack(np.broadcast_arrays(ahead - newest, newest - before), axis=-1))


def _fit_slopes(terms: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Median regression over the first axis, for each lead and station at once."""
    x = np.ascontiguousarray(np.moveaxis(terms, 0, -1))
    y, weights = np.moveaxis(values, 0, -1), np.moveaxis(weights, 0, -1)
    counts = np.maximum((weights > 0).sum(axis=-1), 1)[..., None]
    floor = 0.05 * np.abs(y).sum(axis=-1, keepdims=True) / counts + 1e-12

    def solve(weights: np.ndarray) -> np.ndarray:
        weighted = x * weights[..., None, :]
        gram = weighted @ x.mT
        gram += np.eye(2) * (gram * (_PRIOR / counts[..., None]) ** 2 + 1e-12)
        return np.linalg.solve(gram, weighted @ y[..., None])[..., 0]

    def residuals(slopes: np.ndarray) -> np.ndarray:
        return y - (slopes[..., None, :] @ x)[..., 0, :]

    start = np.zeros(x.shape[:-1])
    return least_absolute(solve, residuals, weights, start, _ROUNDS, lambda _: floor, np.maximum)
