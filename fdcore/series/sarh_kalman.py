"""The Kalman filter and smoother of SARH(1), for readings with gaps.

The update is in information form, so a step is linear in the number of stations. Covariances
depend only on which stations report: while that stays the same they settle, and are then reused.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdcore.compiled import compiled
from fdcore.stored import Stored

_STEADY = 1e-8  # relative change in a covariance


class Smoothed(NamedTuple):
    """The coefficients given all readings."""

    means: np.ndarray  # (time, factor)
    covariances: np.ndarray  # (time, factor, factor)
    lagged: np.ndarray  # the sum over time of cov(a[t], a[t − 1])
    log_likelihood: float


@dataclass(frozen=True, eq=False)
class StateSpace(Stored, key="state_space"):
    """``z[t] = Φ a[t] + ε[t]`` and ``a[t] = Λ a[t − 1] + v[t]``; ``z`` is ``(time, station)``."""

    loadings: np.ndarray  # Φ, (station, factor)
    transition: np.ndarray  # Λ
    shocks: np.ndarray  # cov(v)
    noise: np.ndarray  # var(ε), (station,)
    start: np.ndarray  # cov(a[0])

    def filter(self, values: np.ndarray) -> np.ndarray:
        """The coefficients at each time given the readings up to it, ``(time, factor)``."""
        return self._forward(values, keep=False)[0]

    def smooth(self, values: np.ndarray) -> Smoothed:
        """Rauch, Tung and Striebel's (1965) smoother."""
        means, slots, gains, conditionals, last, log_likelihood = self._forward(values, keep=True)
        transition = np.ascontiguousarray(self.transition, dtype=float)
        covariances, lagged = _backward(means, slots, gains, conditionals, last, transition)
        return Smoothed(means, covariances, lagged, log_likelihood)

    def at_stations(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The smoothed field ``Φ a[t]`` and its error variance, each ``(time, station)``."""
        smoothed = self.smooth(values)
        pairs = np.einsum("si,sj->ijs", self.loadings, self.loadings).reshape(-1, len(self.noise))
        variance = smoothed.covariances.reshape(len(values), -1) @ pairs
        return smoothed.means @ self.loadings.T, np.maximum(variance, 0)

    def _forward(self, values: np.ndarray, keep: bool) -> tuple:
        arrays = (values, self.loadings, self.transition.T, self.shocks, self.noise, self.start)
        z, loadings, transposed, shocks, noise, start = (
            np.require(array, float, ["C", "W"]) for array in arrays
        )
        return _forward(z, loadings, transposed, shocks, noise, start, keep)


@compiled
def _forward(
    values: np.ndarray,
    loadings: np.ndarray,
    transposed: np.ndarray,
    shocks: np.ndarray,
    noise: np.ndarray,
    start: np.ndarray,
    keep: bool,
) -> tuple:
    """Filter. With ``keep``, also what the smoother needs; times that share it share a slot.

    ``gains`` regress a[t] on a[t + 1], and ``conditionals`` are the covariances that this leaves.
    """
    times, stations = values.shape
    size = len(start)
    square = (size, size)
    means, slots = np.empty((times, size)), np.empty(times, dtype=np.int64)
    gains = np.empty((times if keep else 0, size, size))
    conditionals = np.empty((times if keep else 0, size, size))
    covariance, previous, information = np.zeros(square), np.zeros(square), np.zeros(square)
    precision, cross = np.empty(square), np.empty(square)
    work, scratch = np.empty(square), np.empty(square)
    ahead, score = np.zeros(size), np.empty(size)
    seen = np.zeros(stations, dtype=np.bool_)
    weight, log_noise = 1 / noise, np.log(2 * np.pi * noise)

    log_ahead = _invert(start, precision, scratch)
    deviance, log_volume, slot, steady = 0.0, 0.0, -1, False
    for t in range(times):
        for i in range(size):
            score[i] = 0.0
        for s in range(stations):
            if np.isfinite(values[t, s]) != seen[s]:
                seen[s], steady = not seen[s], False
                change = weight[s] if seen[s] else -weight[s]
                for i in range(size):
                    for j in range(size):
                        information[i, j] += change * loadings[s, i] * loadings[s, j]
            if seen[s]:
                error = values[t, s]
                for i in range(size):
                    error -= loadings[s, i] * ahead[i]
                for i in range(size):
                    score[i] += loadings[s, i] * error * weight[s]
                deviance += error * error * weight[s] + log_noise[s]

        if not steady:
            for i in range(size):
                for j in range(size):
                    work[i, j] = precision[i, j] + information[i, j]
                    previous[i, j] = covariance[i, j]
            log_volume = log_ahead + _invert(work, covariance, scratch)
            steady = _converged(covariance, previous)
            for i in range(size):
                for j in range(size):
                    total = 0.0
                    for k in range(size):
                        total += covariance[i, k] * transposed[k, j]
                    cross[i, j] = total
            for i in range(size):
                for j in range(i + 1):
                    total = shocks[i, j]
                    for k in range(size):
                        total += transposed[k, i] * cross[k, j]
                    work[i, j] = total
            log_ahead = _invert(work, precision, scratch)
            slot += 1
            for i in range(size if keep else 0):
                for j in range(size):
                    total = 0.0
                    for k in range(size):
                        total += cross[i, k] * precision[j, k]
                    gains[slot, i, j] = total
                for j in range(i + 1):
                    total = covariance[i, j]
                    for k in range(size):
                        total -= gains[slot, i, k] * cross[j, k]
                    conditionals[slot, i, j] = total

        slots[t] = slot
        deviance += log_volume
        for i in range(size):
            step = 0.0
            for j in range(size):
                step += covariance[i, j] * score[j]
            means[t, i] = ahead[i] + step
            deviance -= step * score[i]
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += transposed[j, i] * means[t, j]
            ahead[i] = total
    return means, slots, gains, conditionals, covariance, -deviance / 2


@compiled
def _backward(
    means: np.ndarray,
    slots: np.ndarray,
    gains: np.ndarray,
    conditionals: np.ndarray,
    last: np.ndarray,
    transition: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Smooth ``means`` in place; return the covariances and the sum of the lagged ones."""
    times, size = means.shape
    covariances = np.empty((times, size, size))
    current, later = last.copy(), last.copy()
    lagged, cross, innovation = np.zeros((size, size)), np.zeros((size, size)), np.empty(size)
    steady = False
    for t in range(times - 1, -1, -1):
        slot = slots[t]
        if t < times - 1:
            for i in range(size):
                total = means[t + 1, i]
                for j in range(size):
                    total -= transition[i, j] * means[t, j]
                innovation[i] = total
            for i in range(size):
                for j in range(size):
                    means[t, i] += gains[slot, i, j] * innovation[j]
            if not steady or slot != slots[t + 1]:
                for i in range(size):
                    for j in range(size):
                        total = 0.0
                        for k in range(size):
                            total += current[i, k] * gains[slot, j, k]
                        cross[i, j], later[i, j] = total, current[i, j]
                for i in range(size):
                    for j in range(i + 1):
                        total = conditionals[slot, i, j]
                        for k in range(size):
                            total += gains[slot, i, k] * cross[k, j]
                        current[i, j] = current[j, i] = total
                steady = _converged(current, later)
        for i in range(size):
            for j in range(size):
                covariances[t, i, j] = current[i, j]
                lagged[i, j] += cross[i, j]
    return covariances, lagged


@compiled
def _invert(matrix: np.ndarray, inverse: np.ndarray, root: np.ndarray) -> float:
    """Invert by Cholesky, reading only the lower triangle; return the log determinant."""
    size = len(matrix)
    log_determinant, product = 0.0, 1.0
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= root[i, k] * root[j, k]
            if j < i:
                root[i, j] = total * root[j, j]
            else:
                root[i, i] = 1 / np.sqrt(total)
                product *= total
        if not 1e-100 < product < 1e100:  # logarithms are slow, so take few
            log_determinant, product = log_determinant + np.log(product), 1.0
    for j in range(size):  # the factor's inverse, transposed into the upper triangle
        for i in range(j + 1, size):
            total = 0.0
            for k in range(j, i):
                total -= root[i, k] * root[j, k]
            root[j, i] = total * root[i, i]
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for k in range(i, size):
                total += root[i, k] * root[j, k]
            inverse[i, j] = inverse[j, i] = total
    return log_determinant + np.log(product)


@compiled
def _converged(one: np.ndarray, other: np.ndarray) -> bool:
    for i in range(len(one)):
        for j in range(i + 1):
            if (one[i, j] - other[i, j]) ** 2 > _STEADY**2 * one[i, i] * one[j, j]:
                return False
    return True
