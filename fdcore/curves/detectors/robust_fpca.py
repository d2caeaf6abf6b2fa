"""Curves that the robust principal components rebuild badly (Hyndman & Ullah 2007)."""

import numpy as np

from fdcore.curves.robust_fpca import robust_fpca


def score(curves: np.ndarray, seed: int = 0) -> np.ndarray:
    """The root of the error over its cut-off. Blind to a curve that is extreme in a usual way."""
    _, errors, cutoff = robust_fpca(curves)
    return np.sqrt(errors / cutoff)
