"""The stations' long-run means, and their robust editing for the variogram."""

import numpy as np

from fdcore.series.rolling import mean_of_observed

from .kriging import leave_one_out
from .variogram import Variogram

_MIN_STATIONS = 6
_OUTLIER_SD = 2.5  # robust standard deviations
_ROUNDS = 20
_WORST = 0.7  # of the largest excess; a round edits only those


def station_means(transformed: np.ndarray) -> np.ndarray:
    """Means as if all stations had seen the same times, by a two-way fit of time and station."""
    means = mean_of_observed(transformed, axis=0)
    for _ in range(5):
        shared = mean_of_observed(transformed - means, axis=1)
        means = mean_of_observed(transformed - shared[:, None], axis=0)
    return means


def winsorised_means(points: np.ndarray, means: np.ndarray, variogram: Variogram) -> np.ndarray:
    """The means, each drawn in to what its neighbours make plausible; most do not move.

    One kerbside station would otherwise swell the variogram, and so widen the band everywhere.
    This is the editing step of robust kriging (Hawkins and Cressie 1984).
    """
    typical = means.copy()
    if len(means) < _MIN_STATIONS:
        return typical
    weights, variance = leave_one_out(points, variogram)
    sd = np.sqrt(variance)
    for _ in range(_ROUNDS):
        scores = (typical - weights @ typical) / sd
        limit = _OUTLIER_SD * 1.4826 * np.median(np.abs(scores))
        excess = scores - np.clip(scores, -limit, limit)
        # An odd site makes its neighbours look odd too, so they wait for it to be edited.
        typical -= np.where(np.abs(excess) >= _WORST * np.abs(excess).max(), excess, 0) * sd
    return typical
