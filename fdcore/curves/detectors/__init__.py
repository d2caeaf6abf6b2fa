"""Finding the odd curves of a sample. A new detector is a file here and a line in ``DETECTORS``.

A detector is a function ``score(curves, seed)`` of curves without gaps. It gives each curve its
statistic as a multiple of the cut-off, so that a score above 1 is an outlier.
"""

from pkgutil import resolve_name

import numpy as np

from fdcore.curves.sample import completed
from fdcore.errors import InputError, unknown

DETECTORS = {
    "boxplot": "fdcore.curves.detectors.boxplot:score",
    "lrt": "fdcore.curves.detectors.lrt:score",
    "depth_trim": "fdcore.curves.detectors.depth_trim:score",
    "depth_weighted": "fdcore.curves.detectors.depth_weighted:score",
    "robust_fpca": "fdcore.curves.detectors.robust_fpca:score",
    "archetypes": "fdcore.curves.detectors.archetypes:score",
}
VOTE = "vote"
VOTES_NEEDED = 3
FEWEST_CURVES = 10


def check_detector(name: str) -> None:
    if name != VOTE and name not in DETECTORS:
        raise InputError(unknown("detector", name, [VOTE, *DETECTORS]))


def outlier_scores(curves: np.ndarray, method: str = VOTE, seed: int = 0) -> np.ndarray:
    """Above 1 for an outlier, and larger the odder it is. Curves may have gaps."""
    check_detector(method)
    curves = completed(curves, fewest=FEWEST_CURVES)
    if not (size := np.ptp(curves, axis=0).max()):
        return np.zeros(len(curves))
    curves = (curves - np.median(curves, axis=0)) / size
    if method != VOTE:
        return resolve_name(DETECTORS[method])(curves, seed)
    return vote(np.array([resolve_name(path)(curves, seed) for path in DETECTORS.values()]))


def vote(scores: np.ndarray) -> np.ndarray:
    """Of ``(detector, curve)``, the score that is above 1 just when enough detectors' are."""
    return np.sort(scores, axis=0)[-VOTES_NEEDED]
