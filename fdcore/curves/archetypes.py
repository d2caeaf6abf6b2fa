"""Archetypal analysis: extreme curves of which all the others are convex mixtures."""

from typing import NamedTuple

import numpy as np

from fdcore.compiled import compiled
from fdcore.errors import InputError

from .sample import completed

_MAX_ITERATIONS = 100
_SWAPS_TRIED = 30  # for each archetypoid, the curves nearest to it and those worst rebuilt


class Archetypes(NamedTuple):
    """``alphas @ archetypes`` is as near to the curves as can be."""

    archetypes: np.ndarray  # (archetype, point)
    alphas: np.ndarray  # (curve, archetype): each curve as a convex mixture of the archetypes
    betas: np.ndarray  # (archetype, curve): each archetype as a convex mixture of the curves


def archetypes(curves: np.ndarray, count: int) -> Archetypes:
    """Archetypes that are themselves mixtures of the curves (Cutler & Breiman 1994).

    Alphas and betas are improved in turn, from curves that lie far apart.

    >>> archetypes([[0, 0], [1, 1], [4, 4]], 2).alphas.round(2)
    array([[0.  , 1.  ],
           [0.25, 0.75],
           [1.  , 0.  ]])
    """
    curves, gram = _gram(curves, count)
    betas = np.eye(len(gram))[_furthest_first(gram, count)]
    alphas = np.full((len(gram), count), 1 / count)
    error = _update_alphas(gram, betas, alphas)
    for _ in range(_MAX_ITERATIONS):
        for number, alpha in enumerate(alphas.T):
            if (weight := alpha @ alpha) > 0:
                target = betas[number] + (alpha - alpha @ alphas @ betas) / weight
                _simplex_least_squares(gram, (target @ gram)[None], betas[number : number + 1])
        before, error = error, _update_alphas(gram, betas, alphas)
        if before - error <= 1e-4 * error + 1e-12:
            break
    return Archetypes(betas @ curves, alphas, betas)


def archetypoids(curves: np.ndarray, count: int) -> Archetypes:
    """Archetypes that are curves of the sample (Vinué, Epifanio & Alemany 2015).

    It starts from the curves nearest to the archetypes, and swaps one at a time while that helps.
    """
    curves, gram = _gram(curves, count)
    start, units = archetypes(curves, count), np.eye(len(gram))
    chosen: list[int] = []
    for archetype in start.archetypes:
        nearest = np.argsort(((curves - archetype) ** 2).sum(axis=1))
        chosen.append(next(int(row) for row in nearest if row not in chosen))
    alphas = start.alphas
    error, improved = _update_alphas(gram, units[chosen], alphas), True
    while improved:
        improved = False
        for place in range(count):
            near = np.argsort(gram.diagonal() - 2 * gram[chosen[place]])
            worst = np.argsort(-((curves - alphas @ curves[chosen]) ** 2).sum(axis=1))
            for row in sorted({*near[:_SWAPS_TRIED], *worst[:_SWAPS_TRIED]} - {*chosen}):
                swapped, tried = [*chosen[:place], int(row), *chosen[place + 1 :]], alphas.copy()
                if (after := _update_alphas(gram, units[swapped], tried)) < error - 1e-9:
                    chosen, alphas, error, improved = swapped, tried, after, True
    return Archetypes(curves[chosen], alphas, units[chosen])


def _gram(curves: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The curves, and their inner products once centred and scaled, which is all that matters."""
    if count < 1:
        raise InputError(f"the number of archetypes must be 1 or more, not {count}")
    curves = completed(curves, min_curves=count)
    centred = curves - curves.mean(axis=0)
    gram = centred @ centred.T
    return curves, gram / (gram.diagonal().mean() or 1.0)


def _furthest_first(gram: np.ndarray, count: int) -> list[int]:
    """The curve farthest from the mean, then each time the farthest from all mixtures so far."""
    chosen = [int(gram.diagonal().argmax())]
    while len(chosen) < count:
        hessian, linear = gram[np.ix_(chosen, chosen)], np.ascontiguousarray(gram[:, chosen])
        alphas = np.full(linear.shape, 1 / len(chosen))
        _simplex_least_squares(hessian, linear, alphas)
        errors = gram.diagonal() + ((alphas @ hessian - 2 * linear) * alphas).sum(axis=1)
        errors[chosen] = -np.inf
        chosen.append(int(errors.argmax()))
    return chosen


def _update_alphas(gram: np.ndarray, betas: np.ndarray, alphas: np.ndarray) -> float:
    """Improve the ``alphas`` in place, and return the mean squared error."""
    linear = gram @ betas.T
    hessian = betas @ linear
    _simplex_least_squares(hessian, linear, alphas)
    return float(gram.trace() + ((alphas @ hessian - 2 * linear) * alphas).sum()) / len(gram)


@compiled
def _simplex_least_squares(hessian: np.ndarray, linear: np.ndarray, alphas: np.ndarray) -> None:
    """For each row, in place, minimise ``½ wᵀ hessian w − linear·w`` over the simplex.

    Each step (sequential minimal optimisation) moves weight from the worst part to the best.
    """
    parts = len(hessian)
    gradient = np.empty(parts)
    for row in range(len(alphas)):
        for part in range(parts):
            gradient[part] = -linear[row, part]
            for other in range(parts):
                gradient[part] += hessian[part, other] * alphas[row, other]
        for _ in range(1000):
            best, worst = 0, -1
            for part in range(parts):
                if gradient[part] < gradient[best]:
                    best = part
                if alphas[row, part] > 0 and (worst < 0 or gradient[part] > gradient[worst]):
                    worst = part
            gain = gradient[worst] - gradient[best]
            if gain < 1e-7:
                break
            curvature = hessian[best, best] + hessian[worst, worst] - 2 * hessian[best, worst]
            moved = min(alphas[row, worst], gain / max(curvature, 1e-300))
            alphas[row, best] += moved
            alphas[row, worst] -= moved
            for part in range(parts):
                gradient[part] += moved * (hessian[best, part] - hessian[worst, part])
