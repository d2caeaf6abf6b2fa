"""Curves that have an archetype almost to themselves (Millán Roures 2017)."""

import numpy as np

from fdcore.curves.archetypes import archetypes

COUNTS = (3, 5)  # the ends of the paper's range
FEW = 0.03  # of the curves


def score(curves: np.ndarray, seed: int = 0) -> np.ndarray:
    """A curve is odd if it is mostly made of one archetype, and has more than twice the share of
    it that any curve has, beyond the few that lean on it most."""
    few, scores = max(1, round(FEW * len(curves))), np.zeros(len(curves))
    for count in COUNTS:
        shares = archetypes(curves, count).shares
        beyond_the_few = np.sort(shares, axis=0)[-few - 1]
        scores = np.maximum(scores, (shares / np.maximum(2 * beyond_the_few, 0.5)).max(axis=1))
    return scores
