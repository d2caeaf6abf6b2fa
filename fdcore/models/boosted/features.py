"""The boosted model's features: lags, neighbours, seasonal lags, calendar and covariates."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from scipy.special import ndtri

from fdcore.series import sarh
from fdcore.series.arrays import places_of, values_of
from fdcore.series.calendar import Calendar
from fdcore.series.climatology import RunningClimatology
from fdcore.series.rolling import PastMeans, last_observed, mean_of_observed
from fdcore.series.sarh_kalman import StateSpace
from fdcore.series.transform import Transform
from fdcore.stored import Stored
from fdcore.target import Target

from .neighbours import Neighbours, carried_forward

_CLIP = 8.0  # typical anomalies; keeps a faulty reading from throwing the linear part
_FULL_LIGHT = 500.0  # W/m² of clear sky, at which a reading of the clouds counts in full
_MAX_FACTORS = 6
_FIELD_STEPS = 9000


@dataclass(frozen=True)
class Features:
    """Arrays that broadcast to ``(origin, lead, station)``, in units of ``anomaly_scale``."""

    baseline: np.ndarray  # on the transformed scale; forecasts are anomalies from it
    outcome: np.ndarray  # the anomalies that came, for fitting
    newest: np.ndarray  # the anomaly at the origin
    level: np.ndarray  # of the baseline, against the station's mean
    linear: list[np.ndarray]  # without gaps
    other: list[np.ndarray]  # for the trees alone; may have gaps


@dataclass(frozen=True, eq=False)
class FeatureEncoder(Stored, key="feature_encoder"):
    """The scalings learned once, through which readings become features."""

    target: Target
    transform: Transform
    climatology: RunningClimatology
    anomaly_scale: np.ndarray  # each station's mean absolute anomaly from its climatology
    neighbours: Neighbours
    field: StateSpace
    covariate_quantiles: dict[str, np.ndarray]  # quantiles, to put any covariate on one scale
    uses_season: bool

    @classmethod
    def fit(cls, readings: xr.Dataset, target: Target) -> Self:
        transform, times = Transform.fit(readings, target), readings["time"].values
        transformed = transform.transformed(readings)
        climatology = RunningClimatology.fit(transformed, times, target)
        anomaly = transformed - climatology.past(transformed, times)
        anomaly_scale = mean_of_observed(np.abs(anomaly), axis=0, empty=0.0)
        anomaly_scale = np.maximum(anomaly_scale, max(1e-3 * anomaly_scale.mean(), 1e-9))
        clipped = np.clip(anomaly / anomaly_scale, -_CLIP, _CLIP)
        recent = clipped[np.flatnonzero(np.isfinite(clipped).any(axis=1))[-_FIELD_STEPS:][0] :]
        state = sarh.stabilised(sarh.by_moments(recent, min(_MAX_FACTORS, len(anomaly_scale))))
        levels = {}
        for name in (*target.covariates, *target.known_ahead):
            values = values_of(readings, name)
            if np.isfinite(values).any():
                levels[name] = np.nanquantile(values, np.linspace(0.002, 0.998, 33))
        neighbours = Neighbours.fit(clipped, *places_of(readings))
        uses_season = "year" in target.cycles and len(times) > target.steps("540D")
        return cls(
            target, transform, climatology, anomaly_scale, neighbours, state, levels, uses_season
        )

    def features(self, readings: xr.Dataset, origins: np.ndarray) -> Features:
        builder = _FeatureBuilder(self, readings, origins)
        builder.add_recent_past()
        builder.add_seasonal_lags()
        builder.add_field()
        builder.add_calendar()
        for name, levels in self.covariate_quantiles.items():
            scores = _normal_scores(values_of(readings, name), levels)
            builder.add_covariate(scores, ahead=name in self.target.known_ahead)
        outcome = (builder.transformed[builder.valid] - builder.baseline) / self.anomaly_scale
        linear = builder.linear
        for number, column in enumerate(linear):  # one by one, or all would be held twice
            linear[number] = np.nan_to_num(column)
        return Features(
            builder.baseline,
            outcome,
            builder.lag(builder.filled),
            builder.level,
            linear,
            builder.other,
        )


class _FeatureBuilder:
    """Gathers the features of some origins. Series are anomalies, ``(time, station)``."""

    def __init__(self, encoder: FeatureEncoder, readings: xr.Dataset, origins: np.ndarray) -> None:
        target, times = encoder.target, readings["time"].values
        self.encoder, self.calendar = encoder, Calendar.of(times, target)
        self.now, self.valid = origins[:, None], origins[:, None] + target.leads
        self.day = self.calendar.slots
        self.day_window = max(self.day, 8)  # a day, or several where the steps are long
        self.decay = 0.5 ** (1 / self.day_window)
        self.transformed = encoder.transform.transformed(readings)
        climatology = encoder.climatology.past(self.transformed, times)
        self.baseline = encoder.climatology.ahead(self.transformed, times, origins)
        self.level = (self.baseline - encoder.climatology.yearly[0]) / encoder.anomaly_scale
        self.level_now = (
            climatology[self.now] - encoder.climatology.yearly[0]
        ) / encoder.anomaly_scale
        self.anomaly = np.clip(
            (self.transformed - climatology) / encoder.anomaly_scale, -_CLIP, _CLIP
        )
        # A missing reading is its neighbours' plus the station's last offset from them.
        self.regional = carried_forward(encoder.neighbours.mean(self.anomaly), self.decay)
        self.filled = self.regional + carried_forward(self.anomaly - self.regional, self.decay**4)
        self.clear_sky = (
            encoder.transform.sky(times) / _FULL_LIGHT
            if encoder.transform.kind == "clear_sky"
            else None
        )
        self.linear: list[np.ndarray] = []
        self.other: list[np.ndarray] = []

    def lag(self, series: np.ndarray, steps: int = 0) -> np.ndarray:
        return series[np.maximum(self.now - steps, 0)]

    def mean(self, series: np.ndarray, *windows: int) -> list[np.ndarray]:
        """Trailing means. Low sun says little of the clouds, so it counts for little."""
        now = self.now
        if self.clear_sky is None:
            means = PastMeans(series)
            return [means.mean(now, now, window) for window in windows]
        lit, clear_sky = PastMeans(series * self.clear_sky), PastMeans(self.clear_sky)
        return [lit.mean(now, now, w) / (clear_sky.mean(now, now, w) + 0.02) for w in windows]

    def add_recent_past(self) -> None:
        lag, filled, regional, day_window = (
            self.lag,
            self.filled,
            self.regional,
            self.day_window,
        )
        neighbours = self.encoder.neighbours
        closest = neighbours.closest(filled)
        closest = np.where(np.isfinite(closest), closest, filled)
        for series in (filled, regional):
            means = self.mean(
                series, 4, day_window // 2 + 1, day_window, 3 * day_window, 7 * day_window
            )
            self.linear += [lag(series), lag(series, 1), lag(series, 2), *means]
            self.other += [lag(series) - lag(series, 1), lag(series) - means[1]]
            if self.clear_sky is not None:
                self.linear.append(lag(series) * np.minimum(lag(self.clear_sky), 1))
        slope, before = (neighbours.gradient(lag(filled, k)[:, 0])[:, :, None] for k in (0, 2))
        self.linear += [lag(closest), lag(closest, 1), *slope, *(slope - before)]
        increments = PastMeans(np.abs(np.diff(self.anomaly, axis=0, prepend=np.nan)))
        self.other += [
            lag(filled) + self.level_now,
            lag(regional) - lag(regional, 3),
            lag(filled) - lag(regional),
            lag(filled) - lag(closest),
            increments.mean(self.now, self.now, 4),
            increments.mean(self.now, self.now, day_window),
            np.minimum(last_observed(self.transformed)[1][self.now], 7 * day_window),
        ]

    def add_seasonal_lags(self) -> None:
        """The same time of day on the last days, and of the week on the last weeks."""
        now, valid, day, calendar = self.now, self.valid, self.day, self.calendar
        if day > 1:
            by_slot = PastMeans(self.anomaly, calendar.slot)
            self.linear += [by_slot.mean(now, valid, days * day, 0.1) for days in (1, 3, 7, 21)]
            self.linear.append(by_slot.mean(now - 1, now, 7 * day, 0.1))
            regional = PastMeans(self.regional, calendar.slot)
            self.linear.append(regional.mean(now, valid, day, 0.1))
        if "week" in self.encoder.target.cycles:
            by_week = PastMeans(self.anomaly, calendar.week_slot)
            by_kind = PastMeans(self.anomaly, calendar.kind_slot)
            self.linear += [by_week.mean(now, valid, weeks * 7 * day, 0.1) for weeks in (1, 3)]
            self.linear.append(by_kind.mean(now, valid, 7 * day, 0.1))
        for baseline in (self.level, self.level - self.level_now):
            flat = baseline.reshape(-1, baseline.shape[-1])
            self.linear += [
                baseline,
                self.encoder.neighbours.mean(flat).reshape(baseline.shape),
            ]

    def add_field(self) -> None:
        """The SARH(1) field at the stations: filtered at the origin, and carried to each lead."""
        model = self.encoder.field
        states = [model.filter(self.anomaly)[self.now[:, 0]]]
        for _ in self.encoder.target.leads:
            states.append(states[-1] @ model.transition.T)
        field = np.stack(states, axis=1) @ model.loadings.T
        self.linear += [field[:, :1], field[:, 1:]]

    def add_calendar(self) -> None:
        now, valid, calendar, target = self.now, self.valid, self.calendar, self.encoder.target
        self.other += [
            target.leads[None, :, None],
            np.arange(len(self.encoder.anomaly_scale))[None, None],
        ]
        if "day" in target.cycles:
            # How much of an episode lasts depends on the hour: the night's air is mixed by noon.
            angle = 2 * np.pi * calendar.slot[valid][..., None] / self.day
            today = self.mean(self.filled, self.day_window)[0]
            for wave in (np.cos(angle), np.sin(angle)):
                self.linear += [wave, wave * self.lag(self.filled), wave * today]
            self.other += [calendar.slot[valid][..., None], calendar.slot[now][..., None]]
        if "week" in target.cycles:
            self.other += [calendar.day[valid][..., None], calendar.holiday[valid][..., None]]
        if self.encoder.uses_season:
            # Coarse, and alike in spring and autumn, or the trees would learn dates by heart.
            winter = np.cos(2 * np.pi * (calendar.year_fraction[now][..., None] - 0.04))
            self.other.append(np.round(4 * winter))
        if self.clear_sky is not None:
            self.other.append(self.clear_sky[valid])

    def add_covariate(self, values: np.ndarray, ahead: bool) -> None:
        lag, now, valid, day, day_window = self.lag, self.now, self.valid, self.day, self.day_window
        values = np.where(np.isfinite(values), values, self.encoder.neighbours.mean(values))
        values = carried_forward(values, self.decay)
        means, by_slot = PastMeans(values), PastMeans(values, self.calendar.slot)
        today, normal = means.mean(now, now, day_window), means.mean(now, now, 14 * day_window)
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
                means.mean(valid, valid, day_window) - today,
                means.mean(valid, valid, 3 * day_window) - normal,
            ]
            self.other.append(values[valid])


def _normal_scores(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Each value's normal score among the training quantiles, from −2 to 2; ties share theirs."""
    distinct, group = np.unique(levels, return_inverse=True)
    places = np.bincount(group, ndtri(np.linspace(0.02, 0.98, len(levels)))) / np.bincount(group)
    return np.where(np.isfinite(values), np.interp(values, distinct, places), np.nan)
