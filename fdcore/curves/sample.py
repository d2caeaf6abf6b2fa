"""What every method does first with the curves it is given: check them, and bridge their gaps."""

import numpy as np

from fdcore.errors import InputError, TooLittleData

NARROWEST = 0.5


def as_curves(
    values: np.ndarray, fewest: int = 1, points: int | None = None, gaps: bool = False
) -> np.ndarray:
    """``(curve, point)`` doubles, with NaN only if ``gaps``. One curve may lack the first axis."""
    curves = np.atleast_2d(np.asarray(values, dtype=float))
    if curves.ndim != 2 or curves.shape[1] != (points or max(curves.shape[1], 1)):
        raise InputError(f"expected curves as (curve, {points or 'point'}), not {curves.shape}")
    if len(curves) < fewest:
        raise TooLittleData(f"this needs {fewest} curves or more, and has {len(curves)}")
    if (seen := np.isfinite(curves)).all():
        return curves
    if not gaps:
        curve, point = np.argwhere(~seen)[0]
        raise InputError(
            f"curve {curve} has a gap at point {point}; fill it or leave the curve out"
        )
    if not seen.any(axis=1).all():
        raise InputError(f"curve {seen.any(axis=1).argmin()} has no values; leave it out")
    return np.where(seen, curves, np.nan)


def completed(values: np.ndarray, fewest: int = 1, usual: np.ndarray | None = None) -> np.ndarray:
    """The curves without gaps. A gap follows the ``usual`` curve, by default the pointwise median,
    at an offset that runs straight from one edge of the gap to the other.

    >>> completed([[0, 5, 0], [0, 5, 0], [1, np.nan, 3]])[2]
    array([1., 7., 3.])
    """
    curves = as_curves(values, fewest, None if usual is None else len(usual), gaps=True)
    seen, grid = np.isfinite(curves), np.arange(curves.shape[1])
    if seen.all():
        return curves
    if usual is None:
        ever = seen.any(axis=0)
        usual = np.interp(grid, grid[ever], np.nanmedian(curves[:, ever], axis=0))
    for row in np.flatnonzero(~seen.all(axis=1)):
        known, gap = seen[row], ~seen[row]
        offset = np.interp(grid[gap], grid[known], (curves[row] - usual)[known])
        curves[row, gap] = usual[gap] + offset
    return curves


def as_pairs(curves: np.ndarray, successors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Curves and the one that followed each; the two kinds may differ in length."""
    curves, successors = as_curves(curves, fewest=3), as_curves(successors)
    if len(curves) != len(successors):
        raise InputError(f"{len(curves)} curves need as many successors, not {len(successors)}")
    return curves, successors


def floored(spread: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """A spread per point that can be divided by: at least ``NARROWEST`` of its mean.

    Where most curves agree, as sunshine does at night, any difference would count as huge. If they
    agree everywhere, the deviation of all the ``curves`` stands in.
    """
    usual = spread.mean()
    if usual <= 1e-9 * (overall := curves.std(axis=0).mean()):
        usual = overall
    return np.maximum(spread, NARROWEST * usual or 1.0)
