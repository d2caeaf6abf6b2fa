"""The baseline for long leads: the running climatology."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from fdcore.series.climatology import RunningClimatology
from fdcore.series.transform import Transform
from fdcore.target import Target

from .base.contract import Model, valid_times


@dataclass(frozen=True, eq=False)
class Climatology(Model, key="model:climatology"):
    """Each station's expected cycle of the day, week and year, blind to today's weather."""

    transform: Transform
    running: RunningClimatology

    stations_per_job = 64

    @classmethod
    def fit(cls, readings: xr.Dataset, target: Target) -> Self:
        transform = Transform.fit(readings, target)
        running = RunningClimatology.fit(
            transform.transformed(readings), readings["time"].values, target
        )
        return cls(target, transform, running)

    def predict(self, readings: xr.Dataset, origins: np.ndarray) -> np.ndarray:
        expected = self.running.ahead(
            self.transform.transformed(readings), readings["time"].values, origins
        )
        return self.transform.inverse(expected, valid_times(readings, origins, self.target))
