"""The baseline for series with a cycle: the same moment of the last one."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fdcore.series.arrays import values_of

from .persistence import Persistence

_CYCLES_SEARCHED = 4


@dataclass(frozen=True, eq=False)
class SeasonalNaive(Persistence, key="model:seasonal_naive"):
    """The newest reading a whole number of weeks or days earlier, or else the newest of all.

    The season is the first of the target's cycles if that is the week, and otherwise the day.
    """

    def predict(self, readings: xr.Dataset, origins: np.ndarray) -> np.ndarray:
        target = self.target
        values = np.clip(values_of(readings, target.variable), target.lower, target.upper)
        season = target.steps("7D" if target.cycles[:1] == ("week",) else "1D")
        newest = origins[:, None] + target.leads - season * -(-target.leads // season)
        forecast = super().predict(readings, origins)
        for back in reversed(range(_CYCLES_SEARCHED)):
            rows = newest - back * season
            earlier = values[np.maximum(rows, 0)]
            forecast = np.where((rows >= 0)[..., None] & np.isfinite(earlier), earlier, forecast)
        return forecast
