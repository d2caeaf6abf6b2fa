"""The base of the models that forecast each station's anomalies on its own."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
import xarray as xr

from fdcore.series import climatology
from fdcore.series.transform import Transform

from .contract import Model, valid_times
from .first_leads import FirstLeadCorrection


@dataclass(frozen=True, eq=False)
class StationModel(Model):
    """Forecasts on the transformed scale, with a correction of the ``first_leads`` if fitted."""

    transform: Transform
    first_leads: FirstLeadCorrection | None = field(default=None, kw_only=True)

    stations_per_job = 16

    def predict(self, readings: xr.Dataset, origins: np.ndarray) -> np.ndarray:
        transformed = self.transform.transformed(readings)
        ahead = self._predict_transformed(transformed, readings["time"].values, origins)
        if self.first_leads is not None:
            ahead = self.first_leads.apply(ahead, transformed, origins)
        return self.transform.inverse(ahead, valid_times(readings, origins, self.target))

    @property
    def memory(self) -> int:
        return self.target.steps(climatology.MEMORY) + self.target.steps("1D") + 2 * self._spin_up

    def _with_first_lead_correction(self, transformed: np.ndarray, times: np.ndarray) -> Self:
        forecast = partial(self._predict_transformed, transformed, times)
        return replace(
            self, first_leads=FirstLeadCorrection.fit(forecast, transformed, times, self.transform)
        )

    @abstractmethod
    def _predict_transformed(
        self, transformed: np.ndarray, times: np.ndarray, origins: np.ndarray
    ) -> np.ndarray:
        """The forecasts on the transformed scale, ``(origin, lead, station)``."""

    @property
    @abstractmethod
    def _spin_up(self) -> int:
        """The steps that the model's filters need to forget where they started."""
