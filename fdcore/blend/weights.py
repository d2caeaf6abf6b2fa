"""How much each member counts at each lead."""

import numpy as np

from fdcore.numerics.regression import nonnegative_solution
from fdcore.numerics.sampling import sample_cells
from fdcore.series.rolling import mean_of_observed

_MOST_CELLS = 20_000
_ROUNDS = 8
_KNOTS = 7
_POOLED_LEADS = 0.3  # width, in log lead, of the leads that inform one set of weights
_EVENNESS = 5.0  # the pull towards even weights, in independent days' worth of evidence
_DOUBT = 20  # a member 10 % worse than the best is pulled towards 1 / 1.1²⁰ of its weight
_STAND_IN = 1e-9  # a member of no weight still counts where all the others have failed


def fit_weights(
    forecasts: np.ndarray, observed: np.ndarray, stakes: np.ndarray, days: float, seed: int
) -> np.ndarray:
    """Weights ``(model, lead)``, positive and summing to 1, of least mean absolute error.

    ``forecasts`` are held-out, ``(model, origin, lead, station)``; an error of 1 in a cell costs
    its ``stakes``. Weights are fitted at a few leads, each with its neighbours, and interpolated.
    """
    models, _, horizon, _ = forecasts.shape
    errors = forecasts - observed
    tried = np.isfinite(errors).any(axis=(1, 2, 3))
    if not tried.any():
        return np.full((models, horizon), 1 / models)
    # Where a member is missing the others stand in, so it is judged as their mean.
    errors = errors[tried]
    consensus = mean_of_observed(errors, axis=0)
    log_leads = np.log(np.arange(1, horizon + 1))
    knots = np.unique(np.log(np.geomspace(1, horizon, _KNOTS).round()))
    at_knots = np.zeros((len(knots), models))
    rng = np.random.default_rng(seed)
    for weights, knot in zip(at_knots, knots, strict=True):
        near = (np.abs(log_leads - knot) <= _POOLED_LEADS)[:, None] & np.isfinite(consensus)
        cells = sample_cells(near if near.any() else np.isfinite(consensus), _MOST_CELLS, rng)
        sample = errors[:, *cells]
        sample = np.where(np.isfinite(sample), sample, consensus[cells]) * stakes[cells]
        weights[tried] = _least_absolute(sample, _EVENNESS / days)
    return np.array([np.interp(log_leads, knots, weights) for weights in at_knots.T])


def combine(forecasts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean of the members that gave a forecast, ``(origin, lead, station)``."""
    total, weight = np.zeros((2, *forecasts.shape[1:]))
    for forecast, by_lead in zip(forecasts, weights + _STAND_IN, strict=True):
        given = np.isfinite(forecast)
        total += np.where(given, forecast, 0) * by_lead[:, None]
        weight += given * by_lead[:, None]
    return total / np.where(weight > 0, weight, np.nan)


def _least_absolute(errors: np.ndarray, pull: float) -> np.ndarray:
    """Iteratively reweighted least squares on the simplex; ``errors`` is ``(model, cell)``."""
    own = np.abs(errors).mean(axis=1)
    if own.min() == 0:
        return (own == 0) / (own == 0).sum()
    errors = errors / own.min()
    ridge = pull * np.minimum(own / own.min(), 2) ** _DOUBT
    weights = np.full(len(errors), 1 / len(errors))
    for _ in range(_ROUNDS):
        gram = (errors / np.hypot(weights @ errors, 0.1)) @ errors.T / errors.shape[1]
        gram += np.diag(ridge + 1e-9 * np.trace(gram))
        # The minimum of w'Gw on the simplex is that of w'Gw − 2 Σw over w ≥ 0, rescaled.
        weights = nonnegative_solution(gram, np.ones(len(gram)))
        weights /= weights.sum()
    return weights
