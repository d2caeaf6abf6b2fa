"""Curves of low depth, by a bootstrap that draws each curve in proportion to its depth."""

import numpy as np

from fdcore.curves.bootstrap import smoothed_bootstrap
from fdcore.curves.depth import modal

from .shallow import shallow_scores


def score(curves: np.ndarray, seed: int = 0) -> np.ndarray:
    return shallow_scores(curves, smoothed_bootstrap(curves, seed, weights=modal(curves)))
