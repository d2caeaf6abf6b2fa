"""Levenberg-Marquardt in a box, for a few parameters and many residuals.

scipy's bounded solver factors the whole Jacobian at each step, which costs several times what
an ARIMA recursion does. This one solves the small normal equations.
"""

from collections.abc import Callable

import numpy as np

# Gives the residuals, and a function for their Jacobian, which a rejected step never needs.
Problem = Callable[[np.ndarray], tuple[np.ndarray, Callable[[], np.ndarray]]]
_MAX_STEPS = 100


def minimise(problem: Problem, start: np.ndarray, limit: np.ndarray, gain: float) -> np.ndarray:
    """The least sum of squares within ``±limit``.

    It stops when a step adds less than ``gain`` to the Gaussian log-likelihood.
    """
    point, damping = start, 1e-3
    residuals, jacobian = problem(point)
    loss = residuals @ residuals
    for _ in range(_MAX_STEPS):
        enough = 2 * gain * loss / len(residuals)
        slopes = jacobian()
        gram, descent = slopes.T @ slopes, -residuals @ slopes
        pinned = (np.abs(point) >= limit) & (descent * point > 0)
        free = np.flatnonzero(~pinned & (gram.diagonal() > 0))
        gram, descent = gram[np.ix_(free, free)], descent[free]
        while True:
            step = np.linalg.solve(gram + damping * np.diag(gram.diagonal()), descent)
            if not step @ descent > enough / 100:
                return point
            trial = point.copy()
            trial[free] += step
            trial = np.clip(trial, -limit, limit)
            residuals, jacobian = problem(trial)
            gained = loss - residuals @ residuals
            if gained > 0:
                break
            damping = max(damping * 10, 1e-3)
        point, loss = trial, loss - gained
        if gained < enough:
            break
        damping = max(damping / 10, 1e-9) if gained > step @ descent / 4 else damping * 4
    return point


def pseudo_huber(problem: Problem, huber_delta: float) -> Problem:
    """The same with a loss that turns from squared to absolute near ``huber_delta``."""

    def robust(point: np.ndarray) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
        residuals, jacobian = problem(point)
        root = np.sqrt(1 + (residuals / huber_delta) ** 2)
        shrink = np.sqrt(2 / (1 + root))
        return residuals * shrink, lambda: jacobian() / (root * shrink)[:, None]

    return robust


def by_differences(residuals_at: Callable[[np.ndarray], np.ndarray]) -> Problem:
    """A problem whose Jacobian comes from small steps towards 0, which stay in the box."""

    def problem(point: np.ndarray) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
        residuals = residuals_at(point)

        def jacobian() -> np.ndarray:
            steps = np.diag(np.where(point > 0, -1e-6, 1e-6))
            return np.stack([(residuals_at(point + s) - residuals) / s.sum() for s in steps]).T

        return residuals, jacobian

    return problem
