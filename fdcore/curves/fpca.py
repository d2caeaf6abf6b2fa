"""Functional principal component analysis (FPCA)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fdcore.errors import InputError
from fdcore.stored import Stored

from .sample import completed


@dataclass(frozen=True, eq=False)
class Fpca(Stored, key="fpca"):
    """The mean curve and the leading eigenfunctions of the covariance, on a grid of step 1."""

    mean: np.ndarray
    components: np.ndarray  # (component, point), orthonormal
    variances: np.ndarray  # of the scores, falling

    @classmethod
    def fit(cls, curves: np.ndarray, components: int | None = None) -> Self:
        """Keep at most ``components``; by default, all. Gaps are ``completed`` first."""
        if components is not None and components < 1:
            raise InputError(f"the number of components must be 1 or more, not {components}")
        curves = completed(curves, fewest=2)
        mean = curves.mean(axis=0)
        centred = curves - mean
        variances, vectors = np.linalg.eigh(centred.T @ centred / (len(curves) - 1))
        leading = vectors.T[::-1][:components]
        peaks = np.take_along_axis(leading, np.abs(leading).argmax(axis=1)[:, None], axis=1)
        return cls(mean, leading * np.sign(peaks), np.maximum(variances[::-1][:components], 0))

    def scores(self, curves: np.ndarray) -> np.ndarray:
        return (completed(curves, usual=self.mean) - self.mean) @ self.components.T
