"""Extreme curves of which all the others are mixtures."""

from typing import NamedTuple

import numpy as np

from fdcore.compiled import compiled
from fdcore.errors import InputError

from .sample import completed

_MOST_ROUNDS = 100
_SWAPS_TRIED = 30  # for each archetypoid, the curves nearest to it and those worst rebuilt


class Mixtures(NamedTuple):
    """``shares @ archetypes`` is as near to the curves as can be."""

    archetypes: np.ndarray  # (archetype, point)
    shares: np.ndarray  # (curve, archetype): how much a curve leans on each; they add up to 1
    recipes: np.ndarray  # (archetype, curve): the mixture of curves that each archetype is


def archetypes(curves: np.ndarray, count: int) -> Mixtures:
    """Archetypes that are themselves mixtures of the curves (Cutler & Breiman 1994).

    Shares and archetypes are improved in turn, from curves that lie far apart.

    >>> archetypes([[0, 0], [1, 1], [4, 4]], 2).shares.round(2)
    array([[0.  , 1.  ],
           [0.25, 0.75],
           [1.  , 0.  ]])
    """
    curves, gram = _products(curves, count)
    recipes = np.eye(len(gram))[_far_apart(gram, count)]
    shares = np.full((len(gram), count), 1 / count)
    error = _share_out(gram, recipes, shares)
    for _ in range(_MOST_ROUNDS):
        for number, leaning in enumerate(shares.T):
            if (weight := leaning @ leaning) > 0:
                wanted = recipes[number] + (leaning - leaning @ shares @ recipes) / weight
                _nearest_mixtures(gram, (wanted @ gram)[None], recipes[number : number + 1])
        before, error = error, _share_out(gram, recipes, shares)
        if before - error <= 1e-4 * error + 1e-12:
            break
    return Mixtures(recipes @ curves, shares, recipes)


def archetypoids(curves: np.ndarray, count: int) -> Mixtures:
    """Archetypes that are curves of the sample (Vinué, Epifanio & Alemany 2015).

    It starts from the curves nearest to the archetypes, and swaps one at a time while that helps.
    """
    curves, gram = _products(curves, count)
    start, units = archetypes(curves, count), np.eye(len(gram))
    chosen: list[int] = []
    for archetype in start.archetypes:
        nearest = np.argsort(((curves - archetype) ** 2).sum(axis=1))
        chosen.append(next(int(row) for row in nearest if row not in chosen))
    shares = start.shares
    error, improved = _share_out(gram, units[chosen], shares), True
    while improved:
        improved = False
        for place in range(count):
            near = np.argsort(gram.diagonal() - 2 * gram[chosen[place]])
            worst = np.argsort(-((curves - shares @ curves[chosen]) ** 2).sum(axis=1))
            for row in sorted({*near[:_SWAPS_TRIED], *worst[:_SWAPS_TRIED]} - {*chosen}):
                swapped, tried = [*chosen[:place], int(row), *chosen[place + 1 :]], shares.copy()
                if (after := _share_out(gram, units[swapped], tried)) < error - 1e-9:
                    chosen, shares, error, improved = swapped, tried, after, True
    return Mixtures(curves[chosen], shares, units[chosen])


def _products(curves: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The curves, and their inner products once centred and scaled, which is all that matters."""
    if count < 1:
        raise InputError(f"the number of archetypes must be 1 or more, not {count}")
    curves = completed(curves, fewest=count)
    centred = curves - curves.mean(axis=0)
    gram = centred @ centred.T
    return curves, gram / (gram.diagonal().mean() or 1.0)


def _far_apart(gram: np.ndarray, count: int) -> list[int]:
    """The curve farthest from the mean, then each time the farthest from all mixtures so far."""
    chosen = [int(gram.diagonal().argmax())]
    while len(chosen) < count:
        among, towards = gram[np.ix_(chosen, chosen)], np.ascontiguousarray(gram[:, chosen])
        shares = np.full(towards.shape, 1 / len(chosen))
        _nearest_mixtures(among, towards, shares)
        errors = gram.diagonal() + ((shares @ among - 2 * towards) * shares).sum(axis=1)
        errors[chosen] = -np.inf
        chosen.append(int(errors.argmax()))
    return chosen


def _share_out(gram: np.ndarray, recipes: np.ndarray, shares: np.ndarray) -> float:
    """Improve the ``shares`` in place, and return the mean squared error."""
    towards = gram @ recipes.T
    among = recipes @ towards
    _nearest_mixtures(among, towards, shares)
    return float(gram.trace() + ((shares @ among - 2 * towards) * shares).sum()) / len(gram)


@compiled
def _nearest_mixtures(among: np.ndarray, towards: np.ndarray, shares: np.ndarray) -> None:
    """For each row, in place, minimise ``½ wᵀ among w − towards·w`` over shares that add up to 1.

    Each step moves weight from the part that helps least to the one that helps most.
    """
    parts = len(among)
    slope = np.empty(parts)
    for row in range(len(shares)):
        for part in range(parts):
            slope[part] = -towards[row, part]
            for other in range(parts):
                slope[part] += among[part, other] * shares[row, other]
        for _ in range(1000):
            best, worst = 0, -1
            for part in range(parts):
                if slope[part] < slope[best]:
                    best = part
                if shares[row, part] > 0 and (worst < 0 or slope[part] > slope[worst]):
                    worst = part
            gain = slope[worst] - slope[best]
            if gain < 1e-7:
                break
            bend = among[best, best] + among[worst, worst] - 2 * among[best, worst]
            moved = min(shares[row, worst], gain / max(bend, 1e-300))
            shares[row, best] += moved
            shares[row, worst] -= moved
            for part in range(parts):
                slope[part] += moved * (among[best, part] - among[worst, part])
