"""Readings as days counted from the start of the period, and the terms that explain a day."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.series.arrays import values_of
from fdcore.series.calendar import SATURDAY, Calendar
from fdcore.series.rolling import mean_of_observed
from fdcore.target import Target

_YEAR_HARMONICS = 2
_RECENT_DAYS = 56


@dataclass(frozen=True)
class Days:
    """Blocks of 24 hours, of which the first ``before`` are history."""

    size: int  # in steps
    before: int
    padding: tuple[int, int]  # the steps that the first and last block lack
    calendar: Calendar

    @classmethod
    def of(cls, times: pd.DatetimeIndex, start: pd.Timestamp, target: Target) -> Self:
        size, earlier = target.steps("1D"), int((times <= start).sum())
        padding = (-earlier % size, (earlier - len(times)) % size)
        return cls(size, (earlier + padding[0]) // size, padding, Calendar.of(times.values, target))

    def cut(self, values: np.ndarray) -> np.ndarray:
        """``(time, …)`` as ``(day, step, …)``."""
        widths = [self.padding] + [(0, 0)] * (values.ndim - 1)
        padded = np.pad(values.astype(float), widths, constant_values=np.nan)
        return padded.reshape(-1, self.size, *values.shape[1:])

    def means(self, values: np.ndarray) -> np.ndarray:
        return mean_of_observed(self.cut(values), axis=1)

    def calendar_terms(self, weekly: bool) -> np.ndarray:
        """A constant, and the share of each day that is of each weekday, or a holiday."""
        kinds = [self.calendar.day == day for day in range(1, 7)] + [self.calendar.holiday]
        return self.means(np.column_stack([np.ones_like(kinds[0]), *(kinds if weekly else [])]))

    def yearly_terms(self) -> np.ndarray:
        angles = 2 * np.pi * np.outer(self.calendar.year_fraction, range(1, _YEAR_HARMONICS + 1))
        return self.means(np.hstack([np.cos(angles), np.sin(angles)]))

    def covariate_terms(self, covariate: np.ndarray) -> np.ndarray:
        """From one station's daily means: today's, its square, and those of the last two days.

        Values are held to the range of the history, outside which nothing has been learned.
        """
        history = covariate[: self.before][np.isfinite(covariate[: self.before])]
        if len(history) < 2 or history.std() == 0:
            return np.zeros((len(covariate), 0))
        held = np.clip(covariate, *np.quantile(history, [0.01, 0.99]))
        today = np.nan_to_num((held - history.mean()) / history.std())
        lagged = (np.pad(today, (lag, 0))[:-lag] for lag in (1, 2))
        return np.column_stack([today, (today**2 - 1) / 2, *lagged])

    def shape(self, values: np.ndarray, by_ratio: bool) -> np.ndarray:
        """How each step stands to its day's mean, ``(day, step, station)``: a ratio or difference.

        From the last weeks of the history, and from the period's own season in earlier years.
        """
        calendar, cut = self.calendar, self.cut(values)
        season = self.means(calendar.year_fraction)
        apart = np.abs((season[: self.before, None] - season[self.before :] + 0.5) % 1 - 0.5)
        like = np.zeros(len(cut), dtype=bool)
        like[: self.before] = apart.min(axis=1) < 7 / 365
        like[max(self.before - _RECENT_DAYS, 0) : self.before] = True
        keys = self.cut(calendar.slot + self.size * (calendar.day >= SATURDAY))
        keys = np.where(np.isnan(keys), np.arange(self.size), keys).astype(int)
        sample = cut[like].reshape(-1, cut.shape[2])
        usual = (
            pd.DataFrame(sample).groupby(keys[like].ravel()).mean().reindex(range(2 * self.size))
        )
        steps = usual.fillna(usual.mean()).fillna(1.0).to_numpy()[keys]
        if not by_ratio:
            return steps - steps.mean(axis=1, keepdims=True)
        steps = np.maximum(steps, 0) + 1e-12
        return steps / steps.mean(axis=1, keepdims=True)


def usable_covariates(
    readings: xr.Dataset, names: Sequence[str], days: Days
) -> dict[str, np.ndarray]:
    """The daily means, ``(day, station)``, of those that cover most of the period and much of the
    history. Where a station lacks one, the mean of the others stands in."""
    usable = {}
    for name in names:
        means = days.means(values_of(readings, name))
        means = np.where(np.isfinite(means), means, mean_of_observed(means, axis=1)[:, None])
        known = np.isfinite(means[:, 0])
        if known[days.before :].mean() >= 0.5 and known[: days.before].mean() >= 0.25:
            usable[name] = means
    return usable
