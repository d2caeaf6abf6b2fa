"""Seasonal ARIMA for each station, with any number of lag factors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from fdcore.impute.arima import interpolate_as_published
from fdcore.series.arima import Arima, Method
from fdcore.series.arima_lags import Factor
from fdcore.series.arima_orders import select_order
from fdcore.series.per_station import fit_stations, forecast_stations, newest_stretch
from fdcore.series.transform import Transform
from fdcore.target import Target

from .base.contract import Model, valid_times

_SELECTION_READINGS = 2000
_FITTED_READINGS = 9000
_MIN_CYCLES = 12


@dataclass(frozen=True, eq=False)
class Sarima(Model, key="model:sarima"):
    """Multiplicative ARIMA on the transformed scale (Box & Jenkins 1976)."""

    transform: Transform
    stations: list[Arima | None]

    stations_per_job = 8

    @classmethod
    def fit(
        cls,
        readings: xr.Dataset,
        target: Target,
        *,
        order: Sequence[Factor] | None = None,
        method: Method = "auto",
        interpolated: bool = False,
    ) -> Self:
        """Without an ``order``, each station's is chosen by AICc, with the day and week as seasons.

        A yearly difference adds last year's weather to this year's, so it must be asked for.
        Delicado & Justel (1995) fit on the ``interpolated`` series, with ``[Factor(1, ar=16, d=1),
        Factor(2920, ar=3, d=1)]``.
        """
        transform = Transform.fit(readings, target)
        seasons = [period for period in target.periods if period <= target.steps("7D")]
        enough = _MIN_CYCLES * max(seasons, default=1)

        def fit_station(series: np.ndarray) -> Arima:
            chosen = order
            if chosen is None:
                series = newest_stretch(series, max(_FITTED_READINGS, enough))
                sample = newest_stretch(series, max(_SELECTION_READINGS, enough))
                chosen = select_order(sample, seasons, method="css").order
            if interpolated:
                series = interpolate_as_published(series, chosen)[0]
            return Arima.fit(series, chosen, method)

        return cls(target, transform, fit_stations(transform.transformed(readings).T, fit_station))

    def predict(self, readings: xr.Dataset, origins: np.ndarray) -> np.ndarray:
        transformed, times = self.transform.transformed(readings), readings["time"].values
        ahead = forecast_stations(
            self.stations, transformed, times, origins, self.target, self.memory // 2
        )
        return self.transform.inverse(ahead, valid_times(readings, origins, self.target))

    @property
    def memory(self) -> int:
        lags = [model.longest_lag for model in self.stations if model is not None]
        return max(super().memory, 6 * max(lags))
