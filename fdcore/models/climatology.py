"""The baseline for long leads: what is usual at that time."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from fdcore.series.climatology import Profile
from fdcore.series.transform import Transform
from fdcore.target import Target

from .base.contract import Model, valid_times


@dataclass(frozen=True, eq=False)
class Climatology(Model, key="model:climatology"):
    """Each station's running profile of the day, week and year, blind to today's weather."""

    scale: Transform
    profile: Profile

    stations_per_job = 64

    @classmethod
    def fit(cls, readings: xr.Dataset, target: Target) -> Self:
        scale = Transform.fit(readings, target)
        profile = Profile.fit(scale.transformed(readings), readings["time"].values, target)
        return cls(target, scale, profile)

    def predict(self, readings: xr.Dataset, origins: np.ndarray) -> np.ndarray:
        usual = self.profile.ahead(
            self.scale.transformed(readings), readings["time"].values, origins
        )
        return self.scale.inverse(usual, valid_times(readings, origins, self.target))
