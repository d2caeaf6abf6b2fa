"""Functional principal component analysis (FPCA), plain and robust."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.stats import median_abs_deviation

from fdcore.errors import InputError
from fdcore.stored import Stored

from .sample import completed

_MAX_DIRECTIONS = 200
_MAX_PAIRED = 100  # curves; the spread of more is taken from evenly spaced order statistics


@dataclass(frozen=True, eq=False)
class Fpca(Stored, key="fpca"):
    """The mean curve and the leading eigenfunctions of the covariance, on a grid of step 1."""

    mean: np.ndarray
    components: np.ndarray  # (component, point), orthonormal
    variances: np.ndarray  # of the scores, falling

    @classmethod
    def fit(cls, curves: np.ndarray, components: int | None = None) -> Self:
        """Keep at most ``components``; by default, all. Gaps are ``completed`` first."""
        if components is not None and components < 1:
            raise InputError(f"the number of components must be 1 or more, not {components}")
        curves = completed(curves, min_curves=2)
        mean = curves.mean(axis=0)
        centred = curves - mean
        variances, vectors = np.linalg.eigh(centred.T @ centred / (len(curves) - 1))
        leading = vectors.T[::-1][:components]
        peaks = np.take_along_axis(leading, np.abs(leading).argmax(axis=1)[:, None], axis=1)
        return cls(mean, leading * np.sign(peaks), np.maximum(variances[::-1][:components], 0))

    def scores(self, curves: np.ndarray) -> np.ndarray:
        return (completed(curves, template=self.mean) - self.mean) @ self.components.T


class RobustFpca(NamedTuple):
    fpca: Fpca  # of the curves whose error is within the cut-off
    errors: np.ndarray  # each curve's squared distance from the components found by pursuit
    cutoff: float


def robust_fpca(
    curves: np.ndarray, components: int = 2, tolerance: float = 7.0, unit: float | None = None
) -> RobustFpca:
    """Robust FPCA by projection pursuit (Hyndman & Ullah 2007).

    Find components by projection pursuit, leave out the curves that they rebuild with an error
    above ``s + λ√s``, and take the plain components of the rest. ``s`` is the median error.

    That cut-off treats errors as χ² variables, so it depends on the units of the curves. Errors are
    therefore counted in the ``unit`` that gives them a χ²'s variance, ``2s``; ``unit=1`` is the
    rule as published. The default ``tolerance``, λ, leaves out about 1 % of Gaussian curves.
    """
    if components < 1:
        raise InputError(f"the number of components must be 1 or more, not {components}")
    curves = completed(curves, min_curves=components + 3)
    residuals = curves - spatial_median(curves)
    rounding = 1e-12 * (residuals**2).sum(axis=1).mean()
    for _ in range(min(components, curves.shape[1] - 1)):
        direction = _pursue_direction(residuals)
        residuals = residuals - np.outer(residuals @ direction, direction)
    errors = (residuals**2).sum(axis=1)
    typical = float(np.median(errors))
    if typical <= rounding:  # most curves are rebuilt exactly, which says nothing of the others
        typical = float(errors.mean())
    if unit is None:
        spread = median_abs_deviation(errors, scale="normal")
        unit = max(spread**2 / (2 * typical), typical / curves.shape[1]) if typical else 0.0
    cutoff = max(typical + tolerance * np.sqrt(typical * unit), rounding)
    return RobustFpca(Fpca.fit(curves[errors <= cutoff], components), errors, float(cutoff))


def spatial_median(curves: np.ndarray) -> np.ndarray:
    """The curve with the least sum of distances to all, by Weiszfeld's iteration."""
    centre, size = curves.mean(axis=0), np.ptp(curves, axis=0).max() or 1.0
    for _ in range(200):
        distances = np.maximum(np.linalg.norm(curves - centre, axis=1), 1e-12 * size)
        before, centre = centre, np.average(curves, axis=0, weights=1 / distances)
        if np.abs(centre - before).max() < 1e-10 * size:
            break
    return centre


def _pursue_direction(centred: np.ndarray) -> np.ndarray:
    """Of the directions through the curves, the one along which they spread most by Qn, the first
    quartile of their differences (Hubert, Rousseeuw & Verboven 2002)."""
    through = centred[:: -(-len(centred) // _MAX_DIRECTIONS)]
    directions = through / np.maximum(np.linalg.norm(through, axis=1, keepdims=True), 1e-300)
    scores = np.sort(directions @ centred.T)[:, :: -(-len(centred) // _MAX_PAIRED)]
    first, second = np.triu_indices(scores.shape[1], 1)
    quartile = len(first) // 4
    spreads = np.partition(scores[:, second] - scores[:, first], quartile)[:, quartile]
    return directions[spreads.argmax()] * (spreads.max() > 0)  # none, if most curves are the same
