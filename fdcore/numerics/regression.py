"""Penalised, non-negative and least-absolute regression."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls


def pooled_ridge(
    terms: np.ndarray, values: np.ndarray, weights: np.ndarray, pooling: float, ridge: float
) -> np.ndarray:
    """Each station's coefficients, ``(station, term)``, pulled towards those of all together.

    ``terms`` is ``(station, row, term)``; ``values`` and ``weights`` are ``(station, row)``, with
    weight 0 for a gap. The network counts as ``pooling`` average stations. The ridge is ``ridge``
    times each term's own sum of squares.
    """
    weighted = terms * weights[..., None].astype(terms.dtype)
    weighted = weighted.transpose(0, 2, 1)
    gram = (weighted @ terms).astype(float)
    moment = (weighted @ np.nan_to_num(values)[..., None].astype(terms.dtype)).astype(float)
    typical = gram.mean(axis=0)
    penalty = np.diag(ridge * np.diag(typical) + 1e-6 * np.trace(typical) / len(typical) + 1e-12)
    network = np.linalg.solve(typical + penalty, moment.mean(axis=0))
    pull = pooling * typical + (1 + pooling) * penalty
    return (network + np.linalg.solve(gram + pull, moment - gram @ network))[..., 0]


def nonnegative_solution(gram: np.ndarray, moment: np.ndarray) -> np.ndarray:
    """The ``w ≥ 0`` that minimises ``w'Gw − 2 w'm``: least squares from its normal equations."""
    root = np.linalg.cholesky(gram)
    return nnls(root.T, np.linalg.solve(root, moment))[0]


def least_absolute(
    solve: Callable[[np.ndarray], np.ndarray],
    residuals: Callable[[np.ndarray], np.ndarray],
    sample_weight: np.ndarray,
    start: np.ndarray,
    rounds: int,
    delta: Callable[[np.ndarray], np.ndarray | float],
    soften: np.ufunc = np.hypot,
) -> np.ndarray:
    """L1 (median) regression by iteratively reweighted least squares, from ``start``.

    ``solve`` takes weights to the weighted least-squares coefficients, and ``residuals`` takes
    those to the errors ``r``. A round weighs each by ``sample_weight / soften(|r|, delta(|r|))``:
    ``np.hypot`` gives the pseudo-Huber loss, and ``np.maximum`` Huber's.
    """
    coefficients = start
    for _ in range(rounds):
        absolute = np.abs(residuals(coefficients))
        coefficients = solve(sample_weight / soften(absolute, delta(absolute)))
    return coefficients
