"""The network's regular time axis, and the averaging of readings into it."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fdcore.sources.batch import BAD, GOOD, MISSING, SUSPECT

COUNT_WINDOW = 48  # steps over which a station's median number of readings per step is taken
_MIN_COUNT_TO_TEST = 4  # readings per step, from which a step can have too few
_EPOCH = pd.Timestamp(0)
_DAY, _HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)


@dataclass(frozen=True)
class Axis:
    """Step ``n`` ends ``phase + n × step`` after the start of 1970, in UTC."""

    step: pd.Timedelta
    phase: pd.Timedelta
    zone: str | None  # whose wall clock the days follow, if they do

    @classmethod
    def fitted(cls, times: np.ndarray, step: pd.Timedelta, zone: str) -> Self:
        """The steps end on the readings' own stamps, if those keep to whole steps.

        Otherwise days end at local midnight, and shorter steps on the local clock's hours.
        """
        local = -_standard_offset(zone)
        default = (local if step >= _DAY else local % _HOUR) % step
        since = times.astype("datetime64[ms]").astype(np.int64) % _milliseconds(step)
        for day in range(max(step.days, 1)):
            for phase in ((start + day * _DAY) % step for start in (default, 0 * _DAY, local)):
                if np.sum(since == _milliseconds(phase)) > 0.9 * len(since):
                    return cls(step, phase, None)
        return cls(step, default, None if step % _DAY else zone)

    def time(self, number: int) -> pd.Timestamp:
        return _EPOCH + self.phase + int(number) * self.step

    def ended_by(self, time: pd.Timestamp) -> int:
        return (time - _EPOCH - self.phase) // self.step

    def floor(self, time: pd.Timestamp) -> pd.Timestamp:
        """The end of the last step that has ended by ``time``."""
        return self.time(self.ended_by(time))

    def lengths(self, first: int, count: int) -> np.ndarray:
        """Of ``count`` steps from ``first``. They differ where the clocks change."""
        if self.zone is None:
            return np.full(count, self.step.to_timedelta64())
        hours = pd.date_range(self.time(first - 2), self.time(first + count), freq=_HOUR)
        steps = self.step_numbers(hours.to_numpy()) - first
        return np.bincount(steps[steps >= 0])[:count] * _HOUR.to_timedelta64()

    def step_numbers(self, times: np.ndarray) -> np.ndarray:
        """The number of the step ``(t − step, t]`` that each time falls in."""
        if self.zone is not None:
            # In summer too a day's readings stay together. None moves to an earlier step.
            clock = pd.DatetimeIndex(times, tz="UTC").tz_convert(self.zone).tz_localize(None)
            times = np.maximum(times, (clock - _standard_offset(self.zone)).to_numpy())
        since = times.astype("datetime64[ms]").astype(np.int64) - _milliseconds(self.phase)
        return -(-since // _milliseconds(self.step))


class Resampler:
    """Means of readings per step and station, accumulated month by month."""

    def __init__(self, steps: int, stations: int, circular: bool = False) -> None:
        self.sums = np.zeros((steps, stations))
        self.vectors = np.zeros((steps, stations), dtype=complex) if circular else None
        self.counts = np.zeros((steps, stations), dtype=np.int32)
        self.flags = np.full((steps, stations), GOOD, dtype=np.int8)
        self._bad = [(np.empty(0, dtype=np.int64), np.empty(0))]  # cells, and their readings

    def add(
        self, step: np.ndarray, station: np.ndarray, values: np.ndarray, flags: np.ndarray
    ) -> None:
        cells, bad = step * self.sums.shape[1] + station, flags == BAD
        self._bad.append((cells[bad], values[bad]))
        self.flags.reshape(-1)[cells[flags == SUSPECT]] = SUSPECT
        cells, values = cells[~bad], values[~bad]
        np.add.at(self.sums.reshape(-1), cells, values)
        np.add.at(self.counts.reshape(-1), cells, np.int32(1))
        if self.vectors is not None:
            np.add.at(self.vectors.reshape(-1), cells, np.exp(1j * np.radians(values)))

    def finish(self) -> tuple[np.ndarray, np.ndarray]:
        """Means and flags, computed in place. Bad readings show only where none is good."""
        values, flags, counts = self.sums, self.flags, self.counts
        with np.errstate(invalid="ignore"):
            values /= counts
        if self.vectors is not None:
            np.copyto(values, mean_direction(self.vectors, values), where=counts > 1)
        flags[counts == 0] = MISSING
        cells, readings = map(np.concatenate, zip(*self._bad, strict=True))
        bad = pd.Series(readings).groupby(cells).agg(["mean", "size"])
        received = counts.copy()
        received.reshape(-1)[bad.index] += bad["size"].to_numpy(np.int32)
        bad = bad[counts.reshape(-1)[bad.index] == 0]
        values.reshape(-1)[bad.index], flags.reshape(-1)[bad.index] = bad["mean"], BAD
        for station in np.flatnonzero(received.max(axis=0, initial=0) >= _MIN_COUNT_TO_TEST):
            steps = _incomplete_steps(counts[:, station], received[:, station])
            values[steps, station], flags[steps, station] = np.nan, MISSING
        return values, flags


def mean_direction(vectors: np.ndarray, linear_means: np.ndarray) -> np.ndarray:
    """Circular mean from 0 to 360°, or from −180 to 180° where the readings were written so."""
    degrees = np.angle(vectors, deg=True).round(9)
    return np.where(linear_means < 0, degrees, degrees % 360)


def _incomplete_steps(usable: np.ndarray, received: np.ndarray) -> np.ndarray:
    """One station's steps with under half of its median count, if that is four or more."""
    steps = np.flatnonzero((usable > 0) & (2 * usable < received.max()))
    past = sliding_window_view(np.pad(received, (COUNT_WINDOW - 1, 0)), COUNT_WINDOW)[steps]
    fuller = past >= np.maximum(2 * usable[steps] + 1, _MIN_COUNT_TO_TEST)[:, None]
    return steps[2 * fuller.sum(axis=1) >= (past > 0).sum(axis=1)]


def _standard_offset(zone: str) -> pd.Timedelta:
    """The zone's winter offset, in a fixed year so that the axis never moves."""
    moments = (datetime(2025, month, 1, tzinfo=ZoneInfo(zone)) for month in (1, 7))
    return pd.Timedelta(min(moment.utcoffset() or timedelta() for moment in moments))


def _milliseconds(duration: pd.Timedelta) -> int:
    return duration // pd.Timedelta(milliseconds=1)
