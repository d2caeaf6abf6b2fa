"""Semimetrics between curves (Ferraty & Vieu 2006).

Each is a matrix ``(point, coordinate)`` that takes curves to where the distance is Euclidean.
The grid's step is 1.
"""

import numpy as np
from scipy.interpolate import make_lsq_spline

from fdcore.errors import InputError, unknown

from .fpca import Fpca
from .sample import as_curves

SEMIMETRICS = ("l2", "fpca", "derivative")


def embedding(name: str, curves: np.ndarray, components: int = 3) -> np.ndarray:
    """The matrix of a semimetric, for curves like these.

    "l2" compares whole curves, "fpca" their leading ``components``, and "derivative" their
    slopes, so that the level does not count.
    """
    curves = as_curves(curves)
    match name:
        case "l2":
            return np.eye(curves.shape[1])
        case "fpca":
            return Fpca.fit(curves, components).components.T
        case "derivative":
            return _slopes(curves.shape[1])
    raise InputError(unknown("semimetric", name, SEMIMETRICS))


def squared_distances(these: np.ndarray, those: np.ndarray) -> np.ndarray:
    """Between each row of ``these`` and each of ``those``, as one matrix product."""
    centre = those.mean(axis=0)  # or a large common level would cancel the digits that matter
    these, those = these - centre, those - centre
    left = np.column_stack([-2 * these, (these**2).sum(axis=1), np.ones(len(these))])
    right = np.column_stack([those, np.ones(len(those)), (those**2).sum(axis=1)])
    squares = left @ right.T
    return np.maximum(squares, 0, out=squares)


def _slopes(points: int) -> np.ndarray:
    """The derivative of a least-squares spline, since differences of readings are mostly noise."""
    if points < 2:
        raise InputError("the derivative semimetric needs curves of 2 points or more")
    grid, degree = np.arange(points, dtype=float), min(3, points - 1)
    breaks = np.linspace(0, points - 1, int(np.clip(points // 3, 2, 20)))
    spline = make_lsq_spline(grid, np.eye(points), np.pad(breaks, degree, "edge"), degree)
    slopes: np.ndarray = spline.derivative()(grid)
    return np.asarray(np.linalg.qr(slopes, "r")).T
