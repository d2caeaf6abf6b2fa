"""The likelihood ratio test (Febrero, Galeano & González-Manteiga 2007)."""

import numpy as np

from fdcore.curves.bootstrap import smoothed_bootstrap
from fdcore.curves.depth import fraiman_muniz
from fdcore.curves.sample import floored

TRIMMED = 0.1
REPLICATES = 200


def score(curves: np.ndarray, seed: int = 0) -> np.ndarray:
    """``‖(x − μ) / σ‖``, with the mean and deviation of the deepest 90 %, against the largest that
    any curve among the deepest 90 % of any bootstrap sample reaches.

    The farthest curve is taken out and the rest are judged again, until none is past the cut-off.
    """
    draw = smoothed_bootstrap(curves[_deepest(curves)], seed)
    cutoff = 0.0
    for _ in range(REPLICATES):
        sample = draw(len(curves))
        central = sample[_deepest(sample)]
        cutoff = max(cutoff, _distances(central, central, curves).max())
    scores, left = np.zeros(len(curves)), np.arange(len(curves))
    while True:
        sample = curves[left]
        scores[left] = _distances(sample, sample[_deepest(sample)], curves) / max(cutoff, 1.0)
        if scores[left].max() <= 1 or 2 * len(left) <= len(curves):
            return scores
        left = np.delete(left, scores[left].argmax())


def _deepest(curves: np.ndarray) -> np.ndarray:
    return np.argsort(fraiman_muniz(curves), kind="stable")[int(TRIMMED * len(curves)) :]


def _distances(these: np.ndarray, central: np.ndarray, everyone: np.ndarray) -> np.ndarray:
    deviations = (these - central.mean(axis=0)) / floored(central.std(axis=0), everyone)
    return np.sqrt((deviations**2).mean(axis=1))
