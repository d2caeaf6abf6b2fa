"""Joint sample paths, for questions that span several leads."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from fdcore.numerics.quantiles import LEVELS

PATHS = 400
_PRIOR_PAIRS = 30


def path_scores(errors: np.ndarray, seed: int) -> np.ndarray:
    """Normal scores, ``(lead, path)``, that hang together over the leads as the errors did.

    A Gaussian copula of the held-out, standardised ``errors``, ``(origin, lead, station)``. Each
    lead's scores are an even sample of the normal, so the paths keep the published quantiles.
    """
    horizon = errors.shape[1]
    by_lead = errors.transpose(1, 0, 2).reshape(horizon, -1)
    by_lead = by_lead[:, :: by_lead.shape[1] // 5000 + 1]
    seen = np.isfinite(by_lead).astype(float)
    ranks = rankdata(by_lead, axis=1, nan_policy="omit") if by_lead.size else by_lead
    scores = np.nan_to_num(ndtri(ranks / (seen.sum(axis=1, keepdims=True) + 1)))
    # With few errors, lean on those of a random walk.
    leads = np.arange(1, horizon + 1)
    walk = np.sqrt(np.minimum.outer(leads, leads) / np.maximum.outer(leads, leads))
    correlation = (scores @ scores.T + _PRIOR_PAIRS * walk) / (seen @ seen.T + _PRIOR_PAIRS)
    variances, directions = np.linalg.eigh(correlation)
    root = (directions * np.sqrt(np.maximum(variances, 0))) @ directions.T
    draws = root @ np.random.default_rng(seed).normal(size=(horizon, PATHS // 2))
    order = np.hstack([draws, -draws]).argsort(axis=1).argsort(axis=1)
    return ndtri((order + 0.5) / PATHS)


def window_quantiles(past: np.ndarray, paths: np.ndarray, steps: int) -> np.ndarray:
    """Quantiles of the mean over the ``steps`` up to each lead, ``(lead, station, quantile)``.

    ``past`` is the readings up to the origin, ``(time, station)``, and ``paths`` is ``(path, lead,
    station)``. A gap among the readings is left out of the mean.
    """
    leads = np.arange(1, paths.shape[1] + 1)
    running = np.cumsum(np.pad(paths, [(0, 0), (1, 0), (0, 0)]), axis=1)
    ahead = running[:, leads] - running[:, np.maximum(leads - steps, 0)]
    newest_first = np.pad(past[::-1], [(1, 0), (0, 0)], constant_values=np.nan)
    behind = np.clip(steps - leads, 0, len(past))
    total = np.nancumsum(newest_first, axis=0)[behind]
    count = np.cumsum(np.isfinite(newest_first), axis=0)[behind]
    means = (total + ahead) / (count + np.minimum(leads, steps)[:, None])
    return np.moveaxis(np.sort(means, axis=0)[(LEVELS * len(paths)).astype(int)], 0, -1)
