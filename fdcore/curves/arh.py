"""The Hilbert autoregression ARH(1): the next curve is a linear operator on the last."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fdcore.errors import InputError
from fdcore.stored import Stored

from .fpca import Fpca
from .sample import as_curves, as_pairs

_FOLDS = 4
_RIDGES = np.geomspace(1e-4, 10, 11)  # as shares of the mean eigenvalue
_MAX_FACTORS = 24


@dataclass(frozen=True, eq=False)
class Autoregression(Stored, key="arh_operator"):
    """``next − next_mean = ρ (X − mean) + ε``, with ρ from ``D = ρ C`` (Bosq 2000).

    ``C`` is the covariance of the curves and ``D`` their cross-covariance with their successors.
    ρ is held as ``factors``, which take a curve to a few scores, and the scores' ``loadings``.
    """

    mean: np.ndarray
    next_mean: np.ndarray
    factors: np.ndarray  # (point, factor)
    loadings: np.ndarray  # (factor, next point)

    @classmethod
    def fit(cls, curves: np.ndarray, successors: np.ndarray, components: int | None = None) -> Self:
        """Estimate ρ by inverting ``C``.

        Parameters
        ----------
        curves, successors : ``(pair, point)``, without gaps
        components : how many principal components to invert ``C`` on, as published
            Those are smooth and miss the newest point, which says most of the next. So by default
            all are kept, with a ridge chosen by blocked cross-validation, and ρ is reduced to its
            predictive factors (Kargin & Onatski 2008).
        """
        curves, successors = as_pairs(curves, successors)
        fpca, next_mean = Fpca.fit(curves, components), successors.mean(axis=0)
        scores, centred = fpca.scores(curves), successors - next_mean
        cross = scores.T @ centred / (len(curves) - 1)
        ridge = 1e-10 if components else _best_ridge(scores, centred)
        slopes = cross / (fpca.variances + ridge * fpca.variances.mean() + 1e-300)[:, None]
        if components:
            return cls(fpca.mean, next_mean, fpca.components.T, slopes)
        # Each point counts by its own error, or the nearest leads would be the first to go.
        error = (centred - scores @ slopes).std(axis=0) + 1e-9 * centred.std() + 1e-100
        explained = np.sqrt(fpca.variances)[:, None] * slopes / error
        shapes = np.linalg.svd(explained, full_matrices=False)[2][:_MAX_FACTORS]
        factors = fpca.components.T @ (slopes / error) @ shapes.T
        return cls(fpca.mean, next_mean, factors, shapes * error)

    @property
    def operator(self) -> np.ndarray:
        """ρ as a matrix, ``(next point, point)``."""
        return (self.factors @ self.loadings).T

    def predict(self, curves: np.ndarray) -> np.ndarray:
        """The expected successor of each curve, ``(curve, point)``."""
        centred = as_curves(curves, points=len(self.mean)) - self.mean
        return self.next_mean + centred @ self.factors @ self.loadings

    def bootstrap(
        self,
        curve: np.ndarray,
        curves: np.ndarray,
        successors: np.ndarray,
        replicates: int = 1000,
        seed: int = 0,
    ) -> np.ndarray:
        """Residual bootstrap of ``curve``'s successor from the pairs, ``(replicate, point)``.

        Each principal score of the centred residuals is drawn on its own, from its own values.
        """
        curves, successors = as_pairs(curves, successors)
        if successors.shape[1] != len(self.next_mean):
            raise InputError(f"the successors must have {len(self.next_mean)} points, as fitted")
        residuals = successors - self.predict(curves)
        fpca = Fpca.fit(residuals)
        scores = fpca.scores(residuals)
        draws = np.random.default_rng(seed).integers(len(scores), size=(replicates, len(scores.T)))
        shocks = np.take_along_axis(scores, draws, axis=0) @ fpca.components
        return self.predict(np.ravel(curve)) + shocks


def _best_ridge(scores: np.ndarray, successors: np.ndarray) -> float:
    blocks = np.array_split(np.arange(len(scores)), _FOLDS)
    grams = np.stack([scores[block].T @ scores[block] for block in blocks])
    crosses = np.stack([scores[block].T @ successors[block] for block in blocks])
    losses = np.zeros((len(_RIDGES), successors.shape[1])) + (successors**2).sum(axis=0)
    for gram, cross in zip(grams, crosses, strict=True):
        variances, axes = np.linalg.eigh(grams.sum(axis=0) - gram)
        others = axes.T @ (crosses.sum(axis=0) - cross)
        gram, cross = axes.T @ gram @ axes, axes.T @ cross
        for loss, ridge in zip(losses, _RIDGES, strict=True):
            slopes = others / (variances + ridge * variances.mean() + 1e-300)[:, None]
            loss += (slopes * (gram @ slopes - 2 * cross)).sum(axis=0)
    return float(_RIDGES[np.log(np.maximum(losses, 1e-300)).sum(axis=1).argmin()])
