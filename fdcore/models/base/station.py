"""What the models of each station's departures from a running profile have in common."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
import xarray as xr

from fdcore.series import climatology as profile
from fdcore.series.transform import Transform

from .contract import Model, valid_times
from .first_leads import Onset


@dataclass(frozen=True, eq=False)
class StationModel(Model):
    """Forecasts on the working scale, and adjusts its first leads by an ``onset`` if it has one."""

    scale: Transform
    onset: Onset | None = field(default=None, kw_only=True)

    stations_per_job = 16

    def predict(self, readings: xr.Dataset, origins: np.ndarray) -> np.ndarray:
        working = self.scale.transformed(readings)
        ahead = self._ahead(working, readings["time"].values, origins)
        if self.onset is not None:
            ahead = self.onset.apply(ahead, working, origins)
        return self.scale.inverse(ahead, valid_times(readings, origins, self.target))

    @property
    def memory(self) -> int:
        return self.target.steps(profile.MEMORY) + self.target.steps("1D") + 2 * self._settling

    def _with_onset(self, working: np.ndarray, times: np.ndarray) -> Self:
        forecast = partial(self._ahead, working, times)
        return replace(self, onset=Onset.fit(forecast, working, times, self.scale))

    @abstractmethod
    def _ahead(self, working: np.ndarray, times: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """The forecasts on the working scale, ``(origin, lead, station)``."""

    @property
    @abstractmethod
    def _settling(self) -> int:
        """The steps that the model's filters need to forget where they started."""
