"""The mixed model of Delicado & Justel (1995): a nonparametric cycle plus ARIMA."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from fdcore.errors import TooLittleData
from fdcore.series.arima import Arima
from fdcore.series.arima_lags import Factor
from fdcore.series.climatology import RunningClimatology
from fdcore.series.cycles import Cycles, smooth_in_time
from fdcore.series.per_station import fit_stations, forecast_stations, newest_stretch
from fdcore.series.transform import Transform
from fdcore.target import Cycle, Target

from .base.station import StationModel

_MAX_FITTED_READINGS = 9000
_VALIDATION_ORIGINS = 500


@dataclass(frozen=True, eq=False)
class CycleArima(StationModel, key="model:cycle_arima"):
    """``z = c(t) + x`` on the transformed scale, with ``x`` an ARIMA process for each station.

    ``c`` is the fixed cycles of the year, day and week, plus a running climatology of the rest,
    so that its level and shape follow the readings long after the fit.
    """

    cycles: Cycles
    drift: RunningClimatology | None
    residuals: list[Arima | None]

    @classmethod
    def fit(
        cls,
        readings: xr.Dataset,
        target: Target,
        *,
        bandwidth: float | None = None,
        order: Sequence[Factor] | None = None,
    ) -> Self:
        """Without an ``order``, stationary and integrated models compete over the horizon.

        A ``bandwidth`` in steps gives the published cycle: one smooth along time, continued by
        its mean turn. The paper has ``bandwidth=480, order=[Factor(ar=16, d=1)]``.
        """
        transform = Transform.fit(readings, target)
        transformed, times = transform.transformed(readings), readings["time"].values
        if bandwidth is None:
            cycles = Cycles.fit(transformed, times, target)
            drift, residual = _fit_drift(transformed, times, cycles), transformed - cycles.at(times)
            residual -= drift.past(residual, times)
        else:
            smooth = smooth_in_time(transformed, bandwidth)
            cycles, drift, residual = (
                Cycles.averaged(smooth, times, target),
                None,
                transformed - smooth,
            )
        if order is None:
            residuals = fit_stations(residual.T, lambda series: _best_over_horizon(series, target))
        else:
            residuals = fit_stations(residual.T, lambda series: Arima.fit(series, order, "css"))
        model = cls(target, transform, cycles, drift, residuals)
        return model._with_first_lead_correction(transformed, times) if bandwidth is None else model

    def _predict_transformed(
        self, transformed: np.ndarray, times: np.ndarray, origins: np.ndarray
    ) -> np.ndarray:
        target, cycle = self.target, self.cycles.at(times)
        residual = transformed - cycle
        ahead = cycle[origins[:, None] + target.leads]
        if self.drift is not None:
            ahead += self.drift.ahead(residual, times, origins)
            residual -= self.drift.past(residual, times)
        return ahead + forecast_stations(
            self.residuals, residual, times, origins, target, self._spin_up
        )

    @property
    def _spin_up(self) -> int:
        lags = [model.longest_lag for model in self.residuals if model is not None]
        return max(self.target.steps("7D"), 48, *lags)


def _fit_drift(transformed: np.ndarray, times: np.ndarray, cycles: Cycles) -> RunningClimatology:
    """Weigh the recent days as if the fixed day and week were unknown.

    Those fit their own record better than they will any other, and would be trusted too much.
    """
    yearly: dict[Cycle, np.ndarray] = {
        cycle: shape for cycle, shape in cycles.shapes.items() if cycle == "year"
    }
    shorter = tuple(cycle for cycle in cycles.target.cycles if cycle != "year")
    residual = transformed - replace(cycles, shapes=yearly).at(times)
    return RunningClimatology.fit(residual, times, replace(cycles.target, cycles=shorter))


def _candidates(target: Target) -> list[tuple[Factor, ...]]:
    day = target.steps("1D")
    seasonal = int(day > 3 and "day" in target.cycles)
    return [
        (Factor(ar=2, ma=1), Factor(day, ar=seasonal, ma=seasonal)),
        (Factor(ar=3, ma=2), Factor(day, ar=seasonal)),
        (Factor(ar=1, d=1, ma=2), Factor(day, ar=seasonal)),
    ]


def _best_over_horizon(series: np.ndarray, target: Target) -> Arima:
    """The candidate with the least absolute error over all leads, relative to the others'.

    A likelihood judges one step only, where a unit root costs little; a day on, it may cost much.
    """
    series = newest_stretch(series, _MAX_FITTED_READINGS)
    seen = np.flatnonzero(np.isfinite(series))
    models = []
    for order in _candidates(target):
        with suppress(TooLittleData):
            models.append(Arima.fit(series, order, "robust"))
    if not models:
        return Arima.fit(series, [Factor(ar=1)], "css")
    picks = np.random.default_rng(target.seed).permutation(len(seen) - 1)[:_VALIDATION_ORIGINS]
    origins = seen[np.sort(picks)]
    observed = np.append(series, np.full(target.horizon, np.nan))[origins[:, None] + target.leads]
    forecasts = np.stack([model.forecast(series, origins, target.horizon) for model in models])
    errors = np.nansum(np.abs(forecasts - observed), axis=1)
    return models[np.log(errors + 1e-12).sum(axis=1).argmin()]
