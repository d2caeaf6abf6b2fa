"""First guesses at the gaps: several vector autoregressions of one group of stations.

Each sees the readings on its own scale, or sorts the times into its own regimes. They err in
different ways, so their mean beats them all, and their differences say where it is in doubt.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from fdcore.parallel import fan_out
from fdcore.series.calendar import Calendar
from fdcore.series.partition import station_groups
from fdcore.series.rolling import fading_sum, mean_of_observed
from fdcore.series.transform import Transform, in_units
from fdcore.target import Target

from .var import Autoregression

_SEASON_STEPS, _SPELL_STEPS = 1000, 240
_GAIN_REACH = 150  # steps
_GAIN_PRIOR = 5  # steps' worth of a gain of 1
_LOWEST = 0.3  # a station's least reading, where its mean is 1 more


def fill(readings: xr.Dataset, target: Target) -> tuple[np.ndarray, np.ndarray]:
    """One autoregression for each group, uncorrected: cheap, and all that a short record bears."""
    scale, times = episodic_scale(readings, target), readings["time"].values
    working, calendar = scale.transformed(readings), Calendar.of(times, target)
    groups = station_groups(working, scale.lat, scale.lon)
    jobs = [partial(_one_guess, working[:, group.members], calendar, target) for group in groups]
    filled = np.full((2, *working.shape), np.nan)
    for group, result in zip(groups, fan_out(jobs), strict=True):
        filled[:, :, group.own] = result[:, :, : len(group.own)]
    return in_units(scale, filled[0], filled[1], times)


def episodic_scale(readings: xr.Dataset, target: Target) -> Transform:
    """The working scale, but the root for the logarithm, which gives episodes too little weight."""
    return Transform.fit(
        readings, replace(target, transform="sqrt") if target.transform == "log" else target
    )


@dataclass(frozen=True)
class Guesses:
    """Tables ``(time, station)`` on the working scale. Each view holds the readings too."""

    views: list[np.ndarray]
    usual: np.ndarray
    size: np.ndarray  # of each station's departures from the usual
    sd: np.ndarray  # in sizes, as if all times were equally calm
    calm: np.ndarray  # by time

    @classmethod
    def of(
        cls, working: np.ndarray, calendar: Calendar, target: Target, rng: np.random.Generator
    ) -> Self:
        usual, size = usual_and_size(working, calendar, target)
        model = Autoregression.fit((working - usual) / size, rng)
        pooled, calm = model.conditional(), model.calm()
        shared, steps = model.mean.mean(axis=1), np.arange(len(working))
        trend = _quartile(gaussian_filter1d(shared, 1.0, order=1))
        season, spell = steps // _SEASON_STEPS, steps // _SPELL_STEPS
        hour = calendar.slot * 6 // calendar.slots

        def views_of(tables: np.ndarray, *regimes: np.ndarray) -> Iterator[np.ndarray]:
            """The EM's readings, means and draws, restated on another scale, need no new EM."""
            centre, unit = usual_and_size(tables[0], calendar, target)
            given, mean, drawn = (tables - centre) / unit
            restated = Autoregression(given, mean, drawn - mean)
            weight = restated.calm()
            return (centre + unit * restated.conditional(r, weight).mean for r in regimes)

        level = usual + size * model.mean
        ratios, floor, gain = _less_drift(np.array([working, level, level + size * model.draw]))
        ceiling = np.log(2 * np.nanmax(ratios))
        others = [
            *views_of(ratios, season, hour, _quartile(shared)),
            *(np.exp(np.minimum(v, ceiling)) for v in views_of(np.log(ratios), spell, trend)),
        ]
        views = [usual + size * law.mean for law in (pooled, model.conditional(trend, calm))]
        return cls(views + [floor + gain * view for view in others], usual, size, pooled.sd(), calm)

    @cached_property
    def level(self) -> np.ndarray:
        return np.mean(self.views, axis=0)

    @property
    def unit(self) -> np.ndarray:
        return _likely_error(self.size * self.sd, self.calm)


def _one_guess(working: np.ndarray, calendar: Calendar, target: Target) -> np.ndarray:
    usual, size = usual_and_size(working, calendar, target)
    model = Autoregression.fit((working - usual) / size, np.random.default_rng(target.seed))
    law = model.conditional()
    return np.array([usual + size * law.mean, _likely_error(size * law.sd(), model.calm())])


def _likely_error(sd: np.ndarray, calm: np.ndarray) -> np.ndarray:
    """Half way to trusting each spell's own scale."""
    return sd / calm[:, None] ** 0.25


def _less_drift(tables: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Positive ratios, a floor and a gain, such that ``tables = floor + gain × ratios``.

    The gain is the station's slope on the network over the nearby days, which follows the drift
    of an instrument's calibration.
    """
    least = np.nanmin(tables[0], axis=0)
    above = np.maximum(tables - least, 0)
    unit = above[1].mean(axis=0) + 1e-12
    ratios = above / unit + _LOWEST
    network = np.where(np.isnan(ratios[0]), np.nan, ratios[1].mean(axis=1, keepdims=True))
    cross, square = (fading_sum(x * network, _GAIN_REACH) for x in (ratios[0], network))
    gain = (cross + _GAIN_PRIOR) / (square + _GAIN_PRIOR)
    return ratios / gain, least - _LOWEST * unit, gain * unit


def _quartile(series: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.quantile(series, [0.25, 0.5, 0.75]), series)


# MERGED What is usual in each cell of a group's gappy ``(time, station)`` table.


def usual_and_size(
    working: np.ndarray, calendar: Calendar, target: Target
) -> tuple[np.ndarray, np.ndarray]:
    """What is usual in each cell, and the size of each station's departures from it."""
    usual = _usual(working, calendar, target)
    size = np.sqrt(mean_of_observed((working - usual) ** 2, axis=0, empty=0))
    return usual, np.maximum(size, 1e-3 * size.mean() + 1e-12)


def _usual(working: np.ndarray, calendar: Calendar, target: Target) -> np.ndarray:
    """Each station's mean and cycles: its share of the network's, plus its own.

    The two are estimated apart, or an episode that one station missed would pass for its cycle.
    """
    mean = mean_of_observed(working, axis=0, empty=0)
    size = np.sqrt(mean_of_observed((working - mean) ** 2, axis=0, empty=0)) + 1e-12
    values = (working - mean) / size
    shared = mean_of_observed(values, axis=1)[:, None]
    keys = [calendar.slot] * ("day" in target.cycles)
    keys += [calendar.kind_slot] * ("week" in target.cycles)
    half = np.arange(len(working)) // target.steps("7D") % 2 == 0
    cycles = np.zeros(working.shape)
    for part in (shared, values - shared):
        for key in keys:
            cycle = _repeatable_means(part, key, half)
            part, cycles = part - cycle, cycles + cycle
    return mean + size * cycles


def _repeatable_means(values: np.ndarray, key: np.ndarray, half: np.ndarray) -> np.ndarray:
    """Means by ``key``, shrunk by how well the two halves of the record agree on them."""
    shape = (2, key.max() + 1, values.shape[1])
    totals, counts = np.zeros(shape), np.zeros(shape)
    np.add.at(totals, (half.astype(int), key), np.nan_to_num(values))
    np.add.at(counts, (half.astype(int), key), np.isfinite(values).astype(float))
    one, other = totals / (counts + 1)
    means = totals.sum(axis=0) / (counts.sum(axis=0) + 1)
    signal = (one * other).sum(axis=0) / (((one + other) ** 2).sum(axis=0) / 4 + 1e-12)
    return (means * np.maximum(2 * signal - 1, 0))[key]
