"""Functional outlier detectors (Millán Roures 2017), and their vote.

A detector is a function ``(curves, seed)`` of curves without gaps, with a line in ``DETECTORS``. It
gives each curve its statistic as a multiple of the cut-off, so that a score above 1 is an outlier.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fdcore.errors import InputError, unknown

from .archetypes import archetypes
from .depth import Boxplot, fraiman_muniz, modal
from .fpca import robust_fpca
from .sample import MIN_RELATIVE_SPREAD, completed, floored, smoothed_bootstrap

VOTE = "vote"
VOTES_NEEDED = 3
MIN_CURVES = 10

_LRT_TRIM, _LRT_REPLICATES = 0.1, 200
_DEPTH_TRIM = 0.03  # the share of the curves that may be outliers without moving the cut-off
_DEPTH_QUANTILE = 0.01
# The cut-off settles with the number of curves drawn, so large samples need fewer replicates.
_DEPTH_DRAWS, _DEPTH_REPLICATES = 4000, (15, 100)
_MAX_DEPTH_CUTOFF = 0.7  # met only when nearly all curves are the same, and must all stay
_ARCHETYPE_COUNTS = (3, 5)  # the ends of the paper's range
_ARCHETYPE_TOP = 0.03  # of the curves
KINDS = ("isolated", "shift", "amplitude", "shape")
ISOLATED_SHARE = 1 / 6  # of the curve: four hours of a day


def boxplot_scores(curves: np.ndarray, seed: int) -> np.ndarray:
    """Functional boxplot (Sun & Genton 2011): the largest excess over the envelope, in whiskers."""
    boxplot = Boxplot.fit(curves, min_relative_width=MIN_RELATIVE_SPREAD)
    return np.abs(boxplot.excess(curves)).max(axis=1)


def lrt_scores(curves: np.ndarray, seed: int) -> np.ndarray:
    """Likelihood ratio test (Febrero, Galeano & González-Manteiga 2007).

    ``‖(x − μ) / σ‖``, with the mean and deviation of the deepest 90 %, against the largest that any
    curve among the deepest 90 % of any bootstrap sample reaches. The farthest curve is taken out
    and the rest are scored again, until none is past the cut-off.
    """

    def trimmed(sample: np.ndarray) -> np.ndarray:
        by_depth = np.argsort(fraiman_muniz(sample), kind="stable")
        return sample[by_depth[int(_LRT_TRIM * len(sample)) :]]

    def statistic(sample: np.ndarray, central: np.ndarray) -> np.ndarray:
        deviations = (sample - central.mean(axis=0)) / floored(central.std(axis=0), curves)
        return np.sqrt((deviations**2).mean(axis=1))

    draw = smoothed_bootstrap(trimmed(curves), seed)
    replicates = (trimmed(draw(len(curves))) for _ in range(_LRT_REPLICATES))
    cutoff = max(1.0, *(statistic(central, central).max() for central in replicates))
    scores, left = np.zeros(len(curves)), np.arange(len(curves))
    while True:
        scores[left] = statistic(curves[left], trimmed(curves[left])) / cutoff
        if scores[left].max() <= 1 or 2 * len(left) <= len(curves):
            return scores
        left = np.delete(left, scores[left].argmax())


def depth_trim_scores(curves: np.ndarray, seed: int) -> np.ndarray:
    """Low modal depth, with a cut-off from a trimmed bootstrap: of the deepest curves alone."""
    deepest = np.argsort(modal(curves), kind="stable")[round(_DEPTH_TRIM * len(curves)) :]
    return _depth_scores(curves, smoothed_bootstrap(curves[deepest], seed))


def depth_weighted_scores(curves: np.ndarray, seed: int) -> np.ndarray:
    """Low modal depth, with a cut-off from a bootstrap that draws in proportion to depth."""
    return _depth_scores(curves, smoothed_bootstrap(curves, seed, weights=modal(curves)))


def _depth_scores(curves: np.ndarray, draw: Callable[[int], np.ndarray]) -> np.ndarray:
    """Iterated depth test (Febrero, Galeano & González-Manteiga 2008).

    Curves below the cut-off are taken out until none is. The cut-off is the median, over samples
    from ``draw``, of the 1 % quantile of the depths. A score is ``√(log depth / log cut-off)``,
    which grows like a distance, as long as a depth leaves out the curve's own term.
    """

    def depths(sample: np.ndarray) -> np.ndarray:
        return np.maximum(modal(sample, itself=False), 1e-300)

    count = len(curves)
    replicates = np.clip(_DEPTH_DRAWS // count, *_DEPTH_REPLICATES)
    drawn = [depths(draw(count)) for _ in range(replicates)]
    cutoff = min(float(np.median(np.quantile(drawn, _DEPTH_QUANTILE, axis=1))), _MAX_DEPTH_CUTOFF)
    scores, left = np.zeros(count), np.arange(count)
    while True:
        scores[left] = np.sqrt(np.log(depths(curves[left])) / np.log(cutoff))
        inliers = left[scores[left] <= 1]
        if len(inliers) == len(left) or 2 * len(inliers) <= count:
            return scores
        left = inliers


def robust_fpca_scores(curves: np.ndarray, seed: int) -> np.ndarray:
    """Robust FPCA error (Hyndman & Ullah 2007). Blind to an extreme score on a component."""
    _, errors, cutoff = robust_fpca(curves)
    return np.sqrt(errors / cutoff)


def archetype_scores(curves: np.ndarray, seed: int) -> np.ndarray:
    """Archetypal analysis: a weight on one archetype above ½, and twice any beyond the top few."""
    top, scores = max(1, round(_ARCHETYPE_TOP * len(curves))), np.zeros(len(curves))
    for count in _ARCHETYPE_COUNTS:
        alphas = archetypes(curves, count).alphas
        runner_up = np.sort(alphas, axis=0)[-top - 1]
        scores = np.maximum(scores, (alphas / np.maximum(2 * runner_up, 0.5)).max(axis=1))
    return scores


DETECTORS = {
    "boxplot": boxplot_scores,
    "lrt": lrt_scores,
    "depth_trim": depth_trim_scores,
    "depth_weighted": depth_weighted_scores,
    "robust_fpca": robust_fpca_scores,
    "archetypes": archetype_scores,
}


def check_detector(name: str) -> None:
    if name != VOTE and name not in DETECTORS:
        raise InputError(unknown("detector", name, [VOTE, *DETECTORS]))


def outlier_scores(curves: np.ndarray, method: str = VOTE, seed: int = 0) -> np.ndarray:
    """Each curve's statistic over its cut-off: above 1 for an outlier.

    Parameters
    ----------
    curves : ``(curve, point)``, 10 or more, with NaN in gaps
    method : a name in ``DETECTORS``, or "vote" for the third highest of their scores
    seed : of the bootstraps
    """
    check_detector(method)
    curves = completed(curves, min_curves=MIN_CURVES)
    if not (size := np.ptp(curves, axis=0).max()):
        return np.zeros(len(curves))
    curves = (curves - np.median(curves, axis=0)) / size
    if method != VOTE:
        return DETECTORS[method](curves, seed)
    return vote(np.array([detector(curves, seed) for detector in DETECTORS.values()]))


def vote(scores: np.ndarray) -> np.ndarray:
    """Of ``(detector, curve)``, the score that is above 1 just when enough detectors' are."""
    return np.sort(scores, axis=0)[-VOTES_NEEDED]


def outlier_kinds(curves: np.ndarray, ordinary: np.ndarray) -> np.ndarray:
    """Isolated, shift, amplitude or shape outliers (Hubert, Rousseeuw & Segaert 2015).

    The kind of each of the ``curves``, beside the ``ordinary`` ones and their median ``m``.
    It is *isolated* if one brief stretch holds most of its departure, and the rest is ordinary.
    Otherwise the departure is split as ``a + b (m − mean m) + remainder``, and what each part has
    beyond the ordinary curves' decides: ``a`` is a *shift*, ``b`` *amplitude*, the rest *shape*.

    >>> day = np.sin(np.arange(24) / 4)
    >>> ordinary = day + np.random.default_rng(0).normal(0, 0.1, (50, 24))
    >>> outlier_kinds([day + 3 * (day == day.max()), day + 1, 2 * day, -day], ordinary).tolist()
    ['isolated', 'shift', 'amplitude', 'shape']
    """
    ordinary = completed(ordinary, min_curves=3)
    median = np.median(ordinary, axis=0)
    outliers, inliers = completed(curves, template=median) - median, ordinary - median
    spread = floored(inliers.std(axis=0), np.vstack([inliers, outliers]))

    within, beyond = _split_squares(outliers / spread)
    ordinary_rest = np.quantile(_split_squares(inliers / spread)[1], 0.95)
    isolated = (within > 4 * beyond) | ((within > beyond) & (beyond <= 1.5 * ordinary_rest))

    slope, parts = _parts(outliers, median)
    common = np.quantile(_parts(inliers, median)[1], 0.9, axis=1)[:, None]
    level, swing, remainder = np.maximum(parts - common, 0)
    # Scaling a positive curve moves its level more than its swing, so the swing need not lead.
    scaled = (parts[1] > 2.5 * common[1]) & (swing > level / 100) | (swing > level)
    reshaped = remainder + swing * (slope < -1.25)  # upside down is another shape
    shape = reshaped >= np.maximum(swing / 2, level / 3)
    return np.select([isolated, shape, scaled], ["isolated", "shape", "amplitude"], "shift")


def _split_squares(deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum of squares in each curve's worst stretch, and outside it."""
    squares, length = deviations**2, max(1, round(ISOLATED_SHARE * deviations.shape[1]))
    worst = sliding_window_view(squares, length, axis=1).sum(axis=2).max(axis=1)
    return worst, squares.sum(axis=1) - worst


def _parts(departures: np.ndarray, median: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``b``, and the mean squares of the three parts, ``(part, curve)``."""
    swing, level = median - median.mean(), departures.mean(axis=1)
    slope = departures @ swing / ((swing @ swing) or 1.0)
    remainder = departures - level[:, None] - np.outer(slope, swing)
    return slope, np.array([level**2, slope**2 * swing.var(), remainder.var(axis=1)])
