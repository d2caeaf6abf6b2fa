"""Variance-stabilising transforms: a shifted logarithm, a square root, the clear-sky index."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr
from scipy.ndimage import maximum_filter1d

from fdcore.numerics.solar import clear_sky
from fdcore.stored import Stored
from fdcore.target import Target, TransformName

from .arrays import places_of, values_of
from .rolling import PastMeans, mean_of_observed

# The logarithm is taken of the value plus this share of the mean, so that zeros and the
# instrument's noise near zero do not become the largest errors.
LOG_SHIFT = 0.1
# W/m² added to the clear sky, which keeps the index finite at dawn and dusk.
TWILIGHT = 30.0
# Beyond this share of all light arriving in the dark, the clock or the places must be wrong.
STRAY_LIGHT = 0.02
Z90 = 1.645  # a value ± Z90 standard deviations is its 90 % interval
_MIN_DAYS, _MIN_LOG_SD = 14, 0.3  # of the days' means, for the level to show its effect
_NIGHT_OFFSET = 3.0  # W/m² that a thermopile may read in the dark


@dataclass(frozen=True)
class Transform(Stored, key="transform"):
    """An increasing map from readings to the transformed scale, and back.

    Arrays end in a station axis. ``times`` are UTC and have the shape of the axes before it, or
    one that broadcasts to it. With ``clear_sky`` the dark has no value: ``forward`` gives
    NaN there, and ``inverse`` exactly 0.
    """

    target: Target
    kind: TransformName
    floor: float
    shift: float
    lat: np.ndarray
    lon: np.ndarray
    power: float = 2.0  # which undoes the root; rain's is fitted

    @classmethod
    def fit(cls, readings: xr.Dataset, target: Target) -> Self:
        values = values_of(readings, target.variable)
        observed = values[np.isfinite(values)]
        floor = target.lower if np.isfinite(target.lower) else float(observed.min(initial=0))
        mean = float(np.maximum(observed - floor, 0).mean()) if observed.size else 0.0
        lat, lon = places_of(readings)
        transform = cls(target, target.transform, floor, LOG_SHIFT * mean or 1.0, lat, lon)
        if target.transform == "auto":
            return replace(transform, kind=_by_spread_and_level(values, target))
        if target.transform != "clear_sky":
            return transform
        transform = transform.at(lat, lon)
        # Without places, or with a sun that the readings contradict, do without it.
        light = np.nan_to_num(np.maximum(values, 0))
        stray = light[transform.dark(readings["time"].values)].sum()
        if np.isnan(transform.lat).any() or stray > STRAY_LIGHT * light.sum():
            return replace(transform, kind="sqrt")
        return transform

    def at(self, lat: np.ndarray, lon: np.ndarray) -> Self:
        """The same transform at other places. An unknown one takes the sun of a central station."""
        lat, lon = np.asarray(lat, dtype=float), np.asarray(lon, dtype=float)
        known = np.flatnonzero(np.isfinite(self.lat + self.lon))
        if self.kind == "clear_sky" and len(known):
            central = known[np.argsort(self.lon[known])[len(known) // 2]]
            unknown = np.isnan(lat + lon)
            lat = np.where(unknown, self.lat[central], lat)
            lon = np.where(unknown, self.lon[central], lon)
        return replace(self, lat=lat, lon=lon)

    def forward(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        match self.kind:
            case "log":
                return np.log(np.maximum(values - self.floor, 0) + self.shift)
            case "sqrt":
                return np.maximum(values - self.floor, 0) ** (1 / self.power)
            case "clear_sky":
                sky = self.sky(times)
                return np.where(sky > 0, np.maximum(values, 0) / (sky + TWILIGHT), np.nan)
        return np.array(values, dtype=float)

    def inverse(self, transformed: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Back to the variable's units, and inside its physical range."""
        match self.kind:
            case "log":
                values = np.exp(np.minimum(transformed, 700)) - self.shift + self.floor
            case "sqrt":
                values = np.maximum(transformed, 0) ** self.power + self.floor
            case "clear_sky":
                sky = self.sky(times)
                values = np.where(sky > 0, transformed * (sky + TWILIGHT), 0.0)
            case _:
                values = transformed
        return np.clip(values, self.target.lower, self.target.upper)

    def forward_last(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        """``forward`` of an array that has quantiles or paths after its stations."""
        return np.moveaxis(self.forward(np.moveaxis(values, -1, 0), times), 0, -1)

    def inverse_last(self, transformed: np.ndarray, times: np.ndarray) -> np.ndarray:
        return np.moveaxis(self.inverse(np.moveaxis(transformed, -1, 0), times), 0, -1)

    def slope(self, transformed: np.ndarray, times: np.ndarray) -> np.ndarray:
        """How many of the variable's units one transformed unit is worth, at ``transformed``."""
        match self.kind:
            case "log":
                return np.exp(np.minimum(transformed, 700))
            case "sqrt":
                root = np.maximum(transformed, 0.5 * np.sqrt(self.shift))
                return self.power * root ** (self.power - 1)
            case "clear_sky":
                return np.broadcast_to(self.sky(times) + TWILIGHT, transformed.shape)
        return np.ones_like(transformed)

    def transformed(self, readings: xr.Dataset) -> np.ndarray:
        """The target's readings on the transformed scale, ``(time, station)``."""
        return self.forward(values_of(readings, self.target.variable), readings["time"].values)

    def dark(self, times: np.ndarray) -> np.ndarray:
        """Where the value is known to be 0, ``(*times.shape, station)``."""
        if self.kind != "clear_sky":
            return np.zeros((*np.shape(times), len(self.lat)), dtype=bool)
        return self.sky(times) == 0

    def night_as_zero(self, readings: xr.Dataset, near_readings: bool = False) -> xr.Dataset:
        """The readings with 0 in each gap that falls in the dark, which many loggers leave blank.

        ``near_readings`` keeps that to within 12 hours of a reading, so an outage stays one.
        """
        if self.kind != "clear_sky":
            return readings
        name = self.target.variable
        values = values_of(readings, name)
        blank = self.dark(readings["time"].values) & np.isnan(values)
        if near_readings:
            blank &= maximum_filter1d(np.isfinite(values), self.target.steps("1D") + 1, axis=0)
        zeroed = np.where(blank, 0.0, values)
        return readings.assign({name: (("time", "station"), zeroed, readings[name].attrs)})

    def recently_dark(self, readings: xr.Dataset, origins: np.ndarray) -> np.ndarray:
        """Sunshine's night where the sun's position is unknown, ``(origin, lead, station)``.

        It is each time of day that has had no light for a week, at a station that had some.
        """
        target = self.target
        if target.transform != "clear_sky" or self.kind == "clear_sky":
            return np.zeros((len(origins), target.horizon, readings.sizes["station"]), dtype=bool)
        lit = (values_of(readings, target.variable) > _NIGHT_OFFSET).astype(float)
        day, now = target.steps("1D"), origins[:, None]
        then = PastMeans(lit, np.arange(len(lit)) % day).mean(now, now + target.leads, 7 * day)
        return (then == 0) & (PastMeans(lit).mean(now, now, 7 * day) > 0.1)

    def sky(self, times: np.ndarray) -> np.ndarray:
        """The cloudless irradiance in W/m², ``(*times.shape, station)``."""
        distinct, index = np.unique(times, return_inverse=True)
        sky = clear_sky(distinct, self.target.step, self.lat, self.lon)
        return sky[index.reshape(np.shape(times))]


def _by_spread_and_level(values: np.ndarray, target: Target) -> TransformName:
    """Tukey's spread-versus-level slope, of each day's mean step on its mean, within stations.

    It is 1 where errors are in proportion to the level, as in a river's flow, and ½ for counts.
    """
    day = max(target.steps("1D"), 8)
    if len(values) < _MIN_DAYS * day or (values < 0).any():
        return "none"
    days = values[len(values) % day :].reshape(-1, day, values.shape[1])
    both = np.array([mean_of_observed(x, axis=1) for x in (days, np.abs(np.diff(days, axis=1)))])
    both = np.log(np.where((both > 0).all(axis=0), both, np.nan))
    level, spread = (both - mean_of_observed(both, axis=1)[:, None]).reshape(2, -1)
    variance = mean_of_observed(level**2, axis=0, empty=0.0)
    if variance < _MIN_LOG_SD**2:
        return "none"
    slope = mean_of_observed(level * spread, axis=0) / variance
    return "log" if slope > 0.75 else "sqrt" if slope > 0.35 else "none"


def in_units(
    transform: Transform, transformed: np.ndarray, sd: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The median, and the standard deviation that keeps the width of the 90 % interval."""
    width = transform.inverse(transformed + Z90 * sd, times) - transform.inverse(
        transformed - Z90 * sd, times
    )
    return transform.inverse(transformed, times), width / (2 * Z90)
