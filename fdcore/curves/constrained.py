"""Positive and monotone smoothing (Ramsay & Silverman 2005, chapter 6).

Both are built on ``exp(W)``, where ``W`` is a sum of basis functions and bears the penalty
``∫ (D²W)²``. Times are shared or ``(curve, point)``, and NaN marks a gap.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline
from scipy.optimize import least_squares

from .bases import Basis
from .sample import design_groups
from .smoothing import check_penalty, penalty_root

_QUADRATURE_POINTS = 501  # on which exp(W) is integrated
_RIDGE = 1e-5  # holds W finite where the best fit would be exactly 0 or exactly flat


def smooth_positive(
    times: np.ndarray, curves: np.ndarray, basis: Basis, at: np.ndarray, penalty: float = 0.0
) -> np.ndarray:
    """``x = exp(W)`` by least squares, ``(curve, time)``. Readings may be 0 or below it."""
    smoothed = np.empty((len(np.atleast_2d(curves)), np.size(at)))
    root = _root(basis, penalty)
    for group in design_groups(times, curves):
        design = basis(group.times)
        for row, values in zip(group.rows, group.values, strict=True):
            scale = np.abs(values).mean() or 1.0
            log_curve = _positive(design, values / scale, _with_ridge(root / scale))
            smoothed[row] = scale * np.exp(basis(at) @ log_curve)
    return smoothed


def smooth_monotone(
    times: np.ndarray, curves: np.ndarray, basis: Basis, at: np.ndarray, penalty: float = 0.0
) -> np.ndarray:
    """``x = β₀ + β₁ ∫ exp(W)`` by least squares, ``(curve, time)``; it rises or falls as suits."""
    smoothed = np.empty((len(np.atleast_2d(curves)), np.size(at)))
    root, monotone = _root(basis, penalty), MonotoneMap(basis)
    for group in design_groups(times, curves):
        for row, values in zip(group.rows, group.values, strict=True):
            scale = values.std() or 1.0
            fitted = _monotone(monotone, group.times, values / scale, _with_ridge(root / scale))
            smoothed[row] = scale * (fitted[0] + fitted[1] * monotone(fitted[2:], at)[0])
    return smoothed


class MonotoneMap:
    """``∫ exp(W)``, scaled to rise from 0 to 1 over the basis's domain."""

    def __init__(self, basis: Basis) -> None:
        self.grid = np.linspace(*basis.domain, _QUADRATURE_POINTS)
        self.design = basis(self.grid)

    def __call__(self, coefficients: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its values, and their derivatives by the coefficients, ``(time, coefficient)``."""
        exponent = self.design @ coefficients
        slope = np.exp(exponent - exponent.max())[:, None]
        areas = cumulative_trapezoid(np.hstack([slope, slope * self.design]), axis=0, initial=0)
        areas /= areas[-1, 0]
        wanted = make_interp_spline(self.grid, areas, k=1)(np.atleast_1d(at))
        return wanted[:, 0], wanted[:, 1:] - wanted[:, :1] * areas[-1, 1:]


def _root(basis: Basis, penalty: float) -> np.ndarray:
    check_penalty(penalty)
    return np.sqrt(penalty) * penalty_root(basis, 2) if penalty else basis(np.empty(0))


def _with_ridge(root: np.ndarray) -> np.ndarray:
    return np.vstack([root, _RIDGE * np.eye(root.shape[1])])


def _positive(design: np.ndarray, values: np.ndarray, root: np.ndarray) -> np.ndarray:
    def curve(coefficients: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(design @ coefficients, 100))

    return least_squares(
        lambda c: np.append(curve(c) - values, root @ c),
        np.zeros(design.shape[1]),
        lambda c: np.vstack([curve(c)[:, None] * design, root]),
    ).x


def _monotone(
    monotone: MonotoneMap, times: np.ndarray, values: np.ndarray, root: np.ndarray
) -> np.ndarray:
    """β₀, β₁ and the coefficients of W, starting from the straight line."""
    root = np.pad(root, ((0, 0), (2, 0)))

    def residuals(fitted: np.ndarray) -> np.ndarray:
        curve = fitted[0] + fitted[1] * monotone(fitted[2:], times)[0]
        return np.append(curve - values, root @ fitted)

    def jacobian(fitted: np.ndarray) -> np.ndarray:
        integral, gradient = monotone(fitted[2:], times)
        slopes = np.column_stack([np.ones(len(times)), integral, fitted[1] * gradient])
        return np.vstack([slopes, root])

    start = np.zeros(root.shape[1])
    start[:2] = np.linalg.lstsq(jacobian(start)[: len(times), :2], values)[0]
    return least_squares(residuals, start, jacobian).x
