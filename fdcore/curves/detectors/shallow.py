"""What the two depth detectors share (Febrero, Galeano & González-Manteiga 2008)."""

from collections.abc import Callable

import numpy as np

from fdcore.curves.depth import modal

FALSE_ALARMS = 0.01
# The cut-off settles with the number of curves drawn, so large samples need fewer replicates.
_CURVES_DRAWN = 4000
_REPLICATES = (15, 100)
_HIGHEST_CUTOFF = 0.7  # met only when nearly all curves are the same, and must all stay


def shallow_scores(curves: np.ndarray, draw: Callable[[int], np.ndarray]) -> np.ndarray:
    """Take out the curves whose modal depth is below a cut-off, and repeat until none is.

    The cut-off is the median, over samples from ``draw``, of the 1 % quantile of the depths. A
    score is the root of ``log depth / log cut-off``, which grows like a distance. So that it can,
    a depth here leaves out the curve's own share, which is the same for all.
    """
    count = len(curves)
    replicates = np.clip(_CURVES_DRAWN // count, *_REPLICATES)
    depths = [_company(draw(count)) for _ in range(replicates)]
    quantiles = np.quantile(depths, FALSE_ALARMS, axis=1)
    cutoff = min(float(np.median(quantiles)), _HIGHEST_CUTOFF)
    scores, left = np.zeros(count), np.arange(count)
    while True:
        scores[left] = np.sqrt(np.log(_company(curves[left])) / np.log(cutoff))
        staying = left[scores[left] <= 1]
        if len(staying) == len(left) or 2 * len(staying) <= count:
            return scores
        left = staying


def _company(curves: np.ndarray) -> np.ndarray:
    """The modal depth of each curve among the others."""
    return np.maximum(modal(curves, itself=False), 1e-300)
