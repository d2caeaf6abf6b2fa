"""The Kalman smoother of SARH(1): each gap from the whole field, before and after it."""

from dataclasses import replace

import numpy as np
import xarray as xr

from fdcore.series import sarh
from fdcore.series.cycles import Cycles
from fdcore.series.partition import station_groups
from fdcore.series.rolling import mean_of_observed
from fdcore.series.sarh_kalman import StateSpace
from fdcore.series.transform import Transform, in_units
from fdcore.target import Target

_MOST_FITTED_TIMES = 9000
_EM_ROUNDS = 10
_STATIONS_PER_FACTOR = 6
_MOST_FACTORS = 8


def fill(
    readings: xr.Dataset, target: Target, published: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Each station's cycles, plus the smoothed field, plus its own smoothed residual.

    With ``published`` it is the paper's model: the field alone, of the readings less their means.
    """
    scale = Transform.fit(readings, replace(target, transform="none") if published else target)
    working, times = scale.transformed(readings), readings["time"].values
    sarh.require_enough(working)
    if published:
        usual, spread = mean_of_observed(working, axis=0), np.ones(working.shape[1])
    else:
        usual = Cycles.fit(working, times, target).at(times)
        spread = sarh.spread_of(working, usual)
    anomalies = (working - usual) / spread

    estimate, variance = np.full((2, *working.shape), np.nan)
    method = _as_published if published else _with_own_residuals
    for group in station_groups(anomalies, scale.lat, scale.lon):
        smoothed = method(anomalies[:, group.members])
        estimate[:, group.own], variance[:, group.own] = (a[:, : len(group.own)] for a in smoothed)
    return in_units(scale, usual + spread * estimate, spread * np.sqrt(variance), times)


def _as_published(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    field = sarh.by_em(
        values[sarh.newest_rows(values, _MOST_FITTED_TIMES)], sarh.by_moments(values)
    )[0]
    estimate, variance = field.at_stations(values)
    return estimate, variance + field.noise


def _with_own_residuals(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    field = _field_of(values)
    estimate, variance = field.at_stations(values)
    # A reading pulls the field towards itself, and a gap does not. So the residuals to carry
    # across a gap are those that each reading would have left, had it been missing.
    unpulled = 1 / np.maximum(1 - variance / field.noise, 1e-3)
    residuals = (values - estimate) * unpulled
    # Those hold the field's usual error already; only what a gap adds to it is left to count.
    usual = mean_of_observed(np.where(np.isnan(values), np.nan, variance * unpulled), axis=0)
    variance = np.maximum(variance - usual, 0)
    for station, series in enumerate(residuals.T):
        own = sarh.own_residual_model(series)
        rest, doubt = own.at_stations(series[:, None])
        estimate[:, station] += rest[:, 0]
        variance[:, station] += doubt[:, 0] + own.noise
    return estimate, variance


def _field_of(values: np.ndarray) -> StateSpace:
    factors = int(np.clip(values.shape[1] // _STATIONS_PER_FACTOR, 1, _MOST_FACTORS))
    start = sarh.by_moments(values, factors)
    return sarh.stabilised(
        sarh.by_em(
            values[sarh.newest_rows(values, _MOST_FITTED_TIMES)],
            start,
            _EM_ROUNDS,
            free_loadings=True,
        )[0]
    )
