"""Optimal interpolation of each station under an ARIMA model (Maravall & Peña 1992)."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from scipy.signal import convolve

from fdcore.compiled import compiled
from fdcore.errors import InputError, TooLittleData
from fdcore.notes import Note
from fdcore.numerics import banded
from fdcore.series.arima import Arima, as_series
from fdcore.series.arima_lags import Factor, dense, divide
from fdcore.series.cycles import Cycles
from fdcore.series.per_station import fit_stations, newest_stretch
from fdcore.series.transform import Transform, in_units
from fdcore.target import Target

from . import Filled

_MAX_FITTED_READINGS = 9000
_MAX_LAG = 300
_NEGLIGIBLE = 1e-9
_MAX_BAND_SIZE = 50_000_000  # entries


def fill(readings: xr.Dataset, target: Target, order: Sequence[Factor] | None = None) -> Filled:
    """Each station's cycles, plus the interpolation of what they leave, on the transformed scale.

    The model is fitted on the readings alone: filled values are too smooth, and would make it
    too sure. An ``order`` gives the published way, a seasonal ARIMA refitted on its own filling.
    """
    transform, times = Transform.fit(readings, target), readings["time"].values
    transformed = transform.transformed(readings)
    if order is None:
        estimate = Cycles.fit(transformed, times, target).at(times)
        method = partial(_interpolate_residual, target=target)
    else:
        estimate = np.zeros_like(transformed)
        method = partial(interpolate_as_published, order=order)
    missing = np.full((2, len(times)), np.nan)
    stations = fit_stations((transformed - estimate).T, method)
    residual, sd = np.stack([station or missing for station in stations], axis=-1)
    return in_units(transform, estimate + residual, sd, times)


def interpolate(model: Arima, series: np.ndarray) -> Filled:
    """Each gap's conditional expectation given all readings, and its standard deviation.

    The gaps minimise ``‖π(B) z‖²``, one least-squares problem for all of them. Its normal matrix
    is banded and holds the dual autocovariances, less the terms that fall off either end of the
    series; so it is exact there too, as far as the π-weights die out within the series.

    >>> walk = Arima((Factor(d=1),), ar=np.zeros(0), ma=np.zeros(0))
    >>> interpolate(walk, np.array([np.nan, 1, np.nan, np.nan, 4]))[0]
    array([1., 1., 2., 3., 4.])
    """
    series = as_series(series)
    gaps, sd = np.flatnonzero(np.isnan(series)), np.zeros(len(series))
    if not len(gaps):
        return series, sd
    pi = _pi_weights(model, len(series))
    widths = np.searchsorted(gaps, gaps + len(pi)) - np.arange(len(gaps))
    if widths.sum() > _MAX_BAND_SIZE:
        raise InputError(Note("fill_arima_too_many_gaps", count=len(gaps), steps=len(pi)))
    starts, dual = np.append(0, np.cumsum(widths)), convolve(pi, pi[::-1])[len(pi) - 1 :]
    band = _normal_matrix(pi, dual, gaps, len(series), starts)
    # Differences leave free what no reading pins down, such as an hour that is never read.
    band[starts[:-1]] *= 1 + 1e-12
    banded.factorise(band, starts)
    rhs = _precision_times(pi, np.nan_to_num(series - model.mean))[gaps]
    banded.solve_lower(band, starts, rhs)
    series[gaps] = model.mean - banded.solve_upper(band, starts, rhs)
    banded.invert(band, starts)
    sd[gaps] = np.sqrt(model.variance * band[starts[:-1]])
    return series, sd


def interpolate_as_published(series: np.ndarray, order: Sequence[Factor]) -> Filled:
    """Fill from the other cycles, fit, interpolate, and fit and interpolate again."""
    filled = _seasonal_mean_fill(as_series(series), max(factor.period for factor in order))
    for _ in range(2):
        filled, sd = interpolate(Arima.fit(filled, order, "css"), series)
    return filled, sd


def _interpolate_residual(series: np.ndarray, target: Target) -> Filled:
    """By an autoregression that is as long as the record can bear, and whose band is narrow."""
    recent = newest_stretch(series, _MAX_FITTED_READINGS)
    count = int(np.isfinite(recent).sum())
    order = [Factor(ar=int(np.clip(count // 50, 1, 6)))]
    for period in target.periods:
        order.append(Factor(period, ar=min(3, _MAX_LAG // period, count // (8 * period))))
    return interpolate(Arima.fit(recent, order, "css"), series)


def _seasonal_mean_fill(series: np.ndarray, period: int) -> np.ndarray:
    """Fill each gap with the mean of the same moment in other cycles, or else by a line."""
    rows = np.arange(len(series))
    observed = rows[np.isfinite(series)]
    if not len(observed):
        raise TooLittleData(Note("fill_arima_empty"))
    counts = np.bincount(observed % period, minlength=period)
    totals = np.bincount(observed % period, series[observed], period)
    means = totals / np.where(counts, counts, np.nan)
    filled = np.where(np.isnan(series), means[rows % period], series)
    known = np.isfinite(filled)
    return np.interp(rows, rows[known], filled[known])


def _pi_weights(model: Arima, steps: int) -> np.ndarray:
    """``δ(B) φ(B) / θ(B)``. Only ``1 / θ`` is cut short, which keeps the unit roots."""
    differences, ar, ma = model.polynomials
    full_ar = convolve(dense(differences), dense(ar), method="direct")
    if len(full_ar) > steps:
        raise TooLittleData(Note("fill_arima_too_short", needed=len(full_ar), steps=steps))
    inverse = divide(np.ones(1), ma, steps - len(full_ar) + 1)
    inverse[np.abs(inverse) < _NEGLIGIBLE] = 0
    return convolve(full_ar, np.trim_zeros(inverse, "b"), method="direct")


def _precision_times(pi: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The inverse covariance times a series, by the Gohberg-Semencul formula."""
    steps, order = len(series), len(pi) - 1
    product = convolve(convolve(pi, series)[:steps], pi[::-1])[order:]
    if order:
        before = convolve(pi[1:], series[order - 1 :: -1])[order - 1 :]
        product[:order] -= convolve(pi[1:], before[::-1])[order - 1 :]
    return product


@compiled
def _normal_matrix(
    pi: np.ndarray, dual: np.ndarray, gaps: np.ndarray, steps: int, starts: np.ndarray
) -> np.ndarray:
    """In the layout of ``banded``."""
    band, lags = np.empty(starts[-1]), np.nonzero(pi)[0]
    for gap in range(len(gaps)):
        for later in range(starts[gap + 1] - starts[gap]):
            distance = gaps[gap + later] - gaps[gap]
            entry = dual[distance]
            for margin in (gaps[gap], steps - 1 - gaps[gap + later]):
                for term in range(len(lags) - 1, -1, -1):
                    lag = lags[term] - distance
                    if lag <= margin:
                        break
                    entry -= pi[lag] * pi[lag + distance]
            band[starts[gap] + later] = entry
    return band
