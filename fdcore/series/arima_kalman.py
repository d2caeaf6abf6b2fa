"""The exact Kalman filter of an ARIMA model with a short state, for shocks of variance 1.

The state is Akaike's: the forecasts of this step and the next few, from all shocks so far.
"""

import numpy as np
from scipy.linalg import hankel, toeplitz

from fdcore.compiled import compiled

from .arima_css import Polynomials
from .arima_lags import Polynomial, dense, divide, sparse

System = tuple[Polynomial, np.ndarray, np.ndarray]
DIFFUSE = 1e8  # the prior variance of the values that differencing leaves free
_STEADY = 1e-11


def innovations(series: np.ndarray, polynomials: Polynomials) -> tuple[np.ndarray, np.ndarray]:
    """Each one-step error and its variance: NaN at gaps, and vast where differences start."""
    differences, ar, ma = polynomials
    if np.isnan(series).any():
        return _filter(series, *state_space(polynomials), np.zeros(0, dtype=np.int64), 0)[:2]
    lost = differences[0].max(initial=0)
    changes = series[lost:].copy()
    for lag, coefficient in zip(*differences, strict=True):
        changes += coefficient * series[lost - lag : -lag]
    size = max(ar[0].max(initial=0), ma[0].max(initial=0) + 1)
    errors, variances = _chandrasekhar(changes, ar, autocovariances(ar, ma, size + 1))
    return np.append(series[:lost], errors), np.append(np.full(lost, DIFFUSE), variances)


def forecasts(series: np.ndarray, system: System, origins: np.ndarray, horizon: int) -> np.ndarray:
    """The conditional expectations ``(origin, lead)``, in one pass; see ``state_space``."""
    return _filter(series, *system, origins, horizon)[2]


def state_space(polynomials: Polynomials) -> System:
    """The autoregression with its differences, the ψ-weights, and the first state's covariance."""
    differences, ar, ma = polynomials
    whole, moving = np.convolve(dense(differences), dense(ar)), dense(ma)
    size = max(len(whole) - 1, len(moving))
    psi = divide(moving, ar, size)
    unseen = toeplitz(np.append(0, psi[:-1]), np.zeros(size))  # the effect of shocks to come
    covariance = toeplitz(autocovariances(ar, ma, size)) - unseen @ unseen.T
    free = np.arange(differences[0].max(initial=0))
    covariance[free, free] += DIFFUSE
    summing = toeplitz(divide(np.ones(1), differences, size), np.zeros(size))
    return sparse(whole), summing @ psi, summing @ covariance @ summing.T


def autocovariances(ar: Polynomial, ma: Polynomial, length: int) -> np.ndarray:
    """Of the stationary ARMA process, from lag 0 (Brockwell & Davis 1991, section 3.3)."""
    phi, theta = dense(ar), dense(ma)
    cross = np.correlate(theta, divide(theta, ar, len(theta)), "full")[len(theta) - 1 :]
    right = np.zeros(max(length, len(phi), len(theta)))
    right[: len(cross)] = cross
    lower, mirrored = toeplitz(phi, np.zeros(len(phi))), hankel(phi)
    mirrored[:, 0] = 0
    right[: len(phi)] = lower @ np.linalg.solve(lower + mirrored, right[: len(phi)])
    return divide(right, ar, length)


@compiled
def _shift(state: np.ndarray, lags: np.ndarray, ar: np.ndarray) -> None:
    """Move a state one step on."""
    size = len(state)
    last = 0.0
    for term in range(len(lags)):
        last -= ar[term] * state[size - lags[term]]
    for i in range(size - 1):
        state[i] = state[i + 1]
    state[size - 1] = last


@compiled
def _filter(
    series: np.ndarray,
    whole: Polynomial,
    psi: np.ndarray,
    first_covariance: np.ndarray,
    origins: np.ndarray,
    horizon: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Once the readings pin the state down, its covariance rests until the next gap."""
    lags, ar = whole
    size = len(psi)
    state, gain, last = np.zeros(size), np.zeros(size), np.zeros(size)
    covariance = first_covariance.copy()
    errors, variances = np.full(len(series), np.nan), np.full(len(series), np.nan)
    ahead = np.zeros((len(origins), horizon))
    issued, steady = 0, False
    for t in range(len(series)):
        seen = np.isfinite(series[t])
        steady = steady and seen
        for i in range(size):
            gain[i] = covariance[0, i]
        precision = 1 / gain[0] if seen else 0.0
        if seen:
            errors[t], variances[t] = series[t] - state[0], gain[0]
            for i in range(size):
                state[i] += gain[i] * errors[t] * precision
        _shift(state, lags, ar)
        while issued < len(origins) and origins[issued] == t:
            path = state.copy()
            for lead in range(horizon):
                ahead[issued, lead] = path[0]
                _shift(path, lags, ar)
            issued += 1
        if steady:
            continue
        trace = corner = 0.0
        for i in range(size):
            trace += covariance[i, i] - gain[i] * gain[i] * precision
            last[i] = 0.0
            for term in range(len(lags)):
                j = size - lags[term]
                last[i] -= ar[term] * (covariance[j, i] - gain[j] * gain[i] * precision)
        for term in range(len(lags)):
            corner -= ar[term] * last[size - lags[term]]
        for i in range(size - 1):
            cross_covariance, shocked = gain[i + 1], psi[i]
            for j in range(size - 1):
                reduction = cross_covariance * gain[j + 1] * precision
                covariance[i, j] = covariance[i + 1, j + 1] - reduction + shocked * psi[j]
        for i in range(size - 1):
            covariance[i, -1] = covariance[-1, i] = last[i + 1] + psi[i] * psi[-1]
        covariance[-1, -1] = corner + psi[-1] * psi[-1]
        steady = trace < _STEADY
    return errors, variances, ahead


@compiled
def _chandrasekhar(
    series: np.ndarray, stationary: Polynomial, autocovariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Without gaps the covariance changes by rank one, so a step is linear in the state's size.

    Morf, Sidhu & Kailath (1974).
    """
    lags, ar = stationary
    variance, gain = autocovariance[0], autocovariance[1:].copy()
    state, direction, amount = np.zeros(len(gain)), gain.copy(), -1 / variance
    errors, variances = np.empty(len(series)), np.empty(len(series))
    for t in range(len(series)):
        errors[t], variances[t] = series[t] - state[0], variance
        _shift(state, lags, ar)
        standardised = errors[t] / variance
        for i in range(len(gain)):
            state[i] += gain[i] * standardised
        if variance - 1 < _STEADY:
            continue
        head = direction[0]
        _shift(direction, lags, ar)
        for i in range(len(gain)):
            moved = direction[i]
            direction[i] -= gain[i] * (head / variance)
            gain[i] += moved * (amount * head)
        variance += amount * head * head
        amount -= (amount * head) ** 2 / variance
    return errors, variances
