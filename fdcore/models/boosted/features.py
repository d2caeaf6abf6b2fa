"""What the boosted model sees of a station, its network, the calendar and the covariates."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from scipy.special import ndtri

from fdcore.series import sarh
from fdcore.series.arrays import places_of, values_of
from fdcore.series.calendar import Calendar
from fdcore.series.climatology import Profile
from fdcore.series.rolling import PastMeans, last_observed, mean_of_observed
from fdcore.series.sarh_kalman import StateSpace
from fdcore.series.transform import Transform
from fdcore.stored import Stored
from fdcore.target import Target

from .neighbours import Neighbours, carried_forward

_CLIP = 8.0  # typical departures; keeps a faulty reading from throwing the linear part
_FULL_LIGHT = 500.0  # W/m² of clear sky, at which a reading of the clouds counts in full
_MOST_FACTORS = 6
_FIELD_STEPS = 9000


@dataclass(frozen=True)
class Inputs:
    """Arrays that broadcast to ``(origin, lead, station)``, in units of ``View.unit``."""

    usual: np.ndarray  # on the working scale; forecasts are departures from it
    outcome: np.ndarray  # the departures that came, for fitting
    newest: np.ndarray  # the departure at the origin
    level: np.ndarray  # of the usual, against the station's mean
    linear: list[np.ndarray]  # without gaps
    other: list[np.ndarray]  # for the trees alone; may have gaps


@dataclass(frozen=True, eq=False)
class View(Stored, key="feature_encoder"):
    """The scalings learned once, through which readings become inputs."""

    target: Target
    scale: Transform
    profile: Profile
    unit: np.ndarray  # each station's mean absolute departure from its profile
    neighbours: Neighbours
    field: StateSpace
    covariate_levels: dict[str, np.ndarray]  # quantiles, to put any covariate on one scale
    knows_the_year: bool

    @classmethod
    def fit(cls, readings: xr.Dataset, target: Target) -> Self:
        scale, times = Transform.fit(readings, target), readings["time"].values
        working = scale.transformed(readings)
        profile = Profile.fit(working, times, target)
        anomaly = working - profile.past(working, times)
        unit = mean_of_observed(np.abs(anomaly), axis=0, empty=0.0)
        unit = np.maximum(unit, max(1e-3 * unit.mean(), 1e-9))
        clipped = np.clip(anomaly / unit, -_CLIP, _CLIP)
        recent = clipped[np.flatnonzero(np.isfinite(clipped).any(axis=1))[-_FIELD_STEPS:][0] :]
        state = sarh.stabilised(sarh.by_moments(recent, min(_MOST_FACTORS, len(unit))))
        levels = {}
        for name in (*target.covariates, *target.known_ahead):
            values = values_of(readings, name)
            if np.isfinite(values).any():
                levels[name] = np.nanquantile(values, np.linspace(0.002, 0.998, 33))
        neighbours = Neighbours.fit(clipped, *places_of(readings))
        knows_the_year = "year" in target.cycles and len(times) > target.steps("540D")
        return cls(target, scale, profile, unit, neighbours, state, levels, knows_the_year)

    def inputs(self, readings: xr.Dataset, origins: np.ndarray) -> Inputs:
        seen = _Seen(self, readings, origins)
        seen.add_recent_past()
        seen.add_like_times()
        seen.add_field()
        seen.add_calendar()
        for name, levels in self.covariate_levels.items():
            ranked = _ranked(values_of(readings, name), levels)
            seen.add_covariate(ranked, ahead=name in self.target.known_ahead)
        outcome = (seen.working[seen.valid] - seen.usual) / self.unit
        linear = seen.linear
        for number, column in enumerate(linear):  # one by one, or all would be held twice
            linear[number] = np.nan_to_num(column)
        return Inputs(seen.usual, outcome, seen.lag(seen.own), seen.level, linear, seen.other)


class _Seen:
    """Gathers the inputs of some origins. Series are departures, ``(time, station)``."""

    def __init__(self, view: View, readings: xr.Dataset, origins: np.ndarray) -> None:
        target, times = view.target, readings["time"].values
        self.view, self.calendar = view, Calendar.of(times, target)
        self.now, self.valid = origins[:, None], origins[:, None] + target.leads
        self.day = self.calendar.slots
        self.spell = max(self.day, 8)  # a day, or several where the steps are long
        self.fading = 0.5 ** (1 / self.spell)
        self.working = view.scale.transformed(readings)
        profile = view.profile.past(self.working, times)
        self.usual = view.profile.ahead(self.working, times, origins)
        self.level = (self.usual - view.profile.yearly[0]) / view.unit
        self.level_now = (profile[self.now] - view.profile.yearly[0]) / view.unit
        self.observed = np.clip((self.working - profile) / view.unit, -_CLIP, _CLIP)
        # A missing reading is its neighbours' plus the station's last offset from them.
        self.around = carried_forward(view.neighbours.around(self.observed), self.fading)
        self.own = self.around + carried_forward(self.observed - self.around, self.fading**4)
        self.light = view.scale.sky(times) / _FULL_LIGHT if view.scale.kind == "clear_sky" else None
        self.linear: list[np.ndarray] = []
        self.other: list[np.ndarray] = []

    def lag(self, series: np.ndarray, steps: int = 0) -> np.ndarray:
        return series[np.maximum(self.now - steps, 0)]

    def mean(self, series: np.ndarray, *windows: int) -> list[np.ndarray]:
        """Trailing means. Low sun says little of the clouds, so it counts for little."""
        now = self.now
        if self.light is None:
            means = PastMeans(series)
            return [means.mean(now, now, window) for window in windows]
        lit, light = PastMeans(series * self.light), PastMeans(self.light)
        return [lit.mean(now, now, w) / (light.mean(now, now, w) + 0.02) for w in windows]

    def add_recent_past(self) -> None:
        lag, own, around, spell = self.lag, self.own, self.around, self.spell
        neighbours = self.view.neighbours
        closest = neighbours.closest(own)
        closest = np.where(np.isfinite(closest), closest, own)
        for series in (own, around):
            means = self.mean(series, 4, spell // 2 + 1, spell, 3 * spell, 7 * spell)
            self.linear += [lag(series), lag(series, 1), lag(series, 2), *means]
            self.other += [lag(series) - lag(series, 1), lag(series) - means[1]]
            if self.light is not None:
                self.linear.append(lag(series) * np.minimum(lag(self.light), 1))
        slope, before = (neighbours.gradient(lag(own, k)[:, 0])[:, :, None] for k in (0, 2))
        self.linear += [lag(closest), lag(closest, 1), *slope, *(slope - before)]
        jumps = PastMeans(np.abs(np.diff(self.observed, axis=0, prepend=np.nan)))
        self.other += [
            lag(own) + self.level_now,
            lag(around) - lag(around, 3),
            lag(own) - lag(around),
            lag(own) - lag(closest),
            jumps.mean(self.now, self.now, 4),
            jumps.mean(self.now, self.now, spell),
            np.minimum(last_observed(self.working)[1][self.now], 7 * spell),
        ]

    def add_like_times(self) -> None:
        """The same time of day on the last days, and of the week on the last weeks."""
        now, valid, day, calendar = self.now, self.valid, self.day, self.calendar
        if day > 1:
            by_slot = PastMeans(self.observed, calendar.slot)
            self.linear += [by_slot.mean(now, valid, days * day, 0.1) for days in (1, 3, 7, 21)]
            self.linear.append(by_slot.mean(now - 1, now, 7 * day, 0.1))
            around = PastMeans(self.around, calendar.slot)
            self.linear.append(around.mean(now, valid, day, 0.1))
        if "week" in self.view.target.cycles:
            by_week = PastMeans(self.observed, calendar.week_slot)
            by_kind = PastMeans(self.observed, calendar.kind_slot)
            self.linear += [by_week.mean(now, valid, weeks * 7 * day, 0.1) for weeks in (1, 3)]
            self.linear.append(by_kind.mean(now, valid, 7 * day, 0.1))
        for usual in (self.level, self.level - self.level_now):
            flat = usual.reshape(-1, usual.shape[-1])
            self.linear += [usual, self.view.neighbours.around(flat).reshape(usual.shape)]

    def add_field(self) -> None:
        """The SARH(1) field at the stations: filtered at the origin, and carried to each lead."""
        model = self.view.field
        states = [model.filter(self.observed)[self.now[:, 0]]]
        for _ in self.view.target.leads:
            states.append(states[-1] @ model.transition.T)
        field = np.stack(states, axis=1) @ model.loadings.T
        self.linear += [field[:, :1], field[:, 1:]]

    def add_calendar(self) -> None:
        now, valid, calendar, target = self.now, self.valid, self.calendar, self.view.target
        self.other += [target.leads[None, :, None], np.arange(len(self.view.unit))[None, None]]
        if "day" in target.cycles:
            # How much of an episode lasts depends on the hour: the night's air is mixed by noon.
            angle = 2 * np.pi * calendar.slot[valid][..., None] / self.day
            today = self.mean(self.own, self.spell)[0]
            for wave in (np.cos(angle), np.sin(angle)):
                self.linear += [wave, wave * self.lag(self.own), wave * today]
            self.other += [calendar.slot[valid][..., None], calendar.slot[now][..., None]]
        if "week" in target.cycles:
            self.other += [calendar.day[valid][..., None], calendar.holiday[valid][..., None]]
        if self.view.knows_the_year:
            # Coarse, and alike in spring and autumn, or the trees would learn dates by heart.
            winter = np.cos(2 * np.pi * (calendar.year_fraction[now][..., None] - 0.04))
            self.other.append(np.round(4 * winter))
        if self.light is not None:
            self.other.append(self.light[valid])

    def add_covariate(self, values: np.ndarray, ahead: bool) -> None:
        lag, now, valid, day, spell = self.lag, self.now, self.valid, self.day, self.spell
        values = np.where(np.isfinite(values), values, self.view.neighbours.around(values))
        values = carried_forward(values, self.fading)
        means, by_slot = PastMeans(values), PastMeans(values, self.calendar.slot)
        today, normal = means.mean(now, now, spell), means.mean(now, now, 14 * spell)
        self.linear += [
            lag(values) - by_slot.mean(now, now, 14 * day),
            *(lag(values) - lag(values, steps) for steps in (1, 4, day)),
            today - normal,
        ]
        self.other.append(lag(values))
        if ahead:
            self.linear += [
                values[valid] - by_slot.mean(now, valid, 14 * day, 1e-6),
                means.mean(valid, valid, 4) - today,
                means.mean(valid, valid, spell) - today,
                means.mean(valid, valid, 3 * spell) - normal,
            ]
            self.other.append(values[valid])


def _ranked(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Each value's place among the training quantiles, from −2 to 2; ties share theirs."""
    distinct, group = np.unique(levels, return_inverse=True)
    places = np.bincount(group, ndtri(np.linspace(0.02, 0.98, len(levels)))) / np.bincount(group)
    return np.where(np.isfinite(values), np.interp(values, distinct, places), np.nan)
