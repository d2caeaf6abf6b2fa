"""Curves that cross a fence of the functional boxplot (Sun & Genton 2011)."""

import numpy as np

from fdcore.curves.boxplot import Boxplot
from fdcore.curves.sample import NARROWEST


def score(curves: np.ndarray, seed: int = 0) -> np.ndarray:
    """How far a curve gets from the central envelope, in distances to the fence."""
    return np.abs(Boxplot.fit(curves, narrowest=NARROWEST).excess(curves)).max(axis=1)
