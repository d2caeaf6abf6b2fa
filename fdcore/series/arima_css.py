"""The ARIMA recursion on sparse polynomials, whose cost does not grow with the period.

With ``w = δ(B) z`` the differenced series, ``φ(B) w = θ(B) a``. Before the start, ``w`` and ``a``
are 0. A gap takes its own forecast, and so has no shock. The series begins with a reading.
"""

import numpy as np

from fdcore.compiled import compiled

from .arima_lags import Polynomial

LEVEL, CHANGE, SHOCK = 0, 1, 2  # the rows of a track: z, w and a
Polynomials = tuple[Polynomial, Polynomial, Polynomial]  # δ, φ and θ


def track(series: np.ndarray, polynomials: Polynomials) -> np.ndarray:
    """The series with its gaps forecast, its differences and its shocks, ``(3, time)``."""
    rows = np.zeros((3, len(series)))
    _advance(series, polynomials, rows, 0, len(series), len(series))
    return rows


@compiled
def forecasts(
    series: np.ndarray, polynomials: Polynomials, origins: np.ndarray, horizon: int
) -> np.ndarray:
    """``(origin, lead)`` in one pass: each forecast is overwritten as the readings come in."""
    rows = np.zeros((3, len(series) + horizon))
    ahead = np.empty((len(origins), horizon))
    known = np.int64(0)
    for number, origin in enumerate(origins):
        _advance(series, polynomials, rows, known, origin + 1, origin + 1 + horizon)  # type: ignore[arg-type]
        known = origin + 1
        for lead in range(horizon):
            ahead[number, lead] = rows[LEVEL, known + lead]
    return ahead


@compiled
def _advance(
    series: np.ndarray, polynomials: Polynomials, rows: np.ndarray, first: int, end: int, stop: int
) -> None:
    """Write the track from ``first`` to ``stop``, taking all from ``end`` on as a gap."""
    (steps, differences), (ar_lags, ar), (ma_lags, ma) = polynomials
    lost = steps[-1] if len(steps) else 0
    for t in range(first, stop):
        seen = t < end and np.isfinite(series[t])
        if t < lost:
            rows[LEVEL, t] = series[t] if seen else rows[LEVEL, t - 1]
            continue
        base = change = 0.0
        for term in range(len(steps)):
            base -= differences[term] * rows[LEVEL, t - steps[term]]
        for term in range(len(ar)):
            if ar_lags[term] <= t:
                change -= ar[term] * rows[CHANGE, t - ar_lags[term]]
        for term in range(len(ma)):
            if ma_lags[term] <= t:
                change += ma[term] * rows[SHOCK, t - ma_lags[term]]
        shock = series[t] - base - change if seen else 0.0
        rows[LEVEL, t] = base + change + shock
        rows[CHANGE, t] = change + shock
        rows[SHOCK, t] = shock


@compiled
def shock_slopes(
    series: np.ndarray,
    polynomials: Polynomials,
    rows: np.ndarray,
    ar_slopes: np.ndarray,
    ma_slopes: np.ndarray,
) -> np.ndarray:
    """The exact derivative of each shock by each parameter and, last, by the mean.

    The recursion is differentiated as it stands, so a gap passes on its own derivative.
    """
    (steps, differences), (ar_lags, ar), (ma_lags, ma) = polynomials
    lost = steps[-1] if len(steps) else 0
    count = ar_slopes.shape[1]
    level = np.zeros((len(series) if lost else 0, count + 1))
    change = np.zeros((len(series), count + 1))
    shock = np.zeros((len(series), count + 1))
    expected = np.zeros(count + 1)
    for t in range(lost, len(series)):
        for term in range(len(ar)):
            then = t - ar_lags[term]
            if then >= 0:
                weight, value = ar[term], rows[CHANGE, then]
                for j in range(count):
                    expected[j] -= weight * change[then, j] + ar_slopes[term, j] * value
                expected[count] -= weight * change[then, count]
        for term in range(len(ma)):
            then = t - ma_lags[term]
            if then >= 0:
                weight, value = ma[term], rows[SHOCK, then]
                for j in range(count):
                    expected[j] += weight * shock[then, j] + ma_slopes[term, j] * value
                expected[count] += weight * shock[then, count]
        seen = np.isfinite(series[t])
        for j in range(count + 1):
            base = 1.0 if j == count and not lost else 0.0  # differences cancel the mean
            for term in range(len(steps)):
                base -= differences[term] * level[t - steps[term], j]
            if seen:
                change[t, j] = -base
                shock[t, j] = -base - expected[j]
            else:
                change[t, j] = expected[j]
                if lost:
                    level[t, j] = base + expected[j]
            expected[j] = 0.0
    return shock
