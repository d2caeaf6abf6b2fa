"""How the first guess errs, and how far: learned from readings that were hidden on purpose."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import xgboost

from fdcore.errors import TooLittleData
from fdcore.notes import Note
from fdcore.numerics.trees import binned
from fdcore.target import Target

from .gated_mlp import Gates, Squeeze

_HELD_OUT = 7  # one block of time in so many judges the learners and teaches their spread
_MOST_TREES = 100
_PATIENCE = 15
_ROUNDING = 0.4  # of the absolute error near zero, in units of the likely error
_BINS, _ROWS_FOR_BINS = 32, 30_000
_TREES = {"max_bin": _BINS, "eta": 0.2, "colsample_bytree": 0.3, "nthread": 1}
_SHARES = (0.0, 0.5)  # of the networks, beside the trees


@dataclass(frozen=True)
class Lesson:
    """Hidden readings: the guess's ``error`` in likely errors, and what one of those costs."""

    features: np.ndarray
    error: np.ndarray
    cost: np.ndarray
    rows: np.ndarray
    stations: np.ndarray
    trust: np.ndarray

    @classmethod
    def joined(cls, lessons: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(x).values() for x in lessons), strict=True)))


@dataclass(frozen=True)
class Correction:
    """Boosted trees and gated networks for the error, and trees for its 90 % size."""

    trees: xgboost.Booster
    squeeze: Squeeze
    networks: list[Gates]
    share: float
    spread: xgboost.Booster

    @classmethod
    def fit(cls, lesson: Lesson, stations: int, target: Target) -> Self:
        """By least absolute error, in which the cells that cost more weigh more."""
        rows, error = lesson.rows, lesson.error
        if not len(rows):
            raise TooLittleData(Note("fill_learned_no_examples"))
        # Rounds hide the same readings again, so only whole blocks of time make a fair test.
        block = max(min(target.steps("2D"), np.ptp(rows) // (4 * _HELD_OUT)), 1)
        held = (rows - rows.min()) // block % _HELD_OUT == 0
        # At their full cost a few episodes would outweigh the rest, and be learned by heart.
        cost = np.sqrt(lesson.cost + 1e-30) * lesson.trust
        cost /= cost.mean()
        trees, by_trees = _boosted(lesson.features, error, cost, held, target.seed)

        squeeze, rng = Squeeze.fit(lesson.features), np.random.default_rng(target.seed)
        inputs = squeeze(lesson.features)
        train = partial(Gates.fit, inputs, lesson.stations, error, station_count=stations, rng=rng)
        networks = [train(cost * ~held)]
        by_network = networks[0].predict(inputs[held], lesson.stations[held])
        mixes = {s: lesson.trust[held] * (s * by_network + (1 - s) * by_trees) for s in _SHARES}
        misses = {s: np.abs(mix - error[held]) for s, mix in mixes.items()}
        share = min(_SHARES, key=lambda s: misses[s] @ cost[held])
        if share:
            networks.append(train(cost))

        sizes = binned(lesson.features[held], _BINS, _ROWS_FOR_BINS, np.log(misses[share] + 0.01))
        quantile = {"objective": "reg:quantileerror", "quantile_alpha": 0.9, "seed": target.seed}
        shallow = {"max_depth": 3, "min_child_weight": 500}
        spread = xgboost.train(_TREES | quantile | shallow, sizes, 40)
        return cls(trees, squeeze, networks, share, spread)

    def predict(
        self, features: np.ndarray, stations: np.ndarray, trust: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The guess's error, and the size that nine in ten of the remaining errors stay under."""
        inputs = self.squeeze(features)
        by_networks = np.mean([network.predict(inputs, stations) for network in self.networks], 0)
        error = self.share * by_networks + (1 - self.share) * self.trees.inplace_predict(features)
        return trust * error, np.exp(self.spread.inplace_predict(features))


def _boosted(
    features: np.ndarray, error: np.ndarray, cost: np.ndarray, held: np.ndarray, seed: int
) -> tuple[xgboost.Booster, np.ndarray]:
    """The trees, and what they said of the held-out rows before learning from those too."""
    matrix = binned(features, _BINS, _ROWS_FOR_BINS)
    settings = {"max_depth": 6, "min_child_weight": 100, "base_score": 0, "seed": seed}
    trees = xgboost.Booster(_TREES | settings, [matrix])

    def grow(miss: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """One tree, by reweighted least squares; returns the misses that remain."""
        curvature = weight / np.sqrt(miss**2 + _ROUNDING**2)
        trees.boost(matrix, trees.num_boosted_rounds(), grad=-miss * curvature, hess=curvature)
        return error - trees.predict(matrix, output_margin=True)

    miss, losses = error, [np.inf]
    while len(losses) <= _MOST_TREES and len(losses) - np.argmin(losses) <= _PATIENCE:
        miss = grow(miss, cost * ~held)
        losses.append(np.abs(miss[held]) @ cost[held])
    unseen = (error - miss)[held]
    for _ in range(len(losses) // 4):
        miss = grow(miss, cost)
    return trees, unseen
