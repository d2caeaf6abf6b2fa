"""The baseline that every forecast must beat: things stay as they are."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from fdcore.series.arrays import values_of
from fdcore.series.rolling import last_observed, mean_of_observed
from fdcore.target import Target

from .base.contract import Model


@dataclass(frozen=True, eq=False)
class Persistence(Model, key="model:persistence"):
    """The newest reading, at every lead; the station's mean once that reading is out of memory."""

    mean: np.ndarray

    @classmethod
    def fit(cls, readings: xr.Dataset, target: Target) -> Self:
        return cls(target, mean_of_observed(values_of(readings, target.variable), axis=0))

    def predict(self, readings: xr.Dataset, origins: np.ndarray) -> np.ndarray:
        last, age = last_observed(values_of(readings, self.target.variable))
        newest = np.where(age[origins] < self.memory, last[origins], self.mean)
        newest = np.clip(newest, self.target.lower, self.target.upper)
        return np.repeat(newest[:, None], self.target.horizon, axis=1)
