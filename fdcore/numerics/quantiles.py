"""A distribution told by its quantiles at the published levels, on an array's last axis."""

import numpy as np
from scipy.special import ndtr, ndtri

LEVELS = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
MEDIAN = 5  # its index in LEVELS
NORMAL_SCORES = ndtri(LEVELS)


def probability_below(quantiles: np.ndarray, value: np.ndarray | float) -> np.ndarray:
    """P(X ≤ value), linear in the normal score between the quantiles and beyond the outer ones.

    >>> float(probability_below(NORMAL_SCORES, 2.0).round(4))
    0.9772
    """
    value = np.broadcast_to(value, quantiles.shape[:-1])
    passed = (quantiles <= value[..., None]).sum(axis=-1)
    left = np.clip(passed - 1, 0, len(LEVELS) - 2)
    low = np.take_along_axis(quantiles, left[..., None], axis=-1)[..., 0]
    high = np.take_along_axis(quantiles, left[..., None] + 1, axis=-1)[..., 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        share = (value - low) / (high - low)
    share = np.where(high == low, np.where(value < low, -np.inf, np.inf), share)
    return ndtr(NORMAL_SCORES[left] + share * np.diff(NORMAL_SCORES)[left])


def value_at(quantiles: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The values at normal ``scores``, ``(..., score)``: the inverse of ``probability_below``."""
    scores = np.broadcast_to(scores, (*quantiles.shape[:-1], scores.shape[-1]))
    left = np.clip(np.searchsorted(NORMAL_SCORES, scores) - 1, 0, len(LEVELS) - 2)
    low = np.take_along_axis(quantiles, left, axis=-1)
    high = np.take_along_axis(quantiles, left + 1, axis=-1)
    return low + (high - low) * (scores - NORMAL_SCORES[left]) / np.diff(NORMAL_SCORES)[left]


def probability_of_crossing(quantiles: np.ndarray, level: float, below: bool) -> np.ndarray:
    """The chance of a value strictly above ``level``, or strictly below it."""
    if below:
        return probability_below(quantiles, np.nextafter(level, -np.inf))
    return 1 - probability_below(quantiles, level)


def crps(quantiles: np.ndarray, observed: np.ndarray, levels: np.ndarray = LEVELS) -> np.ndarray:
    """Twice the mean pinball loss over the levels, per cell; NaN where nothing was observed."""
    error = observed[..., None] - quantiles
    return 2 * np.maximum(levels * error, (levels - 1) * error).mean(axis=-1)


def covered(low: np.ndarray, high: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """1 inside the band and 0 outside. NaN where nothing was observed, or the band has no width:
    the sun's nights would flatter any forecast's coverage.
    """
    inside = (low <= observed) & (observed <= high)
    return np.where(np.isfinite(observed) & (high > low), inside, np.nan)


def sample_quantiles(samples: np.ndarray) -> np.ndarray:
    """The order statistics at ``LEVELS`` of the samples on the last axis."""
    return np.sort(samples, axis=-1)[..., (LEVELS * samples.shape[-1]).astype(int)]
