"""The first guess at the gaps: an ensemble of vector autoregressions of a group of stations.

Each member sees the readings on its own scale, or sorts the times into its own regimes. They err in
different ways, so their mean beats them all, and their spread shows where it is uncertain.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from fdcore.impute import Filled
from fdcore.parallel import fan_out
from fdcore.series.calendar import Calendar
from fdcore.series.partition import station_groups
from fdcore.series.rolling import fading_sum, mean_of_observed
from fdcore.series.transform import Transform, in_units
from fdcore.target import Target

from .var import VarModel

_SEASON_STEPS, _EPISODE_STEPS = 1000, 240
_GAIN_TIMESCALE = 150  # steps
_GAIN_PRIOR = 5  # steps' worth of a gain of 1
_MIN_RATIO = 0.3  # a station's least reading, where its mean is 1 more


def fill(readings: xr.Dataset, target: Target) -> Filled:
    """One VAR for each group, uncorrected: cheap, and all that a short record bears."""
    transform, times = episode_transform(readings, target), readings["time"].values
    values, calendar = transform.transformed(readings), Calendar.of(times, target)
    groups = station_groups(values, transform.lat, transform.lon)
    jobs = [partial(_single_var, values[:, group.members], calendar, target) for group in groups]
    filled = np.full((2, *values.shape), np.nan)
    for group, result in zip(groups, fan_out(jobs), strict=True):
        filled[:, :, group.own] = result[:, :, : len(group.own)]
    return in_units(transform, filled[0], filled[1], times)


def episode_transform(readings: xr.Dataset, target: Target) -> Transform:
    """The target's transform, but sqrt for log, which gives episodes too little weight."""
    kind = "sqrt" if target.transform == "log" else target.transform
    return Transform.fit(readings, replace(target, transform=kind))


@dataclass(frozen=True)
class FirstGuess:
    """Tables ``(time, station)`` on the transformed scale. Each member holds the readings too."""

    members: list[np.ndarray]
    climatology: np.ndarray
    std: np.ndarray  # of each station's anomalies
    sd: np.ndarray  # in units of std, as if all times weighed the same
    weight: np.ndarray  # the VAR's w_t, by time

    @classmethod
    def of(
        cls, values: np.ndarray, calendar: Calendar, target: Target, rng: np.random.Generator
    ) -> Self:
        climatology, std = _climatology(values, calendar, target)
        model = VarModel.fit((values - climatology) / std, rng)
        pooled, weight = model.posterior(), model.precision_weights()
        shared, steps = model.mean.mean(axis=1), np.arange(len(values))
        trend = _quartile(gaussian_filter1d(shared, 1.0, order=1))
        season, episode = steps // _SEASON_STEPS, steps // _EPISODE_STEPS
        hour = calendar.slot * 6 // calendar.slots

        def members_of(tables: np.ndarray, *regimes: np.ndarray) -> Iterator[np.ndarray]:
            """The EM's readings, means and draws, restated on another scale, need no new EM."""
            climatology, std = _climatology(tables[0], calendar, target)
            given, mean, drawn = (tables - climatology) / std
            restated = VarModel(given, mean, drawn - mean)
            weights = restated.precision_weights()
            return (climatology + std * restated.posterior(r, weights).mean for r in regimes)

        expected = climatology + std * model.mean
        ratios, floor, gain = _detrend(np.array([values, expected, expected + std * model.draw]))
        ceiling = np.log(2 * np.nanmax(ratios))
        others = [
            *members_of(ratios, season, hour, _quartile(shared)),
            *(np.exp(np.minimum(v, ceiling)) for v in members_of(np.log(ratios), episode, trend)),
        ]
        members = [climatology + std * p.mean for p in (pooled, model.posterior(trend, weight))]
        members += [floor + gain * member for member in others]
        return cls(members, climatology, std, pooled.sd(), weight)

    @cached_property
    def mean(self) -> np.ndarray:
        return np.mean(self.members, axis=0)

    @property
    def standard_error(self) -> np.ndarray:
        return _standard_error(self.std * self.sd, self.weight)


def _single_var(values: np.ndarray, calendar: Calendar, target: Target) -> np.ndarray:
    climatology, std = _climatology(values, calendar, target)
    model = VarModel.fit((values - climatology) / std, np.random.default_rng(target.seed))
    posterior = model.posterior()
    se = _standard_error(std * posterior.sd(), model.precision_weights())
    return np.array([climatology + std * posterior.mean, se])


def _standard_error(sd: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Half way, on a log scale, from the pooled error to that of each time's own weight."""
    return sd / weight[:, None] ** 0.25


def _detrend(tables: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Positive ratios, a floor and a gain, such that ``tables = floor + gain × ratios``.

    The gain is the station's slope on the network over the nearby days, which follows the drift
    of an instrument's calibration.
    """
    minimum = np.nanmin(tables[0], axis=0)
    above = np.maximum(tables - minimum, 0)
    mean = above[1].mean(axis=0) + 1e-12
    ratios = above / mean + _MIN_RATIO
    network = np.where(np.isnan(ratios[0]), np.nan, ratios[1].mean(axis=1, keepdims=True))
    cross, square = (fading_sum(x * network, _GAIN_TIMESCALE) for x in (ratios[0], network))
    gain = (cross + _GAIN_PRIOR) / (square + _GAIN_PRIOR)
    return ratios / gain, minimum - _MIN_RATIO * mean, gain * mean


def _quartile(series: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.quantile(series, [0.25, 0.5, 0.75]), series)


def _climatology(
    values: np.ndarray, calendar: Calendar, target: Target
) -> tuple[np.ndarray, np.ndarray]:
    """Each station's mean and cycles, and the standard deviation of its anomalies from them.

    The network's cycles and the station's own are estimated apart, or an episode that one station
    missed would pass for its cycle.
    """
    mean = mean_of_observed(values, axis=0, empty=0)
    std = np.sqrt(mean_of_observed((values - mean) ** 2, axis=0, empty=0)) + 1e-12
    standardised = (values - mean) / std
    shared = mean_of_observed(standardised, axis=1)[:, None]
    keys = [calendar.slot] * ("day" in target.cycles)
    keys += [calendar.kind_slot] * ("week" in target.cycles)
    half = np.arange(len(values)) // target.steps("7D") % 2 == 0
    cycles = np.zeros(values.shape)
    for part in (shared, standardised - shared):
        for key in keys:
            cycle = _shrunk_means(part, key, half)
            part, cycles = part - cycle, cycles + cycle
    climatology = mean + std * cycles
    std = np.sqrt(mean_of_observed((values - climatology) ** 2, axis=0, empty=0))
    return climatology, np.maximum(std, 1e-3 * std.mean() + 1e-12)


def _shrunk_means(values: np.ndarray, key: np.ndarray, half: np.ndarray) -> np.ndarray:
    """Means by ``key``, shrunk by how well the two halves of the record agree on them."""
    shape = (2, key.max() + 1, values.shape[1])
    totals, counts = np.zeros(shape), np.zeros(shape)
    np.add.at(totals, (half.astype(int), key), np.nan_to_num(values))
    np.add.at(counts, (half.astype(int), key), np.isfinite(values).astype(float))
    one, other = totals / (counts + 1)
    means = totals.sum(axis=0) / (counts.sum(axis=0) + 1)
    signal = (one * other).sum(axis=0) / (((one + other) ** 2).sum(axis=0) / 4 + 1e-12)
    return (means * np.maximum(2 * signal - 1, 0))[key]
