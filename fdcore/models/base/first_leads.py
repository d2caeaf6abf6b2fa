"""How a forecast leaves the newest reading."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from fdcore.series.transform import Transform
from fdcore.stored import Stored

_LEADS = 8
_ORIGINS = 1200
_ROUNDS = 12
_PRIOR = 100.0  # with fewer origins than this, the model is left much as it is


@dataclass(frozen=True, eq=False)
class Onset(Stored, key="first_lead_correction"):
    """Over the first leads, the change is ``a`` × the model's change + ``b`` × the last change.

    On a log scale a model learns most from the many low readings, whose cycle is strong and whose
    noise soon passes. Its errors count most in episodes, which hold their level and their trend.
    So ``a`` and ``b`` minimise the absolute error in the variable's units, and fade to 1 and 0.
    """

    extra: np.ndarray  # (lead, station, 2): a − 1, and b

    @classmethod
    def fit(
        cls,
        forecast: Callable[[np.ndarray], np.ndarray],
        working: np.ndarray,
        times: np.ndarray,
        scale: Transform,
    ) -> Self:
        """``forecast`` takes origins' rows to ``(origin, lead, station)`` on the working scale."""
        target = scale.target
        leads, rows = target.leads[:_LEADS], np.arange(1, len(times) - target.horizon)
        if not len(rows):
            return cls(np.zeros((len(leads), working.shape[1], 2)))
        origins = np.sort(np.random.default_rng(target.seed).permutation(rows)[:_ORIGINS])
        valid = origins[:, None] + leads
        ahead = forecast(origins)[:, :_LEADS]
        errors = working[valid] - ahead
        stakes = scale.inverse(ahead + 0.01, times[valid]) - scale.inverse(ahead, times[valid])
        usable = np.isfinite(errors) & np.isfinite(working[origins, None])
        extra = _least_absolute(
            _changes(ahead, working, origins),
            np.where(usable, errors, 0),
            np.where(usable, stakes, 0),
        )
        return cls(extra * (1 - (leads - 1) / _LEADS)[:, None, None])

    def apply(self, ahead: np.ndarray, working: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """The forecasts ``(origin, lead, station)``, adjusted where the origin has a reading."""
        first = ahead[:, :_LEADS]
        first = first + (_changes(first, working, origins) * self.extra).sum(axis=-1)
        return np.concatenate([first, ahead[:, _LEADS:]], axis=1)


def _changes(ahead: np.ndarray, working: np.ndarray, origins: np.ndarray) -> np.ndarray:
    newest, before = working[origins, None], working[np.maximum(origins - 1, 0), None]
    return np.nan_to_num(np.stack(np.broadcast_arrays(ahead - newest, newest - before), axis=-1))


def _least_absolute(terms: np.ndarray, values: np.ndarray, stakes: np.ndarray) -> np.ndarray:
    """Reweighted least squares over the first axis, for each lead and station at once."""
    x = np.ascontiguousarray(np.moveaxis(terms, 0, -1))
    y, stakes = np.moveaxis(values, 0, -1), np.moveaxis(stakes, 0, -1)
    counts = np.maximum((stakes > 0).sum(axis=-1), 1)[..., None]
    floor = 0.05 * np.abs(y).sum(axis=-1, keepdims=True) / counts + 1e-12
    slopes = np.zeros(x.shape[:-1])
    for _ in range(_ROUNDS):
        misses = np.abs(y - (slopes[..., None, :] @ x)[..., 0, :])
        weighted = x * (stakes / np.maximum(misses, floor))[..., None, :]
        gram = weighted @ x.swapaxes(-1, -2)
        gram += np.eye(2) * (gram * (_PRIOR / counts[..., None]) ** 2 + 1e-12)
        slopes = np.linalg.solve(gram, weighted @ y[..., None])[..., 0]
    return slopes
