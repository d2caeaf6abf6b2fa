"""The Kalman smoother of SARH(1): each gap from the whole field, before and after it."""

from dataclasses import replace

import numpy as np
import xarray as xr

from fdcore.series import sarh
from fdcore.series.cycles import Cycles
from fdcore.series.partition import station_groups
from fdcore.series.rolling import mean_of_observed
from fdcore.series.transform import Transform, in_units
from fdcore.target import Target

from . import Filled

_MAX_FITTED_TIMES = 9000
_EM_ROUNDS = 10
_STATIONS_PER_FACTOR = 6
_MAX_FACTORS = 8


def fill(readings: xr.Dataset, target: Target, published: bool = False) -> Filled:
    """Each station's cycles, plus the smoothed field, plus its own smoothed residual.

    With ``published`` it is the paper's model: the field alone, of the readings less their means.
    """
    transform = Transform.fit(readings, replace(target, transform="none") if published else target)
    transformed, times = transform.transformed(readings), readings["time"].values
    sarh.require_enough(transformed)
    if published:
        baseline, std = mean_of_observed(transformed, axis=0), np.ones(transformed.shape[1])
    else:
        baseline = Cycles.fit(transformed, times, target).at(times)
        std = sarh.spread_of(transformed, baseline)
    anomalies = (transformed - baseline) / std

    estimate, variance = np.full((2, *transformed.shape), np.nan)
    method = _as_published if published else _with_own_residuals
    for group in station_groups(anomalies, transform.lat, transform.lon):
        smoothed = method(anomalies[:, group.members])
        estimate[:, group.own], variance[:, group.own] = (a[:, : len(group.own)] for a in smoothed)
    return in_units(transform, baseline + std * estimate, std * np.sqrt(variance), times)


def _as_published(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    recent = values[sarh.newest_rows(values, _MAX_FITTED_TIMES)]
    field = sarh.by_em(recent, sarh.by_moments(values))[0]
    estimate, variance = field.at_stations(values)
    return estimate, variance + field.noise


def _with_own_residuals(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    factors = int(np.clip(values.shape[1] // _STATIONS_PER_FACTOR, 1, _MAX_FACTORS))
    start = sarh.by_moments(values, factors)
    recent = values[sarh.newest_rows(values, _MAX_FITTED_TIMES)]
    field = sarh.stabilised(sarh.by_em(recent, start, _EM_ROUNDS, free_loadings=True)[0])
    estimate, variance = field.at_stations(values)
    # A reading pulls the field towards itself, and a gap does not. So the residuals to carry
    # across a gap are the leave-one-out ones.
    loo_factor = 1 / np.maximum(1 - variance / field.noise, 1e-3)
    residuals = (values - estimate) * loo_factor
    # Those hold the field's mean error already; only what a gap adds to it is left to count.
    counted = mean_of_observed(np.where(np.isnan(values), np.nan, variance * loo_factor), axis=0)
    variance = np.maximum(variance - counted, 0)
    for station, series in enumerate(residuals.T):
        own = sarh.own_residual_model(series)
        own_estimate, own_variance = own.at_stations(series[:, None])
        estimate[:, station] += own_estimate[:, 0]
        variance[:, station] += own_variance[:, 0] + own.noise
    return estimate, variance
