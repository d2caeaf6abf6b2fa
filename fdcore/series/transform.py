"""The working scale: where a variable's errors are about as large at every level."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from fdcore.numerics.solar import clear_sky
from fdcore.stored import Stored
from fdcore.target import Target, TransformName

from .arrays import places_of, values_of

# The logarithm is taken of the value plus this share of the mean, so that zeros and the
# instrument's noise near zero do not become the largest errors.
LOG_SHIFT = 0.1
# W/m² added to the clear sky, which keeps the index finite at dawn and dusk.
TWILIGHT = 30.0
# Beyond this share of all light arriving in the dark, the clock or the places must be wrong.
STRAY_LIGHT = 0.02


@dataclass(frozen=True)
class Transform(Stored, key="transform"):
    """An increasing map from readings to the working scale, and back.

    Arrays end in a station axis. ``times`` are UTC and have the shape of the axes before it, or
    one that broadcasts to it. On the ``clear_sky`` scale the dark has no value: ``forward`` gives
    NaN there, and ``inverse`` exactly 0.
    """

    target: Target
    kind: TransformName
    floor: float
    shift: float
    lat: np.ndarray
    lon: np.ndarray

    @classmethod
    def fit(cls, readings: xr.Dataset, target: Target) -> Self:
        values = values_of(readings, target.variable)
        observed = values[np.isfinite(values)]
        floor = target.lower if np.isfinite(target.lower) else float(observed.min(initial=0))
        mean = float(np.maximum(observed - floor, 0).mean()) if observed.size else 0.0
        lat, lon = places_of(readings)
        scale = cls(target, target.transform, floor, LOG_SHIFT * mean or 1.0, lat, lon)
        if target.transform != "clear_sky":
            return scale
        scale = scale.at(lat, lon)
        # Without places, or with a sun that the readings contradict, do without it.
        light = np.nan_to_num(np.maximum(values, 0))
        stray = light[scale.dark(readings["time"].values)].sum()
        if np.isnan(scale.lat).any() or stray > STRAY_LIGHT * light.sum():
            return replace(scale, kind="sqrt")
        return scale

    def at(self, lat: np.ndarray, lon: np.ndarray) -> Self:
        """The same scale for other places. An unknown one takes the sun of a central station."""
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
                return np.sqrt(np.maximum(values - self.floor, 0))
            case "clear_sky":
                sky = self.sky(times)
                return np.where(sky > 0, np.maximum(values, 0) / (sky + TWILIGHT), np.nan)
        return np.array(values, dtype=float)

    def inverse(self, working: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Back to the variable's units, and inside its physical range."""
        match self.kind:
            case "log":
                values = np.exp(np.minimum(working, 700)) - self.shift + self.floor
            case "sqrt":
                values = np.maximum(working, 0) ** 2 + self.floor
            case "clear_sky":
                sky = self.sky(times)
                values = np.where(sky > 0, working * (sky + TWILIGHT), 0.0)
            case _:
                values = working
        return np.clip(values, self.target.lower, self.target.upper)

    def slope(self, working: np.ndarray, times: np.ndarray) -> np.ndarray:
        """How many of the variable's units one working unit is worth, at ``working``."""
        match self.kind:
            case "log":
                return np.exp(np.minimum(working, 700))
            case "sqrt":
                return 2 * np.maximum(working, 0.5 * np.sqrt(self.shift))
            case "clear_sky":
                return np.broadcast_to(self.sky(times) + TWILIGHT, working.shape)
        return np.ones_like(working)

    def transformed(self, readings: xr.Dataset) -> np.ndarray:
        """The target's readings on the working scale, ``(time, station)``."""
        return self.forward(values_of(readings, self.target.variable), readings["time"].values)

    def dark(self, times: np.ndarray) -> np.ndarray:
        """Where the value is known to be 0, ``(*times.shape, station)``."""
        if self.kind != "clear_sky":
            return np.zeros((*np.shape(times), len(self.lat)), dtype=bool)
        return self.sky(times) == 0

    def sky(self, times: np.ndarray) -> np.ndarray:
        """The cloudless irradiance in W/m², ``(*times.shape, station)``."""
        distinct, index = np.unique(times, return_inverse=True)
        sky = clear_sky(distinct, self.target.step, self.lat, self.lon)
        return sky[index.reshape(np.shape(times))]


# MERGED From a spread on the working scale to one in the variable's units.


Z90 = 1.645  # a value ± Z90 standard deviations is its 90 % interval


def in_units(
    scale: Transform, working: np.ndarray, sd: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The median, and the standard deviation that keeps the width of the 90 % interval."""
    width = scale.inverse(working + Z90 * sd, times) - scale.inverse(working - Z90 * sd, times)
    return scale.inverse(working, times), width / (2 * Z90)
