"""Autocorrelations of a series with gaps, from the pairs that were observed."""

import numpy as np
from scipy.signal import fftconvolve

from fdcore.errors import InputError, TooLittleData

from .arima import as_series


def acf(series: np.ndarray, lags: int) -> np.ndarray:
    """From lag 0 to ``lags``; NaN at a lag with no pair, and for a constant series.

    Each is the mean product over its pairs (Parzen 1963), tapered by ``1 − lag / n``, so that
    without gaps it is the usual estimate.

    >>> acf(np.array([1.0, -1.0, np.nan, np.nan, 1.0, -1.0]), 2).round(3)
    array([ 1.   , -0.833,    nan])
    """
    series = as_series(series)
    seen = np.isfinite(series)
    if seen.sum() < 2:
        raise TooLittleData("a correlogram needs 2 readings or more")
    if not 0 <= lags < len(series):
        raise InputError(f"lags must be from 0 to {len(series) - 1}, not {lags}")
    if np.nanmin(series) == np.nanmax(series):
        return np.full(lags + 1, np.nan)
    sums, pairs = (
        fftconvolve(part, part[::-1])[len(series) - 1 :][: lags + 1]
        for part in (np.where(seen, series - np.nanmean(series), 0), 1.0 * seen)
    )
    means = sums / np.where(pairs > 0.5, pairs.round(), np.nan)
    return np.clip(means / means[0] * (1 - np.arange(lags + 1) / len(series)), -1, 1)


def pacf(series: np.ndarray, lags: int) -> np.ndarray:
    """Partial autocorrelations from lag 0 to ``lags``, by the Durbin-Levinson recursion.

    With gaps the correlations need not be those of any process: from there on, all are NaN.
    """
    correlations = acf(series, lags)
    partials = np.append(correlations[0], np.full(lags, np.nan))
    ar, variance = np.zeros(0), 1.0
    for lag in range(1, lags + 1):
        partial = (correlations[lag] - ar @ correlations[lag - 1 : 0 : -1]) / variance
        if not abs(partial) < 1:
            break
        partials[lag] = partial
        ar, variance = np.append(ar - partial * ar[::-1], partial), variance * (1 - partial**2)
    return partials
