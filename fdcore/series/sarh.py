"""Estimating SARH(1), ``X[t] = Ψ X[t − 1] + v[t]`` seen as ``Z[t] = X[t] + ε[t]``.

Moments first, then EM on the coefficients of the leading eigenfunctions (Moreno Morales 2024).
``values`` are centred, ``(time, station)``, with NaN for gaps.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from fdcore.errors import TooLittleData
from fdcore.notes import Note

from .rolling import mean_of_observed
from .sarh_kalman import Smoothed, StateSpace

_MIN_TIMES = 12
_LARGEST_ROOT = 0.999
_MIN_VARIANCE = 1e-4  # as a share of the readings'; it keeps every covariance invertible
_KEPT_SHARE = 0.95
_FACTOR_CHOICES = (1, 2, 3, 4, 6, 8)
# The e-folding times, in steps, of the AR(1) parts of a station's own residual.
_OWN_DECAY = np.exp(-1 / np.array([2.0, 10.0, 80.0]))
_OWN_LAGS = np.array([1, 2, 3, 4, 6, 9, 14, 20, 30, 44, 66, 100])


def require_enough(values: np.ndarray) -> None:
    count = np.isfinite(values).any(axis=1).sum()
    if count < _MIN_TIMES:
        raise TooLittleData(Note("sarh_too_short", needed=_MIN_TIMES, count=int(count)))


def newest_rows(values: np.ndarray, most: int) -> slice:
    """The stretch that holds the last ``most`` times with a reading."""
    reported = np.flatnonzero(np.isfinite(values).any(axis=1))
    return slice(reported[-most:][0], reported[-1] + 1)


def spread_of(transformed: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    """Each station's root mean square anomaly, to standardise by."""
    spread = np.sqrt(mean_of_observed((transformed - baseline) ** 2, axis=0, empty=0.0))
    # A constant series leaves only rounding errors, which must not be blown up.
    return np.maximum(spread, 1e-6 * mean_of_observed(np.abs(transformed), 0, empty=0.0) + 1e-12)


def nugget(values: np.ndarray) -> float:
    """The noise variance: the semivariogram in time, followed from lags 2 and 1 back to 0."""
    one, two = (
        float(mean_of_observed(((values[lag:] - values[:-lag]) ** 2).ravel(), 0, empty=0.0)) / 2
        for lag in (1, 2)
    )
    return float(np.clip(2 * one - two, 0, one))


def by_moments(values: np.ndarray, factors: int | None = None) -> StateSpace:
    """``Ψ = R₁ R₀⁻¹`` on the leading eigenfunctions of ``R₀ = cov(Z) − σ² I``.

    Without ``factors``, as many are kept as hold 95 % of the variance.
    """
    return _truncated(*_moments(values), factors)


def by_em(
    values: np.ndarray,
    model: StateSpace,
    rounds: int = 200,
    tolerance: float = 1e-4,
    free_loadings: bool = False,
) -> tuple[StateSpace, np.ndarray]:
    """Refine ``model`` by EM (Shumway and Stoffer 1982); also each round's log-likelihood.

    It stops once no entry of Λ, or of cov(v) relative to the variance, moves by ``tolerance``.
    The paper holds the eigenfunctions fixed; ``free_loadings`` lets them move too.
    """
    seen = np.isfinite(values).astype(float)
    readings = np.where(seen, values, 0)
    counts, squares = seen.sum(axis=0), (readings**2).sum(axis=0)
    least = np.minimum(_least_variance(squares / np.maximum(counts, 1)), model.noise)
    log_likelihoods = []
    for _ in range(rounds):
        smoothed = model.smooth(values)
        log_likelihoods.append(smoothed.log_likelihood)
        transition, shocks = _best_dynamics(smoothed)

        means, size = smoothed.means, len(transition)
        second = np.einsum("ti,tj->tij", means, means) + smoothed.covariances
        gram = (seen.T @ second.reshape(len(means), -1)).reshape(-1, size, size)
        moment = readings.T @ means
        loadings = model.loadings
        if free_loadings:
            loadings = (np.linalg.pinv(gram, hermitian=True) @ moment[..., None])[..., 0]
        explained = 2 * moment - np.einsum("sij,sj->si", gram, loadings)
        noise = (squares - (loadings * explained).sum(axis=1)) / np.maximum(counts, 1)

        change = max(
            np.abs(transition - model.transition).max(),
            np.abs(shocks - model.shocks).max() / model.start.max(),
        )
        model = StateSpace(loadings, transition, shocks, np.maximum(noise, least), model.start)
        if change < tolerance:
            break
    return model, np.array(log_likelihoods)


def stabilised(model: StateSpace) -> StateSpace:
    """The model with Λ shrunk, if need be, until every pattern dies away."""
    return replace(model, transition=_stable(model.transition))


def validated_factors(values: np.ndarray, horizon: int) -> int:
    """The number of eigenfunctions whose moment fit best forecasts the last third of the record.

    Each choice may carry on its own residuals, as the full model does, so that a factor is kept
    only for what it tells one station about another.
    """
    split = 2 * len(values) // 3
    moments, held_out = _moments(values[:split]), values[split:]
    leads = [lead for lead in {1, -(-horizon // 4), horizon} if lead < len(held_out)]
    choices = [factors for factors in _FACTOR_CHOICES if factors <= values.shape[1]]
    scores = []
    for factors in choices:
        model = _truncated(*moments, factors)
        state = model.filter(held_out)
        own = np.nan_to_num(held_out - state @ model.loadings.T)
        score = 0.0
        for lead in leads:
            ahead = model.loadings @ np.linalg.matrix_power(model.transition, lead)
            error = np.nan_to_num(held_out[lead:] - state[:-lead] @ ahead.T)
            carried = (error * own[:-lead]).sum(0) ** 2 / ((own[:-lead] ** 2).sum(0) + 1e-12)
            score += np.log(max((error**2).sum() - carried.sum(), 1e-12))
        scores.append(score)
    return choices[int(np.argmin(scores))]


def own_residual_model(residuals: np.ndarray) -> StateSpace:
    """One station's residuals as noise plus fast, middling and slow AR(1) parts.

    Their variances are fitted to the semivariogram in time, by non-negative least squares.
    """
    variance = float(mean_of_observed(residuals**2, axis=0, empty=0.0))
    halved = [mean_of_observed((residuals[k:] - residuals[:-k]) ** 2, 0) / 2 for k in _OWN_LAGS]
    semivariances = np.array([*halved, variance])
    rising = 1 - _OWN_DECAY ** np.append(_OWN_LAGS, np.inf)[:, None]
    shapes = np.column_stack([np.ones(len(semivariances)), rising])
    known = np.isfinite(semivariances)
    least = _least_variance(np.array(variance))
    weight = 1 / (semivariances[known] + least)
    parts = nnls(shapes[known] * weight[:, None], semivariances[known] * weight)[0] + 10 * least
    return StateSpace(
        loadings=np.ones((1, len(_OWN_DECAY))),
        transition=np.diag(_OWN_DECAY),
        shocks=np.diag(parts[1:] * (1 - _OWN_DECAY**2)),
        noise=parts[:1],
        start=np.diag(parts[1:]),
    )


def _moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The covariances at lags 0 and 1, each pair over the times it shares, and the nugget."""
    seen = np.isfinite(values).astype(float)
    readings = np.where(seen, values, 0)
    now = readings.T @ readings / np.maximum(seen.T @ seen, 1)
    lagged = readings[1:].T @ readings[:-1] / np.maximum(seen[1:].T @ seen[:-1], 1)
    return now, lagged, nugget(values)


def _truncated(
    now: np.ndarray, lagged: np.ndarray, noise: float, factors: int | None
) -> StateSpace:
    least = _least_variance(np.diag(now))
    variances, functions = np.linalg.eigh(now - noise * np.eye(len(now)))
    variances, functions = np.maximum(variances[::-1], least), functions[:, ::-1]
    if factors is None:
        factors = int(np.searchsorted(np.cumsum(variances), _KEPT_SHARE * variances.sum())) + 1
    variances, functions = variances[:factors], functions[:, :factors]
    transition = _stable(functions.T @ lagged @ functions / variances)
    shocks = np.diag(variances) - (transition * variances) @ transition.T
    unexplained = np.diag(now) - functions**2 @ variances
    return StateSpace(
        loadings=functions,
        transition=transition,
        shocks=_positive(shocks, least),
        noise=np.maximum(unexplained, max(noise / 10, least)),
        start=np.diag(variances),
    )


def _best_dynamics(smoothed: Smoothed) -> tuple[np.ndarray, np.ndarray]:
    """``Λ = B A⁻¹`` and ``cov(v) = (C − Λ Bᵀ) / T``, from the smoothed second moments."""
    means, covariances = smoothed.means, smoothed.covariances
    total = covariances.sum(axis=0)
    a = total - covariances[-1] + means[:-1].T @ means[:-1]
    b = smoothed.lagged + means[1:].T @ means[:-1]
    c = total - covariances[0] + means[1:].T @ means[1:]
    transition = np.linalg.solve(a, b.T).T
    shocks = (c - transition @ b.T) / (len(means) - 1)
    return transition, _positive(shocks, 1e-12 * np.trace(c) / len(means))


def _least_variance(variances: np.ndarray) -> float:
    return _MIN_VARIANCE * (float(variances.mean()) or 1e-12)


def _positive(covariance: np.ndarray, least: float) -> np.ndarray:
    variances, axes = np.linalg.eigh((covariance + covariance.T) / 2)
    return (axes * np.maximum(variances, least)) @ axes.T


def _stable(transition: np.ndarray) -> np.ndarray:
    """Pull the roots that do not decay inside the unit circle, and leave the others."""
    roots, patterns = np.linalg.eig(transition)
    largest = np.abs(roots).max()
    if largest <= _LARGEST_ROOT:
        return transition
    if np.linalg.cond(patterns) > 1e6:  # too near a repeated root to tell the patterns apart
        return transition * _LARGEST_ROOT / largest
    roots = roots * _LARGEST_ROOT / np.maximum(np.abs(roots), _LARGEST_ROOT)
    return ((patterns * roots) @ np.linalg.inv(patterns)).real
