"""Regression of a direction's unit vector, with arcs that follow from the result's length.

The vector is a complex number, so a coefficient may turn a predictor as well as scale it. A long
result means that the predictors agree, and its arc is as wide as the errors of others that long.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from fdcore.kinds.direction import Direction, as_degrees, as_vectors
from fdcore.numerics.quantiles import LEVELS
from fdcore.numerics.sampling import Cells, sample_cells, table_of
from fdcore.series.arrays import values_of
from fdcore.series.calendar import Calendar
from fdcore.series.rolling import PastMeans
from fdcore.stored import Stored
from fdcore.target import Target

from .predictors import MAX_CELLS, by_lead, in_parts, nearby_mean, nearest_stations, recent_means

_PENALTY = 0.05  # ridge penalty, in days' worth of evidence
_FADING = 7  # of the predictors, the first so many tell of the present weather
_CLASSES, _CLASS_SIZE = 10, 300  # of lengths
_MIN_GUIDED_DAYS = 7
_ANYWHERE = np.linspace(18, 162, 5)  # errors that stand for ignorance, which a few cannot dispel


def arc(errors: np.ndarray) -> np.ndarray:
    """Quantiles about 0 of errors in degrees, which are taken to be symmetric."""
    sizes = abs(Direction().nearest(errors[np.isfinite(errors)], 0))
    return np.sign(LEVELS - 0.5) * np.quantile(np.append(sizes, _ANYWHERE), abs(2 * LEVELS - 1))


@dataclass(frozen=True, eq=False)
class VectorFit(Stored, key="vector_fit"):
    coefficients: np.ndarray
    lengths: np.ndarray  # rising
    arcs: np.ndarray  # (length, quantile)

    @classmethod
    def fit(cls, columns: list[np.ndarray], degrees: np.ndarray, days: float, seed: int) -> Self:
        cells = sample_cells(np.isfinite(degrees), MAX_CELLS, np.random.default_rng(seed))
        design, observed = _design(columns, cells), degrees[cells]
        ridge = _PENALTY * max(len(design), 1) / days * np.eye(design.shape[1])
        prior = np.eye(design.shape[1])[0] * 0.01  # with nothing to learn from, it persists
        moments = design.conj().T @ as_vectors(observed) + ridge @ prior
        coefficients = np.linalg.solve(design.conj().T @ design + ridge, moments)
        fitted = design @ coefficients
        count = np.clip(len(fitted) // _CLASS_SIZE, 1, _CLASSES)
        classes = np.array_split(np.argsort(abs(fitted)), count)
        lengths = [abs(fitted[rows]).sum() / max(len(rows), 1) for rows in classes]
        arcs = [arc(observed[rows] - as_degrees(fitted[rows])) for rows in classes]
        return cls(coefficients, np.append(0, lengths), np.array([360 * (LEVELS - 0.5), *arcs]))

    def predict(self, columns: list[np.ndarray], where: np.ndarray, out: np.ndarray) -> None:
        for cells in in_parts(where):
            vectors = _design(columns, cells) @ self.coefficients
            arcs = [np.interp(abs(vectors), self.lengths, side) for side in self.arcs.T]
            out[cells] = (as_degrees(vectors) + np.array(arcs)).T


@dataclass(frozen=True, eq=False)
class VectorRegression(Stored, key="vector_regression"):
    """The median is from 0 to 360°, and the other quantiles run on from it, past either end."""

    target: Target
    nearest: np.ndarray
    plain: VectorFit | None = None
    guided: VectorFit | None = None

    @classmethod
    def fit(
        cls, window: xr.Dataset, origins: np.ndarray, guide: np.ndarray, target: Target
    ) -> Self:
        """``guide`` is a numerical model's forecast, ``(origin, lead, station)``, or NaN."""
        values, model = values_of(window, target.variable), cls(target, nearest_stations(window))
        degrees = values[origins[:, None] + target.leads]
        columns = model._predictors(window, origins)
        days = np.isfinite(values).any(axis=1).sum() / target.steps("1D")
        model = replace(model, plain=VectorFit.fit(columns, degrees, days, target.seed))
        days *= np.isfinite(guide + degrees).any(axis=(1, 2)).mean()
        if days < _MIN_GUIDED_DAYS:
            return model
        columns, degrees = [*columns, as_vectors(guide)], np.where(np.isnan(guide), np.nan, degrees)
        return replace(model, guided=VectorFit.fit(columns, degrees, days, target.seed))

    def latent(self, window: xr.Dataset, origins: np.ndarray, guide: np.ndarray) -> np.ndarray:
        assert self.plain is not None
        columns, quantiles = (
            self._predictors(window, origins),
            np.empty((*guide.shape, len(LEVELS))),
        )
        guided = np.isfinite(guide) & (self.guided is not None)
        self.plain.predict(columns, ~guided, quantiles)
        if self.guided is not None:
            self.guided.predict([*columns, as_vectors(guide)], guided, quantiles)
        return quantiles

    def in_units(self, latent: np.ndarray) -> np.ndarray:
        return latent

    def _predictors(self, window: xr.Dataset, origins: np.ndarray) -> list[np.ndarray]:
        target, day = self.target, self.target.steps("1D")
        slot, now = Calendar.of(window["time"].values, target).slot, origins[:, None]

        def of(part: np.ndarray) -> list[np.ndarray]:
            windows = [1, 3, max(day, 6), 30 * day]
            near = recent_means(nearby_mean(part, self.nearest), origins, windows)
            hourly = PastMeans(part, slot)
            climatology = [hourly.mean(now, now + target.leads, n * day, prior=1) for n in (7, 60)]
            return [*recent_means(part, origins, windows), *near, *climatology]

        vectors = as_vectors(values_of(window, target.variable))
        north, east = of(vectors.real.copy()), of(vectors.imag.copy())
        return [x + 1j * y for x, y in zip(north, east, strict=True)]


def _design(columns: list[np.ndarray], cells: Cells) -> np.ndarray:
    north, east = (table_of([part(c) for c in columns], cells) for part in (np.real, np.imag))
    return by_lead(np.nan_to_num(north + 1j * east), cells, _FADING).astype(complex)
