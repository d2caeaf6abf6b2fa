"""Curves of low depth, by a bootstrap of the deepest ones."""

import numpy as np

from fdcore.curves.bootstrap import smoothed_bootstrap
from fdcore.curves.depth import modal

from .shallow import shallow_scores

TRIMMED = 0.03  # the share of the curves that may be outliers without moving the cut-off


def score(curves: np.ndarray, seed: int = 0) -> np.ndarray:
    deepest = np.argsort(modal(curves), kind="stable")[round(TRIMMED * len(curves)) :]
    return shallow_scores(curves, smoothed_bootstrap(curves[deepest], seed))
