"""Widening or narrowing the bands by how often they have lately missed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from ..series.design import coprime_stride
from ..series.quantiles import LEVELS
from ..stored import Stored
from ..target import Target

WINDOW = "42D"
_NOMINAL = 1 - (LEVELS[-1] - LEVELS[0])
_NETWORK_PRIOR = 0.35  # windows' worth of belief that the bands are right
_STATION_PRIOR = 0.75  # windows' worth of belief that a station is like the network
_LIMITS = (0.6, 2.5)


def checked_rows(times: np.ndarray, first: int, last: int, target: Target) -> np.ndarray:
    """The rows from ``first`` to ``last`` whose forecasts are checked against the readings.

    They are fixed on the clock, so an origin gets the same bands alone as in a backtest.
    """
    rows = np.arange(max(first, 0), last + 1)
    steps = (times[rows] - np.datetime64(0, "s")) // target.step.to_timedelta64()
    return rows[steps % _stride(target) == 0]


def _stride(target: Target) -> int:
    return coprime_stride(target.horizon / 2.5, target.steps("1D"))


@dataclass(frozen=True, eq=False)
class Tally(Stored, key="coverage_counts"):
    """Forecasts checked, and those outside the 90 % band, by the time that they were for."""

    times: np.ndarray
    checked: np.ndarray  # (time, station)
    missed: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray, errors: np.ndarray, quantiles: np.ndarray) -> Self:
        """``times`` is ``(origin, lead)``; ``quantiles`` are those of the ``errors``."""
        distinct, index = np.unique(times.ravel(), return_inverse=True)
        outside = (errors < quantiles[..., 0] - 1e-9) | (errors > quantiles[..., -1] + 1e-9)
        checked, missed = np.zeros((2, len(distinct), errors.shape[-1]), dtype=np.int16)
        np.add.at(checked, index, np.isfinite(errors).reshape(-1, errors.shape[-1]))
        np.add.at(missed, index, outside.reshape(-1, errors.shape[-1]))
        return cls(distinct, checked, missed)

    def between(self, origins: np.ndarray, window: np.timedelta64) -> np.ndarray:
        """Checks and misses in the ``window`` up to each origin, ``(2, origin, station)``."""
        running = np.cumsum([self.checked, self.missed], axis=1, dtype=float)
        running = np.pad(running, [(0, 0), (1, 0), (0, 0)])
        first, stop = (np.searchsorted(self.times, t, "right") for t in (origins - window, origins))
        return running[:, stop] - running[:, first]


def widening(tallies: list[Tally], origins: np.ndarray, target: Target) -> np.ndarray:
    """The factor, ``(origin, station)``, that would have given the nominal share of misses."""
    steps = target.steps(WINDOW)
    window = (steps * target.step).to_timedelta64()
    checked, missed = np.sum([tally.between(origins, window) for tally in tallies], axis=0)
    full = steps * target.horizon / _stride(target)
    reporting = np.maximum((checked > 0).sum(axis=1, keepdims=True), 1)
    prior = _NETWORK_PRIOR * full * reporting
    network = (missed.sum(1, keepdims=True) + prior * _NOMINAL) / (
        checked.sum(1, keepdims=True) + prior
    )
    rate = (missed + _STATION_PRIOR * full * network) / (checked + _STATION_PRIOR * full)
    return np.clip(ndtri(1 - _NOMINAL / 2) / ndtri(1 - rate / 2), *_LIMITS)
