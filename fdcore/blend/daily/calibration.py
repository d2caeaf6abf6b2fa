"""Model output statistics for a day's statistic, and the chance from which to warn.

Hourly forecasts that are right one by one can still be off as a day: they damp the afternoon's
peak, or forget yesterday too soon. On the transformed scale, with ``m`` the paths' median,

    calibrated q = m + u · β·(1, x − m) + k · (q − m)

where ``x`` are the same statistic of the past days, and ``u`` is the paths' spread over its usual
value, at most 1, so that a day which is nearly over stays put. ``β`` is a ridge regression pooled
over the stations, and ``k`` minimises the pinball loss. Today has its own, and later days theirs.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from fdcore.blend.copula import fewer_paths
from fdcore.numerics.quantiles import MEDIAN, NORMAL_SCORES, crps, probability_of_crossing
from fdcore.numerics.sampling import spaced_rows
from fdcore.series.calendar import local_times
from fdcore.series.rolling import running_mean
from fdcore.series.transform import Transform
from fdcore.stored import Stored
from fdcore.target import DAY, DailyStatistic

from .aggregation import aggregate, already_crossed, bounds, complete
from .ahead import DayForecast, DaysAhead

WARN_AT = 0.3  # until past days show a better one

_PATHS, _MAX_CELLS, _MAX_ORIGINS, _MIN_ORIGINS = 100, 250_000, 500, 60  # of a fit
_GROUPS = 3  # today, tomorrow, and later
_RIDGE_DAYS = 20.0  # days' worth of belief that the paths are right
_WARN_AT_DAYS = 20.0  # days with a crossing that count as much as WARN_AT
_CLIP = 3.0  # usual spreads
_CALLED_AT = pd.Timedelta(hours=8)


@dataclass(frozen=True, eq=False)
class DailyRegression(Stored, key="daily_regression"):
    usual_spread: float
    coefficients: np.ndarray  # (group, predictor)
    inflation: np.ndarray  # (group,)

    @classmethod
    def fit(cls, ahead: DaysAhead, statistic: DailyStatistic, raw: DayForecast) -> Self:
        scale = _Scale(ahead, statistic)
        quantiles = scale.forward(raw.quantiles)
        errors = scale.forward(ahead.record(statistic)[ahead.numbers]) - quantiles[..., MEDIAN]
        spread = _spread(quantiles)
        usable = np.isfinite(errors) & (spread > 0)
        usual = float(np.quantile(spread[usable], 0.6)) if usable.any() else 1.0
        terms = _terms(ahead, statistic, quantiles, usual)
        coefficients, inflation = np.zeros((_GROUPS, terms.shape[-1])), np.ones(_GROUPS)
        for group in range(_GROUPS):
            cases = usable & (_groups(ahead) == group)[:, None]
            if not (days := len(np.unique(ahead.numbers[cases.any(axis=-1)]))):
                continue
            x, y, size = terms[cases], errors[cases], spread[cases] + usual / 4
            ridge = _RIDGE_DAYS / days * np.eye(x.shape[1])
            for _ in range(3):  # Huber's weights
                residuals = (y - x @ coefficients[group]) / size
                weighted = x.T / (size**2 * np.maximum(abs(residuals), 1)) / len(y)
                coefficients[group] = np.linalg.solve(weighted @ x + ridge, weighted @ y)
            left = (y - x @ coefficients[group]) / size
            offsets = (quantiles - quantiles[..., [MEDIAN]])[cases] / size[:, None]
            best = min(np.geomspace(0.6, 2, 25), key=lambda k: crps(k * offsets, left).mean())
            inflation[group] = best ** (days / (days + _RIDGE_DAYS))
        return cls(usual, coefficients, inflation)

    def apply(
        self,
        ahead: DaysAhead,
        statistic: DailyStatistic,
        raw: DayForecast,
        share: np.ndarray | float = 1.0,
    ) -> DayForecast:
        """``share`` of the correction is made, on ``(origin, day, station)``."""
        scale, groups = _Scale(ahead, statistic), _groups(ahead)
        quantiles = scale.forward(raw.quantiles)
        terms = _terms(ahead, statistic, quantiles, self.usual_spread)
        shift = (terms * self.coefficients[groups, None]).sum(axis=-1, keepdims=True)
        stretch = (self.inflation[groups, None, None] - 1) * (quantiles - quantiles[..., [MEDIAN]])
        moved = scale.inverse(quantiles + np.asarray(share)[..., None] * (shift + stretch))
        least, most = (end[..., None] for end in bounds(raw.so_far, statistic, ahead.target))
        # The chance that nothing is added, as on a dry day or after the peak, is the paths' own.
        held = (raw.quantiles <= np.maximum(least, ahead.target.lower)) | (raw.quantiles >= most)
        moved = np.sort(np.where(held, raw.quantiles, np.clip(moved, least, most)))
        return replace(raw, quantiles=moved)


@dataclass(frozen=True, eq=False)
class DailyCalibration(Stored, key="daily_calibration"):
    """What the held-out forecasts of the calibration period show of a target's daily limits."""

    regressions: dict[str, DailyRegression]  # by quantity
    warn_at: dict[str, float]  # by limit
    # One call a day. By limit: the chance, the outcome and "same as yesterday", (3, case).
    past_calls: dict[str, np.ndarray]
    period: np.ndarray  # the first and the last of their origins

    @classmethod
    def fit(
        cls,
        readings: xr.Dataset,
        origins: np.ndarray,
        transformed: np.ndarray,
        transform: Transform,
        scores: np.ndarray,
    ) -> Self:
        """``transformed`` are the quantiles from ``origins``, as ``DaysAhead`` takes them."""
        target = transform.target
        most = int(np.clip(_MAX_CELLS // transformed[0, ..., 0].size, _MIN_ORIGINS, _MAX_ORIGINS))
        some = spaced_rows(0, len(origins), most, target.steps(DAY))
        ahead = DaysAhead(readings, origins[some], transform)
        forecasts = ahead.forecast(transformed[some], fewer_paths(scores, _PATHS), target.daily)
        regressions, warn_at, calls = {}, {}, {}
        mornings = _one_a_day(origins[some], target.timezone)
        for limit, raw in zip(target.daily, forecasts, strict=True):
            regressions[limit.quantity] = regression = DailyRegression.fit(ahead, limit, raw)
            chance = chance_of_crossing(regression.apply(ahead, limit, raw), limit, ahead)
            crossed, yesterday = ahead.crossed(limit)
            days = len(np.unique(ahead.numbers[(crossed == 1).any(axis=-1)]))
            warn_at[limit.name] = best_warn_at(chance, crossed, days)
            cases = np.array([chance, crossed, yesterday], np.float32)[:, mornings, :2]
            calls[limit.name] = cases.reshape(3, -1)
        return cls(regressions, warn_at, calls, origins[[0, -1]])


def chance_of_crossing(
    forecast: DayForecast, limit: DailyStatistic, ahead: DaysAhead
) -> np.ndarray:
    if limit.level is None:
        return np.full(forecast.share.shape, np.nan)
    chance = probability_of_crossing(forecast.quantiles, limit.level, limit.below)
    return np.where(already_crossed(forecast.so_far, limit, ahead.target), 1.0, chance)


def best_warn_at(chance: np.ndarray, crossed: np.ndarray, days: int) -> float:
    """The chance with the best critical success index, shrunk if crossings came on few ``days``.

    A warning counts in part near the threshold, so that no single day decides it.
    """
    known = np.isfinite(chance + crossed)
    chance, crossed = chance[known], crossed[known]
    if not crossed.any():
        return WARN_AT
    candidates = np.arange(10, 61) / 100
    warned = expit((chance - candidates[:, None]) / 0.04)
    csi = warned @ crossed / (crossed.sum() + warned @ (1 - crossed))
    share = days / (days + _WARN_AT_DAYS)
    return round(float(share * candidates[csi.argmax()] + (1 - share) * WARN_AT), 2)


class _Scale:
    """The variable's transform, for a day's statistic."""

    def __init__(self, ahead: DaysAhead, statistic: DailyStatistic) -> None:
        transform, self.times = ahead.transform, ahead.ends
        self.transform = (
            replace(transform, kind="none") if transform.kind == "clear_sky" else transform
        )
        self.steps = statistic.steps_added(ahead.target)

    def forward(self, values: np.ndarray) -> np.ndarray:
        return self.transform.forward(values / self.steps, self.times)

    def inverse(self, transformed: np.ndarray) -> np.ndarray:
        return self.transform.inverse(transformed, self.times) * self.steps


def _groups(ahead: DaysAhead) -> np.ndarray:
    return np.minimum(np.arange(ahead.numbers.shape[1]), _GROUPS - 1)


def _spread(quantiles: np.ndarray) -> np.ndarray:
    return (quantiles[..., -1] - quantiles[..., 0]) / (2 * NORMAL_SCORES[-1])


def _terms(
    ahead: DaysAhead, statistic: DailyStatistic, quantiles: np.ndarray, usual: float
) -> np.ndarray:
    """The predictors, on a last axis. One that is unknown is taken to agree with the paths."""
    scale, day = _Scale(ahead, statistic), ahead.target.steps(DAY)
    record, yesterday = scale.forward(ahead.record(statistic)), ahead.numbers[:, 0] - 1
    back = day + statistic.steps - 1
    edges = np.array([back - day, back])
    recent = ahead.values[np.arange(1 - back, 1)[:, None] + ahead.rows]
    past = [
        record[yesterday],
        running_mean(record, 7)[yesterday],
        scale.forward(complete(*aggregate(recent, edges, statistic, ahead.target))[0]),
    ]
    median = quantiles[..., MEDIAN]
    differences = [np.clip(x[:, None] - median, -_CLIP * usual, _CLIP * usual) for x in past]
    terms = np.nan_to_num(np.stack([np.full(median.shape, usual), *differences], axis=-1))
    return terms * np.minimum(_spread(quantiles) / usual, 1)[..., None]


def _one_a_day(origins: np.ndarray, zone: str) -> np.ndarray:
    """The position of each local date's origin that is nearest to a morning bulletin's."""
    local = local_times(origins, zone)
    distance = pd.Series(abs(local - local.normalize() - _CALLED_AT))
    return distance.groupby(local.normalize()).idxmin().to_numpy()
