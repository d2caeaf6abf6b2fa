"""Choosing an ARIMA order: differences by tests, the rest by an information criterion."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fdcore.errors import TooLittleData
from fdcore.notes import Note

from .arima import Arima, Method, as_series
from .arima_lags import Factor, Lags
from .correlogram import acf
from .cycles import smooth_in_time

Order = tuple[Factor, ...]
_MAX_REGULAR, _MAX_SEASONAL = 5, 2
_STRONG_SEASON = 0.64  # Wang, Smith & Hyndman (2006)
_KPSS_AT_5_PER_CENT = 0.463
_MIN_READINGS = 20
_MIN_CYCLES = 4
_MOVES = [(-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (1, 1), (-1, 1), (1, -1)]


def select_order(
    series: np.ndarray,
    periods: Sequence[int] = (),
    criterion: str = "aicc",
    method: Method = "auto",
) -> Arima:
    """The best model that a stepwise search finds (Hyndman & Khandakar 2008), fitted by ``method``.

    It has a regular factor, and one for each period that the series holds four times. Candidates
    are compared by their conditional likelihood, all on the same readings.
    """
    series = as_series(series)
    seen = np.flatnonzero(np.isfinite(series))
    if len(seen) < _MIN_READINGS:
        raise TooLittleData(Note("order_too_short", needed=_MIN_READINGS, count=len(seen)))
    series = series[seen[0] : seen[-1] + 1]
    seasons = sorted({Factor(p).period for p in periods if 1 < p <= len(seen) / _MIN_CYCLES})
    bare = _differenced(series, seasons)
    # The longest autoregression sets where all start, so it may take only part of the series.
    largest = [_MAX_REGULAR, *(min(len(seen) // (8 * p), _MAX_SEASONAL) for p in seasons)]
    skip = Lags(bare).lost + sum(f.period * most for f, most in zip(bare, largest, strict=True))
    scores: dict[Order, float] = {}

    def score(order: Order) -> float:
        if order not in scores:
            try:
                scores[order] = Arima.fit(series, order, "css", skip=skip).criterion(criterion)
            except TooLittleData:
                scores[order] = np.inf
        return scores[order]

    best = min(_starts(bare, largest), key=score)
    while better := next((o for o in _neighbours(best, largest) if score(o) < score(best)), None):
        best = better
    return Arima.fit(series, best, method)


def _starts(bare: Order, largest: list[int]) -> Iterator[Order]:
    for ar, ma in [(0, 0), (1, 0), (0, 1), (2, 2)]:
        seasonal = (
            replace(factor, ar=min(ar, 1, most), ma=min(ma, 1))
            for factor, most in zip(bare[1:], largest[1:], strict=True)
        )
        yield (replace(bare[0], ar=ar, ma=ma), *seasonal)


def _neighbours(order: Order, largest: list[int]) -> Iterator[Order]:
    """The orders with one factor's AR and MA each changed by at most 1, seasons first."""
    for place, factor in reversed(list(enumerate(order))):
        for more_ar, more_ma in _MOVES:
            ar, ma = factor.ar + more_ar, factor.ma + more_ma
            if 0 <= ar <= largest[place] and 0 <= ma <= max(largest[place], 1):
                yield (*order[:place], replace(factor, ar=ar, ma=ma), *order[place + 1 :])


def _differenced(series: np.ndarray, seasons: list[int]) -> Order:
    """At most one seasonal difference, then regular ones until the level stands still."""
    chosen, unexplained = 0, 1 - _STRONG_SEASON
    for period in seasons:
        if (share := _beyond_the_season(series, period)) < unexplained:
            chosen, unexplained = period, 0.9 * share  # a longer season has to do clearly better
    if chosen:
        series = series[chosen:] - series[:-chosen]
    d = 0
    while d < 2 - bool(chosen) and _kpss(series) > _KPSS_AT_5_PER_CENT:
        series, d = np.diff(series), d + 1
    return (Factor(d=d), *(Factor(period, d=int(period == chosen)) for period in seasons))


def _beyond_the_season(series: np.ndarray, period: int) -> float:
    """The share of the variance about the trend that the mean season leaves."""
    detrended = series - smooth_in_time(series[:, None], period / 2)[:, 0]
    rows = np.flatnonzero(np.isfinite(detrended))
    values, phase = detrended[rows], rows % period
    counts = np.bincount(phase)
    season = np.bincount(phase, values) / np.maximum(counts, 1)
    freedom = len(rows) - np.count_nonzero(counts)
    if freedom < period or values.var() <= 1e-20 * np.nanmean(series**2):
        return 1.0
    return float(((values - season[phase]) ** 2).sum() / freedom / values.var())


def _kpss(series: np.ndarray) -> float:
    """The statistic of Kwiatkowski, Phillips, Schmidt & Shin (1992), with the gaps closed up."""
    values = series[np.isfinite(series)]
    if len(values) < _MIN_READINGS or values.min() == values.max():
        return 0.0
    lags = int(12 * (len(values) / 100) ** 0.25)
    bartlett = 1 - np.arange(lags + 1) / (lags + 1)
    long_run = values.var() * (2 * bartlett @ acf(values, lags) - 1)
    return float((np.cumsum(values - values.mean()) ** 2).sum() / len(values) ** 2 / long_run)
