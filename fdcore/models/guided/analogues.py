"""``kernel`` with guidance: analogues of the forecast weather (Delle Monache et al. 2013).

The correction is the Nadaraya-Watson mean of the model's errors at the past times for which the
runs forecast the most similar weather, at the same hour and from a similar start.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fdcore.curves.kernel import KernelRegression
from fdcore.numerics.sampling import Cells, table_of

from .cases import FOLDS, Cases, Correction, Groups, Sample

_ANALOGUES = 600  # in each fold's library
_CHANNELS = 2
_WEIGHTS = {"mos": 2.0, "other": 0.5}  # in the distance, per standard deviation
_BANDWIDTH = 0.7


@dataclass(frozen=True, eq=False)
class Analogues(Correction, key="guidance:analogues"):
    libraries: list[KernelRegression]

    @staticmethod
    def columns(cases: Cases, groups: Groups) -> list[np.ndarray]:
        weather = [cases.guidance.smooth[c] for c in cases.ranking[:_CHANNELS]]
        return [cases.mos / cases.growth, cases.forecast, *weather, *cases.hour]

    @classmethod
    def fit(cls, cases: Cases, columns: list[np.ndarray], sample: Sample) -> Self:
        table = np.nan_to_num(table_of(columns, sample.cells))
        weights = np.where(np.arange(len(columns)) == 0, _WEIGHTS["mos"], _WEIGHTS["other"])
        semimetric = np.diag(weights / (table.std(axis=0) + 1e-9))
        errors = sample.errors / cases.growth.ravel()[sample.cells[1]]
        # The forecast is a median, so a few large errors must not lead the mean.
        errors = np.clip(errors, *np.quantile(errors, [0.02, 0.98]))[:, None]
        rng, libraries = np.random.default_rng(sample.seed), []
        for fold in range(FOLDS):
            rows = rng.permutation(np.flatnonzero(sample.fold != fold))[:_ANALOGUES]
            libraries.append(
                KernelRegression.fit(table[rows], errors[rows], semimetric, _BANDWIDTH)
            )
        return cls(libraries)

    def predict(
        self, cases: Cases, columns: list[np.ndarray], cells: Cells, fold: int | None = None
    ) -> np.ndarray:
        table = np.nan_to_num(table_of(columns, cells))
        chosen = self.libraries if fold is None else [self.libraries[fold]]
        mean = np.mean([library.predict(table)[:, 0] for library in chosen], axis=0)
        return mean * cases.growth.ravel()[cells[1]]
