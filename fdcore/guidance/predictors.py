"""Guidance as predictors: each variable standardised, and as an anomaly from its own recent normal.

Anomalies take out the model's bias at each station and hour, and forget an upgrade in three weeks.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from fdcore.compiled import compiled
from fdcore.series.calendar import Calendar
from fdcore.series.rolling import PastMeans, mean_of_observed
from fdcore.series.transform import STRAY_LIGHT, TWILIGHT, Transform
from fdcore.stored import Stored

from .runs import AlignedRuns

Form = Literal["plain", "log", "clear_sky", "sin", "cos"]

_NORMAL = "21D"
_MAX_CHANNELS = 16
_MIN_RECORD = "5D"
_CLIP = 8.0  # standard deviations
_SKEWED = 0.4  # the coefficient of variation from which a positive variable is taken in logarithms
# A run is not the model that was learned if this share of it lies so far outside all that was seen.
_FOREIGN_SHARE, _FOREIGN_SD = 0.9, 2.0
_DIRECTION = re.compile(r"wd|wdir|mwd|(\w+_)?dir(ection)?(_\w+)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Channel(Stored, key="guidance_channel"):
    """One predictor: a variable of one model, in one form. Arrays are per station."""

    source: str
    variable: str
    form: Form
    is_target: bool
    long_name: str
    standard_name: str
    shift: np.ndarray  # added before a logarithm
    mean: np.ndarray
    sd: np.ndarray
    low: np.ndarray  # the range in training, standardised
    high: np.ndarray

    def standardised(self, values: np.ndarray, sky: np.ndarray | None) -> np.ndarray:
        return ((_in_form(values, self.form, self.shift, sky) - self.mean) / self.sd).astype("f4")


@dataclass(frozen=True)
class Predictors:
    """What the runs usable at each origin say: ``(channel, origin, lead, station)``, with gaps."""

    level: np.ndarray
    anomaly: np.ndarray
    smooth: np.ndarray  # the anomaly over a few hours each way, since a model's timing errs
    wide: np.ndarray  # over the half day before and the quarter day after
    daily: np.ndarray  # over the day that ends at the lead: what has had time to build up
    same_hour: np.ndarray  # at that hour on the last three days, which the readings have shown
    now: np.ndarray  # at the origin, on a lead axis of one
    today: np.ndarray  # over the day that ends there
    present: np.ndarray
    foreign: np.ndarray  # (channel, origin): left out, as unlike anything in training
    age: np.ndarray  # (origin, lead, station): steps from the run's reference time to the origin


def fit_channels(
    runs: Sequence[AlignedRuns], readings: xr.Dataset, transform: Transform
) -> list[Channel]:
    """The variables that vary, or of very many those that move most with the readings."""
    times, target = readings["time"].values, transform.target
    sky = transform.sky(times) if transform.kind == "clear_sky" else None
    slot = Calendar.of(times, target).slot
    observed = _anomaly(transform.transformed(readings), slot, target.steps(_NORMAL))
    channels, relevance = [], []
    for model in runs:
        for (name, attrs), past in zip(model.variables.items(), model.past(times), strict=True):
            is_target = model.forecasts.get(target.variable) == name
            mean = mean_of_observed(past, axis=0)
            shift = np.where(mean > 0, (0.1 if is_target else 0.3) * mean, 1.0)
            for form in _forms(name, attrs, past, is_target, transform, sky):
                values = _in_form(past, form, shift, sky)
                mean = mean_of_observed(values, axis=0)
                sd = np.sqrt(mean_of_observed((values - mean) ** 2, axis=0))
                varies = sd > 1e-6 * np.abs(mean)
                if np.isfinite(values[:, varies]).any(axis=1).sum() < target.steps(_MIN_RECORD) / 2:
                    continue
                sd = np.maximum(sd, 1e-3 * np.median(sd[varies]))
                values = (values - mean) / sd
                names = str(attrs.get("long_name", "")), str(attrs.get("standard_name", ""))
                ends = np.fmin.reduce(values), np.fmax.reduce(values)
                channels.append(
                    Channel(model.name, name, form, is_target, *names, shift, mean, sd, *ends)
                )
                own = _anomaly(values, slot, target.steps(_NORMAL))
                relevance.append(np.inf if is_target else _correlation(own, observed))
    kept = np.sort(np.argsort(np.negative(relevance), kind="stable")[:_MAX_CHANNELS])
    return [channels[number] for number in kept]


class GuidanceSeries:
    """The channels over one window of readings.

    Their past is what was said of each time as it came, so it is the same for every origin.
    """

    def __init__(
        self,
        channels: Sequence[Channel],
        runs: Sequence[AlignedRuns],
        times: np.ndarray,
        transform: Transform,
    ) -> None:
        target = self.target = transform.target
        self.channels, self.times = channels, times
        self.runs = [
            model.only([c.variable for c in channels if c.source == model.name]) for model in runs
        ]
        self.day, self.near = max(target.steps("1D"), 4), target.steps("3h")
        # The windows reach past the horizon.
        self.leads = np.arange(1, target.horizon + 1 + max(self.day // 4, self.near))
        longer = np.append(times, times[-1] + self.leads * target.step.to_timedelta64())
        self.sky = transform.sky(longer) if transform.kind == "clear_sky" else None
        self.slot = Calendar.of(longer, target).slot
        raw = self._by_channel(
            [model.past(times) for model in self.runs], (len(times), len(transform.lat))
        )
        self.levels = np.full((len(channels), len(longer), len(transform.lat)), np.nan, "f4")
        for level, channel, values in zip(self.levels, channels, raw, strict=True):
            sky = None if self.sky is None else self.sky[: len(times)]
            level[: len(times)] = np.clip(channel.standardised(values, sky), -_CLIP, _CLIP)
        normal = target.steps(_NORMAL)
        self.past = np.array([_anomaly(level, self.slot, normal) for level in self.levels], "f4")

    def at(self, origins: np.ndarray) -> Predictors:
        target, day, near = self.target, self.day, self.near
        now, valid = origins[:, None], origins[:, None] + self.leads
        shape = (*valid.shape, self.levels.shape[-1])
        found = [model.as_of(self.times[origins], self.leads) for model in self.runs]
        raw = np.array(self._by_channel([values for values, _ in found], shape))
        sky = None if self.sky is None else self.sky[valid]
        level = np.array([c.standardised(v, sky) for c, v in zip(self.channels, raw, strict=True)])
        foreign = np.array([_is_foreign(*pair) for pair in zip(self.channels, level, strict=True)])
        level[foreign] = raw[foreign] = np.nan
        np.clip(level, -_CLIP, _CLIP, out=level)

        track = np.empty((len(level), len(origins), day + len(self.leads), shape[-1]), "f4")
        track[:, :, :day] = self.past[:, np.maximum(now + np.arange(1 - day, 1), 0)]
        same_hour = np.empty((*level.shape[:2], target.horizon, shape[-1]), "f4")
        for number, (levels, past) in enumerate(zip(self.levels, self.past, strict=True)):
            normal = PastMeans(levels, self.slot).mean(now, valid, target.steps(_NORMAL), 0.01)
            track[number, :, day:] = level[number] - normal
            by_hour = PastMeans(past, self.slot)
            same_hour[number] = by_hour.mean(now, valid[:, : target.horizon], 3 * day, 0.01)

        def ahead(before: int, after: int) -> np.ndarray:
            return _window_means(track, day, target.horizon, before, after)

        ages = [age for _, age in found] or [np.full(shape, np.nan)]
        return Predictors(
            level=level[:, :, : target.horizon],
            anomaly=track[:, :, day : day + target.horizon],
            smooth=ahead(near, near),
            wide=ahead(day // 2 - 1, day // 4),
            daily=ahead(day - 1, 0),
            same_hour=same_hour,
            now=_window_means(track, day - 1, 1, near - 1, 0),
            today=_window_means(track, day - 1, 1, day - 1, 0),
            present=np.isfinite(raw[:, :, : target.horizon]),
            foreign=foreign,
            age=np.fmin.reduce(ages)[:, : target.horizon],
        )

    def _by_channel(self, by_model: list[np.ndarray], shape: tuple[int, ...]) -> list[np.ndarray]:
        """Each channel's variable, or NaN if its model no longer gives it."""
        given = {
            (model.name, name): values
            for model, variables in zip(self.runs, by_model, strict=True)
            for name, values in zip(model.variables, variables, strict=True)
        }
        missing = np.full(shape, np.nan, "f4")
        return [given.get((c.source, c.variable), missing) for c in self.channels]


def _forms(
    name: str,
    attrs: dict,
    past: np.ndarray,
    is_target: bool,
    transform: Transform,
    sky: np.ndarray | None,
) -> tuple[Form, ...]:
    units = attrs.get("units")
    if not name.endswith("_spread") and (
        units == "degree" if units else _DIRECTION.fullmatch(name)
    ):
        return "sin", "cos"
    positive = np.nan_to_num(np.maximum(past, 0))
    if sky is not None and (is_target or positive[sky == 0].sum() < STRAY_LIGHT * positive.sum()):
        return ("clear_sky",)
    if is_target:
        return ("log",) if transform.kind == "log" else ("plain",)
    mean = mean_of_observed(past, axis=0, empty=0.0)
    sd = np.sqrt(mean_of_observed((past - mean) ** 2, axis=0, empty=0.0))
    return ("log",) if not (past < 0).any() and sd.sum() > _SKEWED * mean.sum() else ("plain",)


def _in_form(
    values: np.ndarray, form: Form, shift: np.ndarray, sky: np.ndarray | None
) -> np.ndarray:
    match form:
        case "log":
            return np.log(np.maximum(values, 0) + shift)
        case "clear_sky":
            assert sky is not None
            return np.where(sky > 0, values / (sky + TWILIGHT), np.nan)
        case "sin" | "cos":
            return getattr(np, form)(np.radians(values))
    return values.astype(float)


def _anomaly(values: np.ndarray, slot: np.ndarray, steps: int) -> np.ndarray:
    """From the mean of the same hour over the ``steps`` before."""
    rows = np.arange(len(values))
    return values - PastMeans(values, slot).mean(rows - 1, rows, steps, prior=0.01)


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    both = np.isfinite(one + other)
    one, other = one[both], other[both]
    return float(abs(one @ other) / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-12))


def _is_foreign(channel: Channel, level: np.ndarray) -> np.ndarray:
    """Per origin. A record storm begins or ends within the range; a change of units does not."""
    outside = (level < channel.low - _FOREIGN_SD) | (level > channel.high + _FOREIGN_SD)
    return outside.sum(axis=(1, 2)) > _FOREIGN_SHARE * np.isfinite(level).sum(axis=(1, 2))


@compiled
def _window_means(track: np.ndarray, first: int, count: int, before: int, after: int) -> np.ndarray:
    """Means of the finite values around each of ``count`` places on the third axis."""
    channels, origins, length, stations = track.shape
    means = np.empty((channels, origins, count, stations), dtype=np.float32)
    sums, counts = np.zeros((length + 1, stations)), np.zeros((length + 1, stations))
    for channel in range(channels):
        for origin in range(origins):
            for place in range(length):
                for station in range(stations):
                    value = track[channel, origin, place, station]
                    known = np.isfinite(value)
                    sums[place + 1, station] = sums[place, station] + (value if known else 0.0)
                    counts[place + 1, station] = counts[place, station] + known
            for place in range(count):
                a, b = max(first + place - before, 0), min(first + place + after + 1, length)
                for station in range(stations):
                    total = sums[b, station] - sums[a, station]
                    means[channel, origin, place, station] = total / (
                        counts[b, station] - counts[a, station]
                    )
    return means
