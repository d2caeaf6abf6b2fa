"""Nonparametric cycles: kernel smooths of a gappy series, along time and around the circle."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.signal import fftconvolve

from fdcore.errors import InputError, TooLittleData
from fdcore.notes import Note
from fdcore.stored import Stored
from fdcore.target import CYCLE_LENGTHS, Cycle, Target

from .calendar import Calendar
from .rolling import mean_of_observed

_FOLDS = 5
_BANDWIDTHS = 10
_MIN_CYCLES = 1.5  # with less, a cycle cannot be told from a passing spell
_NARROWEST_IN_A_YEAR = 7.0  # days; a few years hold too little weather to judge finer detail


def smooth_in_time(values: np.ndarray, bandwidth: float) -> np.ndarray:
    """Nadaraya-Watson smooth of the observed ``(time, station)`` values; NaN where none is near.

    The kernel is Epanechnikov's with a standard deviation of ``bandwidth`` steps.
    """
    if not bandwidth > 0:
        raise InputError(f"the bandwidth must be a positive number of steps, not {bandwidth}")
    half_width = int(min(np.sqrt(5) * bandwidth, len(values)))
    weights = _epanechnikov(np.arange(-half_width, half_width + 1) / bandwidth)[:, None]
    seen = np.isfinite(values)
    total, weight = (
        fftconvolve(part, weights, "same", axes=0)
        for part in (np.where(seen, values, 0), 1.0 * seen)
    )
    return total / np.where(weight > 1e-6, weight, np.nan)


@dataclass(frozen=True, eq=False)
class Cycles(Stored, key="cycles"):
    """A mean plus a fixed shape for each cycle, in local time; holidays count as Sundays."""

    target: Target
    mean: np.ndarray
    shapes: dict[Cycle, np.ndarray]  # (place on the circle, station)
    bandwidths: dict[Cycle, np.ndarray]  # per station, in places; inf where a cycle did not help

    @classmethod
    def fit(cls, values: np.ndarray, times: np.ndarray, target: Target) -> Self:
        """Smooth each cycle around its circle, on what the others have left.

        Each station's bandwidths are those that best predict whole weeks, or years, left out.
        """
        calendar = Calendar.of(times, target)
        mean = mean_of_observed(values, axis=0)
        residual = values - mean
        shapes, bandwidths = {}, {}
        for cycle in _repeating(target, len(values)):
            place, places = _circle(cycle, calendar)
            block = target.steps(CYCLE_LENGTHS["year" if cycle == "year" else "week"])
            folds = np.arange(len(values)) // min(block, len(values) // 2) % _FOLDS
            sums, counts = _binned(residual, folds * places + place, _FOLDS * places)
            shapes[cycle], bandwidths[cycle] = _cross_validated(
                sums.reshape(_FOLDS, places, -1),
                counts.reshape(_FOLDS, places, -1),
                narrowest=_NARROWEST_IN_A_YEAR if cycle == "year" else 0.4,
            )
            residual = residual - shapes[cycle][place]
        return cls(target, mean, shapes, bandwidths)

    @classmethod
    def averaged(cls, smooth: np.ndarray, times: np.ndarray, target: Target) -> Self:
        """The mean turn of the longest cycle in a smooth along time (Delicado & Justel 1995).

        The first and last half turn are left out, since the smooth is biased at its ends.
        """
        if not target.periods:
            raise InputError(f"{target.variable} has no cycle longer than a step to average")
        cycle = max(target.cycles, key=CYCLE_LENGTHS.__getitem__)
        period = target.periods[-1]
        if len(smooth) < 2 * period:
            raise TooLittleData(Note("mean_cycle_too_short", span=2 * CYCLE_LENGTHS[cycle]))
        inner = slice(period // 2, period // 2 + (len(smooth) // period - 1) * period)
        mean = mean_of_observed(smooth, axis=0)
        place, places = _circle(cycle, Calendar.of(times[inner], target))
        sums, counts = _binned(smooth[inner] - mean, place, places)
        return cls(target, mean, {cycle: sums / np.maximum(counts, 1)}, {})

    def at(self, times: np.ndarray) -> np.ndarray:
        """The sum of the cycles, ``(time, station)``."""
        calendar = Calendar.of(times, self.target)
        total = np.tile(self.mean, (len(times), 1))
        for cycle, shape in self.shapes.items():
            total += shape[_circle(cycle, calendar)[0]]
        return total


def _epanechnikov(distance: np.ndarray) -> np.ndarray:
    return np.maximum(1 - distance**2 / 5, 0)


def _repeating(target: Target, steps: int) -> list[Cycle]:
    """The cycles that the record can show. The day comes before the week, which holds it."""
    in_turn: tuple[Cycle, ...] = ("year", "day", "week")
    return [
        cycle
        for cycle in in_turn
        if cycle in target.cycles and 1 < target.steps(CYCLE_LENGTHS[cycle]) <= steps / _MIN_CYCLES
    ]


def _circle(cycle: Cycle, calendar: Calendar) -> tuple[np.ndarray, int]:
    """Each time's place on a cycle's circle, and the number of places."""
    if cycle == "day":
        return calendar.slot, calendar.slots
    if cycle == "week":
        return calendar.week_slot, 7 * calendar.slots
    return (calendar.year_fraction * 365).astype(np.int64), 365


def _binned(values: np.ndarray, bins: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    seen = np.isfinite(values)
    sums, counts = (
        np.column_stack([np.bincount(bins, column, size) for column in part.T])
        for part in (np.where(seen, values, 0), seen)
    )
    return sums, counts


def _cross_validated(
    sums: np.ndarray, counts: np.ndarray, narrowest: float
) -> tuple[np.ndarray, np.ndarray]:
    """The best smooth of ``(fold, place, station)`` totals, and its bandwidth."""
    _, places, stations = sums.shape
    around = np.minimum(np.arange(places), places - np.arange(places))
    spectra = np.fft.rfft([sums, counts], axis=2)
    shape, chosen = np.zeros((places, stations)), np.full(stations, np.inf)
    least = np.full(stations, np.inf)
    for bandwidth in [np.inf, *np.geomspace(places / 5, narrowest, _BANDWIDTHS)]:
        kernel = np.fft.rfft(_epanechnikov(around / bandwidth))[:, None]
        total, weight = np.fft.irfft(spectra * kernel, places, axis=2)
        weight += 0.01  # a place with no reading near it gets 0
        others = (total.sum(0) - total) / (weight.sum(0) - weight)
        loss = (counts * others**2 - 2 * sums * others).sum(axis=(0, 1))
        better = loss < least
        least[better], chosen[better] = loss[better], bandwidth
        shape[:, better] = (total.sum(0) / weight.sum(0))[:, better]
    return shape, chosen
