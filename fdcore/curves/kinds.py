"""Kinds of outlier: isolated, shift, amplitude, shape (Hubert, Rousseeuw & Segaert 2015)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .sample import completed, floored

KINDS = ("isolated", "shift", "amplitude", "shape")
ISOLATED_SHARE = 1 / 6  # of the curve: four hours of a day


def outlier_kinds(curves: np.ndarray, ordinary: np.ndarray) -> np.ndarray:
    """The kind of each of the ``curves``, beside the ``ordinary`` ones and their median ``m``.

    It is *isolated* if one brief stretch holds most of its departure, and the rest is ordinary.
    Otherwise the departure is split as ``a + b (m − mean m) + remainder``, and what each part has
    beyond the ordinary curves' decides: ``a`` is a *shift*, ``b`` *amplitude*, the rest *shape*.

    >>> day = np.sin(np.arange(24) / 4)
    >>> ordinary = day + np.random.default_rng(0).normal(0, 0.1, (50, 24))
    >>> outlier_kinds([day + 3 * (day == day.max()), day + 1, 2 * day, -day], ordinary).tolist()
    ['isolated', 'shift', 'amplitude', 'shape']
    """
    ordinary = completed(ordinary, fewest=3)
    median = np.median(ordinary, axis=0)
    outliers, inliers = completed(curves, usual=median) - median, ordinary - median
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
