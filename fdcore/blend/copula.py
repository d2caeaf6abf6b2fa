"""Sample paths from a Gaussian copula over the leads, for questions that span several."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from fdcore.numerics.quantiles import sample_quantiles, value_at
from fdcore.series.rolling import running_mean
from fdcore.series.transform import Transform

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
    observed = np.isfinite(by_lead).astype(float)
    ranks = rankdata(by_lead, axis=1, nan_policy="omit") if by_lead.size else by_lead
    scores = np.nan_to_num(ndtri(ranks / (observed.sum(axis=1, keepdims=True) + 1)))
    # With few errors, lean on those of a random walk.
    leads = np.arange(1, horizon + 1)
    walk = np.sqrt(np.minimum.outer(leads, leads) / np.maximum.outer(leads, leads))
    correlation = (scores @ scores.T + _PRIOR_PAIRS * walk) / (observed @ observed.T + _PRIOR_PAIRS)
    variances, directions = np.linalg.eigh(correlation)
    root = (directions * np.sqrt(np.maximum(variances, 0))) @ directions.T
    draws = root @ np.random.default_rng(seed).normal(size=(horizon, PATHS // 2))
    return evenly_normal(np.hstack([draws, -draws]))


def evenly_normal(draws: np.ndarray) -> np.ndarray:
    """An even sample of the normal, in the order of ``draws`` along the last axis."""
    count, scores = draws.shape[-1], np.empty(draws.shape)
    np.put_along_axis(scores, draws.argsort(), ndtri((np.arange(count) + 0.5) / count), axis=-1)
    return scores


def fewer_paths(scores: np.ndarray, count: int) -> np.ndarray:
    half = scores[:, : count // 2]
    return evenly_normal(np.hstack([half, -half]))


def sample_paths(
    quantiles: np.ndarray, scores: np.ndarray, transform: Transform, times: np.ndarray
) -> np.ndarray:
    """From transformed ``(lead, station, quantile)`` to ``(lead, station, path)`` in units.

    ``scores`` are of that shape too, or ``(lead, path)`` for questions about one place at a time.
    """
    scores = scores[:, None] if scores.ndim == 2 else scores
    return transform.inverse_last(value_at(quantiles, scores), times)


def join(past: np.ndarray, paths: np.ndarray) -> np.ndarray:
    """Each of the ``(lead, station, path)`` after the ``(time, station)`` readings."""
    return np.concatenate([np.broadcast_to(past[..., None], (len(past), *paths.shape[1:])), paths])


def window_quantiles(past: np.ndarray, paths: np.ndarray, steps: int) -> np.ndarray:
    """Quantiles of the mean over the ``steps`` up to each lead, ``(lead, station, quantile)``.

    ``past`` is the readings up to the origin, whose gaps are left out of the mean.
    """
    means = running_mean(join(past, paths), steps)[len(past) :]
    return sample_quantiles(np.where(np.isfinite(paths), means, np.nan))
