"""Model output statistics (Glahn & Lowry 1972): median regression of the error on the guidance."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fdcore.numerics.regression import least_absolute
from fdcore.numerics.sampling import Cells, table_of
from fdcore.series.rolling import mean_of_observed

from .cases import FOLDS, Cases, Correction, Groups, Sample

_RIDGE = 30.0  # in days' worth of evidence
_TARGET_RIDGE = 0.1  # of that, for the model's own forecast of the variable, and for ours
_STATION_PRIOR = 30.0  # days


@dataclass(frozen=True, eq=False)
class Regression(Correction, key="guidance_regression"):
    """Ridge regression, pooled over leads and stations, times a gain for each station.

    Columns come in equal blocks, one per channel used, and then the two of ``own_terms``.
    """

    coefficients: np.ndarray  # (fold, column)
    gain: np.ndarray  # (fold, station)

    @staticmethod
    def channels(cases: Cases) -> np.ndarray:
        return cases.ranking[:8]

    @classmethod
    def fit(cls, cases: Cases, columns: list[np.ndarray], sample: Sample) -> Self:
        x, station = np.nan_to_num(table_of(columns, sample.cells), copy=False), sample.cells[2]
        is_target = [cases.series.channels[number].is_target for number in cls.channels(cases)]
        each = (len(columns) - 2) // max(len(is_target), 1)
        favoured = np.append(np.repeat(is_target, each), [True, True])
        days = sample.days * np.maximum((x != 0).mean(axis=0), 1e-3)  # a channel may be new
        ridge = np.where(favoured, _TARGET_RIDGE, 1) * _RIDGE / days
        coefficients = _fit_folds(x, sample, ridge)
        gain, stations = [], cases.observed.shape[1]
        for fold, fitted in enumerate(coefficients @ x.T):
            weight = sample.weight * (sample.fold != fold) * _huber(sample.errors - fitted)
            gram = np.bincount(station, weight * fitted**2, stations)
            moment = np.bincount(station, weight * fitted * sample.errors, stations)
            prior = _STATION_PRIOR / sample.days * gram.mean() + 1e-12
            # Relative to the network's, or it would undo the ridge.
            network = (moment.sum() + 1e-12) / (gram.sum() + 1e-12)
            gain.append(np.clip((moment / max(network, 1e-3) + prior) / (gram + prior), 0, 2))
        return cls(coefficients, np.array(gain))

    def predict(
        self, cases: Cases, columns: list[np.ndarray], cells: Cells, fold: int | None = None
    ) -> np.ndarray:
        folds = slice(None) if fold is None else [fold]
        x = np.nan_to_num(table_of(columns, cells), copy=False)
        return x @ self.coefficients[folds].mean(axis=0) * self.gain[folds].mean(axis=0)[cells[2]]


@dataclass(frozen=True, eq=False)
class Mos(Regression, key="guidance:mos"):
    """Corrects the blend itself, on every channel. Its terms are the forecast's drivers."""

    @staticmethod
    def channels(cases: Cases) -> np.ndarray:
        return np.arange(len(cases.series.channels))

    @staticmethod
    def columns(cases: Cases, groups: Groups) -> list[np.ndarray]:
        g, growth = cases.guidance, cases.growth.astype("f4")
        waves = [(growth * wave).astype("f4") for wave in cases.hour]
        decay, columns = (growth * cases.decay).astype("f4"), []
        for c in Mos.channels(cases):
            network = mean_of_observed(g.smooth[c], axis=2)[..., None].astype("f4")
            spans = (g.anomaly, g.smooth, g.wide, g.daily, g.same_hour, g.now, g.today)
            columns += [span[c] * growth for span in spans]
            columns += [network * growth, g.now[c] * decay, *(g.smooth[c] * w for w in waves)]
        return columns + own_terms(cases)

    def contributions(self, cases: Cases, columns: list[np.ndarray]) -> np.ndarray:
        """What each channel adds to the anomaly, ``(channel, origin, lead, station)``."""
        total = np.zeros(cases.guidance.level.shape, dtype="f4")
        each = (len(columns) - 2) // len(total)
        for number, coefficient in enumerate(self.coefficients.mean(axis=0)[:-2]):
            total[number // each] += np.nan_to_num(columns[number]) * coefficient
        return total * self.gain.mean(axis=0).astype("f4")


@dataclass(frozen=True, eq=False)
class Control(Regression, key="guidance:control"):
    """``Mos`` without any channel. What this gains is no merit of the guidance."""

    @staticmethod
    def channels(cases: Cases) -> np.ndarray:
        return np.arange(0)

    @staticmethod
    def columns(cases: Cases, groups: Groups) -> list[np.ndarray]:
        return own_terms(cases)


def own_terms(cases: Cases) -> list[np.ndarray]:
    """Once the weather is known, less of today's anomaly need be carried forward."""
    return [cases.forecast * cases.growth, cases.forecast * cases.growth * cases.decay]


def _huber(residuals: np.ndarray) -> np.ndarray:
    return 1 / np.hypot(residuals, 0.5 * np.abs(residuals).mean() + 1e-9)


def _fit_folds(x: np.ndarray, sample: Sample, ridge: np.ndarray) -> np.ndarray:
    """The cells' weights are those of the fit on all folds, so each fold is one pass."""
    errors, held = sample.errors.astype("f4"), [sample.fold == fold for fold in range(FOLDS)]
    parts = [np.ascontiguousarray(x[rows]) for rows in held]
    grams, moments = np.zeros((FOLDS, len(ridge), len(ridge))), np.zeros((FOLDS, len(ridge)))

    def solve(weights: np.ndarray) -> np.ndarray:
        root = np.sqrt(weights / weights.sum()).astype("f4")
        for fold, (rows, part) in enumerate(zip(held, parts, strict=True)):
            weighted = part * root[rows, None]
            grams[fold], moments[fold] = weighted.T @ weighted, (errors * root)[rows] @ weighted
        return without(None)

    def without(fold: int | None) -> np.ndarray:
        kept = np.arange(FOLDS) != fold
        gram = grams[kept].sum(axis=0)
        penalty = np.diag(ridge * np.diag(gram) + 1e-9)
        return np.linalg.solve(gram + penalty, moments[kept].sum(axis=0)).astype("f4")

    start = np.zeros(len(ridge), dtype="f4")
    least_absolute(
        solve, lambda b: errors - x @ b, sample.weight, start, 2, lambda r: 0.5 * r.mean() + 1e-9
    )
    return np.array([without(fold) for fold in range(FOLDS)])
