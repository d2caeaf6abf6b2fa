"""One station's expected days: for the period, and for placebo periods of its history."""

from collections.abc import Sequence

import numpy as np

# The level is the mean error of the days before, weighted down over one of these spans.
MEMORIES = np.array([7.0, 28.0, 91.0, 365.0, 3650.0])
_RIDGE = 3.0  # in days, on terms of about unit size
_ROUNDS = 4


def expected_days(
    terms: np.ndarray, means: np.ndarray, periods: Sequence[slice], by_ratio: bool
) -> list[np.ndarray]:
    """For each period, its days as expected with each memory of the level, ``(memory, day)``.

    ``terms`` is ``(day, term)`` with the constant first, and ``means`` the daily means of the
    history, NaN from the real period on. The regression leaves each period's own days out, and the
    level comes only from the days before it. ``by_ratio`` makes it a gamma regression with a log
    link, which expects the mean itself and not the mean of a logarithm.
    """
    seen = np.isfinite(means)
    known, penalty = terms * seen[:, None], np.diag([1e-9] + [_RIDGE] * (terms.shape[1] - 1))
    gram, values = known.T @ known + penalty, np.where(seen, means, 0.0)
    response = _working_response(known, gram, values, seen) if by_ratio else values
    moment, expected = known.T @ response, []
    for period in periods:
        own = known[period]
        fitted = terms @ np.linalg.solve(gram - own.T @ own, moment - own.T @ response[period])
        past = slice(period.start)
        if not seen[past].any():  # the station had not begun
            fitted[:] = np.nan
        ages = np.arange(period.start)[::-1]
        # Counted from the newest reading, so that a gap before the period leaves weight to divide.
        ages = np.maximum(ages - np.argmax(seen[past][::-1]), 0)
        weights = np.exp(-ages / MEMORIES[:, None]) * seen[past] + 1e-300
        weights /= weights.sum(axis=1, keepdims=True)
        if by_ratio:
            fitted = np.exp(fitted)
            expected.append(
                np.outer(weights @ values[past] / (weights @ fitted[past]), fitted[period])
            )
        else:
            expected.append((weights @ (values - fitted)[past])[:, None] + fitted[period])
    return expected


def _working_response(
    terms: np.ndarray, gram: np.ndarray, values: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    """What least squares must be run on to give the gamma regression, whose weights are equal."""
    response = np.log(np.maximum(values, 0.05 * values[seen].mean()))
    for _ in range(_ROUNDS):
        fitted = terms @ np.linalg.solve(gram, terms.T @ response)
        response = fitted + np.clip(values * np.exp(-fitted) - 1, -1, 4)
    return response
