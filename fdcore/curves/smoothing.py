"""Basis smoothing, and the choice of its size (Ramsay & Silverman 2005, chapters 4 and 5)."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fdcore.errors import InputError, TooLittleData, unknown

from .bases import Basis
from .sample import DesignGroup, design_groups

_PENALTIES = np.logspace(-6, 8, 57)  # tried by GCV, as multiples of the one that balances the two


@dataclass(frozen=True, eq=False)
class Smooth:
    """Fitted curves. Called with times, gives their values or a derivative, ``(curve, time)``."""

    basis: Basis
    coefficients: np.ndarray  # (curve, function)
    penalty: float
    readings: np.ndarray  # how many each curve has
    freedom: np.ndarray  # the trace of each curve's hat matrix
    squares: np.ndarray  # each curve's weighted sum of squared residuals

    def __call__(self, times: np.ndarray, derivative: int = 0) -> np.ndarray:
        return self.coefficients @ self.basis(times, derivative).T

    @property
    def residual_variance(self) -> float:
        """``SSE / (n − df)`` over all curves; infinite if they pass through every reading."""
        left = (self.readings - self.freedom).sum()
        return float(self.squares.sum() / left) if left > 1e-6 else np.inf

    @property
    def gcv(self) -> float:
        """Generalised cross-validation, ``n SSE / (n − df)²`` (Craven & Wahba 1979)."""
        left = (self.readings - self.freedom).sum()
        return self.residual_variance * float(self.readings.sum() / max(left, 1e-6))


def smooth(
    times: np.ndarray,
    curves: np.ndarray,
    basis: Basis,
    *,
    weights: np.ndarray | None = None,
    penalty: float | Literal["gcv"] = 0.0,
    derivative: int = 2,
) -> Smooth:
    """Penalised least squares: minimise ``Σ w (y − x(t))² + penalty ∫ (Dᵐx)²`` for each curve.

    Parameters
    ----------
    times, weights : ``(point,)`` if shared, or ``(curve, point)``
    curves : ``(curve, point)``, with NaN in gaps
    basis : the functions that ``x`` is a sum of
    penalty : 0 for plain least squares; "gcv" chooses one for all curves
    derivative : ``m``

    >>> from fdcore.curves.bases import Polynomial
    >>> smooth([0, 1, 3, 4], [1, 3, np.nan, 9], Polynomial((0, 4), 2))([3]).round(9)
    array([[7.]])
    """
    groups = list(design_groups(times, curves, weights))
    designs = [basis(group.times) for group in groups]
    root = penalty_root(basis, derivative) if penalty else designs[0][:0]
    if not isinstance(penalty, str):
        check_penalty(penalty)
        return _fit(basis, groups, designs, root, penalty)
    if penalty != "gcv":
        raise InputError(unknown("penalty", penalty, ["gcv"]))
    balance = (groups[0].weights @ designs[0] ** 2).sum() / ((root**2).sum() or 1.0)
    fits = (_fit(basis, groups, designs, root, balance * share) for share in _PENALTIES)
    return min(fits, key=lambda fit: fit.gcv)


def choose_basis(
    times: np.ndarray,
    curves: np.ndarray,
    candidates: Sequence[Basis],
    by: Literal["gcv", "elbow"] = "gcv",
) -> Basis:
    """Choose a basis for least squares by generalised cross-validation, or by the elbow.

    Parameters
    ----------
    times, curves : as for ``smooth``
    candidates : bases of growing size; one too large for a curve is passed by
    by : "gcv", or "elbow": where the residual variance lies farthest below its chord
    """
    if by not in ("gcv", "elbow"):
        raise InputError(unknown("criterion", by, ["gcv", "elbow"]))
    fits = []
    for basis in candidates:
        with suppress(TooLittleData):
            fits.append(smooth(times, curves, basis))
    if not (fits := [fit for fit in fits if np.isfinite(fit.gcv)]):
        raise TooLittleData("each curve needs more readings than the smallest basis has functions")
    if by == "gcv":
        return min(fits, key=lambda fit: fit.gcv).basis
    fits.sort(key=lambda fit: fit.coefficients.shape[1])
    sizes = np.array([fit.coefficients.shape[1] for fit in fits])
    variances = np.array([fit.residual_variance for fit in fits])
    line = np.interp(sizes, sizes[[0, -1]], variances[[0, -1]])
    return fits[int(np.argmax(line - variances))].basis


def check_penalty(penalty: float) -> None:
    if penalty < 0:
        raise InputError(f"the penalty cannot be negative, as {penalty} is")


def penalty_root(basis: Basis, derivative: int) -> np.ndarray:
    """A matrix ``L`` with ``‖Lc‖² = ∫ (Dᵐx)²``, which makes the penalty more residuals."""
    roughness, shapes = np.linalg.eigh(basis.penalty(derivative))
    kept = roughness > 1e-13 * roughness.max()
    return np.sqrt(roughness[kept, None]) * shapes.T[kept]


def _fit(
    basis: Basis,
    groups: list[DesignGroup],
    designs: list[np.ndarray],
    root: np.ndarray,
    penalty: float,
) -> Smooth:
    count, size = sum(len(group.rows) for group in groups), root.shape[1]
    coefficients = np.empty((count, size))
    readings, freedom, squares = np.empty((3, count))
    for (rows, times, weights, values), design in zip(groups, designs, strict=True):
        scale = np.sqrt(weights)
        stacked = np.vstack([design * scale[:, None], np.sqrt(penalty) * root])
        norms = np.maximum(np.linalg.norm(stacked, axis=0), 1e-300)  # powers differ hugely in size
        left, singular, right = np.linalg.svd(stacked / norms, full_matrices=False)
        if len(singular) < size or singular[-1] <= 1e-11 * singular[0]:
            raise TooLittleData(
                f"the {len(times)} readings of curve {rows[0]} are too few, or leave too long a "
                f"gap, for {size} basis functions; take fewer, or add a penalty"
            )
        left = left[: len(times)]
        coefficients[rows] = (values * scale) @ left / singular @ right / norms
        readings[rows], freedom[rows] = len(times), (left**2).sum()
        squares[rows] = (values - coefficients[rows] @ design.T) ** 2 @ weights
    return Smooth(basis, coefficients, float(penalty), readings, freedom, squares)
