"""The members' weights at each lead: median regression on the simplex."""

import numpy as np

from fdcore.numerics.regression import least_absolute, nonnegative_solution
from fdcore.numerics.sampling import sample_cells
from fdcore.series.rolling import mean_of_observed

_MAX_CELLS = 20_000
_MAX_EXCURSION_CELLS, _EXCURSION_QUANTILE = 200_000, 0.995
_ROUNDS = 8
_KNOTS = 7
_POOLED_LEADS = 0.3  # width, in log lead, of the leads that inform one set of weights
_RIDGE_PENALTY = 5.0  # towards even weights, in independent days' worth of evidence
_PENALTY_EXPONENT = (
    20  # a member 10 % worse than the best is shrunk towards 1 / 1.1²⁰ of its weight
)
_FALLBACK_WEIGHT = 1e-9  # a member of no weight still counts where all the others have failed


def fit_weights(
    forecasts: np.ndarray, observed: np.ndarray, sample_weight: np.ndarray, days: float, seed: int
) -> np.ndarray:
    """Weights ``(model, lead)``, positive and summing to 1, of least mean absolute error.

    ``forecasts`` are held-out, ``(model, origin, lead, station)``; an error of 1 in a cell costs
    its ``sample_weight``. They are fitted at a few pooled leads, and interpolated.
    """
    models, _, horizon, _ = forecasts.shape
    errors = forecasts - observed
    scored = np.isfinite(errors).any(axis=(1, 2, 3))
    if not scored.any():
        return np.full((models, horizon), 1 / models)
    # Where a member is missing the others stand in, so it is scored as their mean.
    errors = errors[scored]
    consensus = mean_of_observed(errors, axis=0)
    log_leads = np.log(np.arange(1, horizon + 1))
    knots = np.unique(np.log(np.geomspace(1, horizon, _KNOTS).round()))
    at_knots = np.zeros((len(knots), models))
    rng = np.random.default_rng(seed)
    for weights, knot in zip(at_knots, knots, strict=True):
        near = (np.abs(log_leads - knot) <= _POOLED_LEADS)[:, None] & np.isfinite(consensus)
        cells = sample_cells(near if near.any() else np.isfinite(consensus), _MAX_CELLS, rng)
        sample = errors[:, *cells]
        sample = np.where(np.isfinite(sample), sample, consensus[cells]) * sample_weight[cells]
        weights[scored] = _simplex_weights(sample, _RIDGE_PENALTY / days)
    return np.array([np.interp(log_leads, knots, weights) for weights in at_knots.T])


def combine(forecasts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean of the members that gave a forecast, ``(origin, lead, station)``."""
    total, weight = np.zeros((2, *forecasts.shape[1:]))
    for forecast, by_lead in zip(forecasts, weights + _FALLBACK_WEIGHT, strict=True):
        given = np.isfinite(forecast)
        total += np.where(given, forecast, 0) * by_lead[:, None]
        weight += given * by_lead[:, None]
    return total / np.where(weight > 0, weight, np.nan)


def excursions(forecasts: np.ndarray) -> np.ndarray:
    """How far each member is above or below all the others; 0 within them, or among under four."""
    given = np.isfinite(forecasts)
    if len(forecasts) < 4:
        return np.zeros(forecasts.shape)
    high = np.sort(np.where(given, forecasts, -np.inf), axis=0)[-2]
    low = np.sort(forecasts, axis=0)[1]
    return np.where(given & (given.sum(axis=0) >= 4), forecasts - np.clip(forecasts, low, high), 0)


def max_excursion(forecasts: np.ndarray) -> np.ndarray:
    """Each member's by lead, but for its rarest, and never less than at a shorter lead."""
    sample = forecasts[:, :: forecasts[0].size // _MAX_EXCURSION_CELLS + 1]
    limits = np.quantile(np.abs(excursions(sample)), _EXCURSION_QUANTILE, axis=(1, 3))
    return np.maximum.accumulate(limits, axis=1)


def _simplex_weights(errors: np.ndarray, penalty: float) -> np.ndarray:
    """The weights of least absolute error; ``errors`` is ``(model, cell)``."""
    own = np.abs(errors).mean(axis=1)
    if own.min() == 0:
        return (own == 0) / (own == 0).sum()
    errors = errors / own.min()
    ridge = penalty * np.minimum(own / own.min(), 2) ** _PENALTY_EXPONENT

    def solve(cell_weights: np.ndarray) -> np.ndarray:
        gram = (errors * cell_weights) @ errors.T / errors.shape[1]
        gram += np.diag(ridge + 1e-9 * np.trace(gram))
        # The minimum of w'Gw on the simplex is that of w'Gw − 2 Σw over w ≥ 0, rescaled.
        weights = nonnegative_solution(gram, np.ones(len(gram)))
        return weights / weights.sum()

    even = np.full(len(errors), 1 / len(errors))
    return least_absolute(solve, lambda w: w @ errors, np.ones(1), even, _ROUNDS, lambda _: 0.1)
