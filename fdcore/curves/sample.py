"""A sample of curves: checking it, bridging its gaps, grouping it by design, and resampling it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fdcore.errors import InputError, TooLittleData

MIN_RELATIVE_SPREAD = 0.5  # the least spread at a point, as a share of the mean spread


def as_curves(
    values: np.ndarray, min_curves: int = 1, points: int | None = None, gaps: bool = False
) -> np.ndarray:
    """``(curve, point)`` doubles, with NaN only if ``gaps``. One curve may lack the first axis."""
    curves = np.atleast_2d(np.asarray(values, dtype=float))
    if curves.ndim != 2 or curves.shape[1] != (points or max(curves.shape[1], 1)):
        raise InputError(f"expected curves as (curve, {points or 'point'}), not {curves.shape}")
    if len(curves) < min_curves:
        raise TooLittleData(f"this needs {min_curves} curves or more, and has {len(curves)}")
    if (observed := np.isfinite(curves)).all():
        return curves
    if not gaps:
        row, point = np.argwhere(~observed)[0]
        raise InputError(f"curve {row} has a gap at point {point}; fill it or leave the curve out")
    if (empty := ~observed.any(axis=1)).any():
        raise InputError(f"curve {empty.argmax()} has no values; leave it out")
    return np.where(observed, curves, np.nan)


def completed(
    values: np.ndarray, min_curves: int = 1, template: np.ndarray | None = None
) -> np.ndarray:
    """The curves without gaps. A gap follows ``template``, by default the pointwise median,
    at an offset that runs straight from one edge of the gap to the other.

    >>> completed([[0, 5, 0], [0, 5, 0], [1, np.nan, 3]])[2]
    array([1., 7., 3.])
    """
    curves = as_curves(values, min_curves, None if template is None else len(template), gaps=True)
    observed, grid = np.isfinite(curves), np.arange(curves.shape[1])
    if observed.all():
        return curves
    if template is None:
        ever = observed.any(axis=0)
        template = np.interp(grid, grid[ever], np.nanmedian(curves[:, ever], axis=0))
    for row in np.flatnonzero(~observed.all(axis=1)):
        known, gap = observed[row], ~observed[row]
        offset = np.interp(grid[gap], grid[known], (curves[row] - template)[known])
        curves[row, gap] = template[gap] + offset
    return curves


def as_pairs(curves: np.ndarray, successors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Curves and the one that followed each; the two kinds may differ in length."""
    curves, successors = as_curves(curves, min_curves=3), as_curves(successors)
    if len(curves) != len(successors):
        raise InputError(f"{len(curves)} curves need as many successors, not {len(successors)}")
    return curves, successors


def floored(spread: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """A spread per point that can be divided by: at least ``MIN_RELATIVE_SPREAD`` of its mean.

    Where most curves agree, as sunshine does at night, any difference would count as huge. If they
    agree everywhere, the deviation of all the ``curves`` stands in.
    """
    typical = spread.mean()
    if typical <= 1e-9 * (overall := curves.std(axis=0).mean()):
        typical = overall
    return np.maximum(spread, MIN_RELATIVE_SPREAD * typical or 1.0)


class DesignGroup(NamedTuple):
    """Curves that were read at the same times with the same weights, and so share a smoother."""

    rows: np.ndarray
    times: np.ndarray  # rising
    weights: np.ndarray
    values: np.ndarray  # (curve, time), without gaps


def design_groups(
    times: np.ndarray, curves: np.ndarray, weights: np.ndarray | None = None
) -> Iterator[DesignGroup]:
    """``times`` and ``weights`` are ``(point,)`` or ``(curve, point)``. NaN marks a gap."""
    curves = as_curves(curves, gaps=True)
    try:
        times = np.broadcast_to(np.asarray(times, dtype=float), curves.shape)
        weights = np.broadcast_to(1.0 if weights is None else np.asarray(weights), curves.shape)
    except ValueError:
        raise InputError(
            f"times and weights need one entry per point of the curves, {curves.shape}"
        ) from None
    if (weights < 0).any():
        raise InputError("weights cannot be negative; 0 leaves a reading out")
    observed = np.isfinite(curves) & np.isfinite(times) & (weights > 0)
    if (empty := ~observed.any(axis=1)).any():
        raise InputError(f"curve {empty.argmax()} has no value with a time and a weight")
    groups: dict[bytes, list[int]] = {}
    for row, design in enumerate(np.where(np.tile(observed, 2), np.hstack([times, weights]), 0)):
        groups.setdefault(design.tobytes(), []).append(row)
    for rows in map(np.array, groups.values()):
        first = rows[0]
        points = np.flatnonzero(observed[first])
        points = points[np.argsort(times[first, points], kind="stable")]
        values = curves[np.ix_(rows, points)]
        yield DesignGroup(rows, times[first, points], weights[first, points], values)


def smoothed_bootstrap(
    curves: np.ndarray, seed: int = 0, weights: np.ndarray | None = None, smoothing: float = 0.05
) -> Callable[[int], np.ndarray]:
    """Smoothed bootstrap (Cuevas, Febrero & Fraiman 2006), as a function of the number to draw.

    Curves are drawn by ``weights``, plus Gaussian noise of ``smoothing`` (γ) × their covariance.
    """
    rng = np.random.default_rng(seed)
    probabilities = None if weights is None else weights / weights.sum()
    centred = curves - np.average(curves, axis=0, weights=probabilities)
    shares = np.full(len(curves), 1 / len(curves)) if probabilities is None else probabilities
    root = np.linalg.qr(centred * np.sqrt(smoothing * shares)[:, None], "r")

    def draw(count: int) -> np.ndarray:
        noise = rng.standard_normal((count, len(root))) @ root
        return curves[rng.choice(len(curves), count, p=probabilities)] + noise

    return draw
