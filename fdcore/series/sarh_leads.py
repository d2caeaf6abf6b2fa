"""From SARH(1)'s filtered state to a forecast at each lead.

``Λ`` is fitted one step ahead, and its powers compound whatever a first-order model misses. So
each lead weighs ``Φ Λʰ a`` against the field's own recent past and the station's own residual.
"""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from fdcore.numerics.regression import least_absolute

from .sarh_kalman import StateSpace

_ROUNDS = 3
_PULL_TO_NETWORK = 1.0  # in stations' worth of readings
_PULL_TO_OPERATOR = 10.0  # in readings


class LeadTerms:
    """What is known at ``origins``, as the terms of a forecast. Nothing looks ahead."""

    def __init__(
        self,
        anomalies: np.ndarray,
        field: StateSpace,
        own: Sequence[StateSpace],
        origins: np.ndarray,
        day: int,
    ) -> None:
        self._field, self._origins, self._day = field, origins, day
        anomalies = anomalies[: origins[-1] + 1]
        state = field.filter(anomalies)
        shared = state @ field.loadings.T
        residuals = anomalies - shared
        before = np.maximum(origins - 1, 0)
        parts, self._filled = [], np.array(anomalies)
        for station, model in enumerate(own):
            filtered = model.filter(residuals[:, station, None])
            parts.append(filtered[origins])
            gaps = np.isnan(anomalies[:, station])
            self._filled[gaps, station] = shared[gaps, station] + filtered[gaps].sum(axis=1)
        own_parts = np.transpose(parts, (2, 1, 0))
        decay = np.exp(-1 / day)
        self._state = state[origins]
        self._at_origin = [
            shared[origins],
            shared[origins] - shared[before],
            lfilter([1 - decay], [1, -decay], state, axis=0)[origins] @ field.loadings.T,
            *own_parts,
            self._filled[origins] - shared[origins] - own_parts.sum(axis=0),
            self._filled[origins] - self._filled[before],
        ]

    def at(self, lead: int, baseline_change: np.ndarray) -> np.ndarray:
        """The terms for one lead, ``(term, origin, station)``; the first is ``Φ Λʰ a``.

        ``baseline_change`` is the climatology's up to that lead, which may be overstated.
        """
        ahead = self._field.loadings @ np.linalg.matrix_power(self._field.transition, lead)
        back = self._day * -(-lead // self._day)
        then, since = (np.maximum(self._origins + shift - back, 0) for shift in (lead, 0))
        yesterday = [self._filled[then], self._filled[since]]
        return np.stack([self._state @ ahead.T, *self._at_origin, *yesterday, baseline_change])


def median_weights(
    terms: np.ndarray, outcomes: np.ndarray, sample_weight: np.ndarray
) -> np.ndarray:
    """Weights ``(term, station)`` with the least absolute error, weighted by ``sample_weight``.

    A station is shrunk towards the network, and the network towards the first term alone, so
    that a short record falls back on plain SARH(1).
    """
    x = np.ascontiguousarray(terms.transpose(2, 0, 1))
    y = np.nan_to_num(outcomes).T[:, None, :]
    sample_weight = np.where(np.isfinite(outcomes), sample_weight, 0).T[:, None, :]
    identity = np.eye(len(terms))
    count = (sample_weight > 0).sum()

    def solve(weights: np.ndarray) -> np.ndarray:
        weighted = x * (weights * count / (weights.sum() + 1e-300))
        gram, moment = weighted @ x.mT, weighted @ y.mT
        ridge = _PULL_TO_OPERATOR * np.diag(np.diag(gram.sum(0)) / max(count, 1))
        ridge = 0.1 * ridge + 1e-9 * identity
        pooled = np.linalg.solve(gram.sum(0) + ridge, moment.sum(0) + ridge[:, :1])
        penalty = _PULL_TO_NETWORK * gram.mean(0) + ridge
        return np.linalg.solve(gram + penalty, moment + penalty @ pooled)

    coefficients = least_absolute(
        solve,
        lambda coefficients: (y - coefficients.mT @ x) * (sample_weight > 0),
        sample_weight,
        solve(sample_weight),
        _ROUNDS,
        lambda errors: 0.2 * errors.sum() / max(count, 1) + 1e-9,
        np.maximum,
    )
    return coefficients[:, :, 0].T
