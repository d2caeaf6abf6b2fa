"""Functional boxplot of night flow curves, as published (Millán Roures 2017, section 5.2.4)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.curves.depth import Boxplot
from fdcore.errors import InputError
from fdcore.notes import Note
from fdcore.series.arrays import values_of
from fdcore.series.calendar import Calendar, local_times
from fdcore.settings.watch import Watch
from fdcore.stored import Stored
from fdcore.target import Target

from .contract import Event

NIGHT = pd.Timedelta(hours=6)
_MIN_NIGHTS = 10
_MAX_NIGHTS = 3 * 365


@dataclass(eq=False)
class NightBoxplot(Stored, key="night_boxplot"):
    """At each reading from 00:00 to 06:00, the functional boxplot of the night so far.

    Tonight is compared with the nights of its season and kind, weekday or weekend, and raised when
    it crosses the upper fence. The event lasts until a night stays inside. Early in the first
    season of its name, the newest nights of the same kind make up the sample.
    """

    target: Target
    stations: np.ndarray
    nights: np.ndarray  # (night, slot, station); the last is tonight
    groups: np.ndarray  # (night, 2): the season, and whether it is a weekend
    date: int  # tonight's, in days
    crossed: np.ndarray  # whether each station has crossed its fence tonight
    tested: np.ndarray
    open: dict[str, Event]
    closed: list[Event]

    @classmethod
    def start(cls, readings: xr.Dataset, target: Target, settings: Watch) -> Self:
        if target.step > NIGHT / 2:
            raise InputError(
                "night_boxplot needs two readings between 00:00 and 06:00, so a step of 3h or "
                'less; use the method "steps"'
            )
        names = readings["station"].values.astype(str)
        nights = np.empty((0, NIGHT // target.step, len(names)))
        crossed, tested = np.zeros((2, len(names)), dtype=bool)
        return cls(target, names, nights, np.empty((0, 2), int), 0, crossed, tested, {}, [])

    @property
    def needs(self) -> Note:
        return Note("night_boxplot_needs", nights=_MIN_NIGHTS)

    @property
    def events(self) -> list[Event]:
        return [*self.closed, *self.open.values()]

    def advance(self, readings: xr.Dataset) -> np.ndarray:
        values, times = values_of(readings, self.target.variable), readings.indexes["time"]
        calendar = Calendar.of(times.values, self.target)
        slots, last = calendar.slot, self.nights.shape[1] - 1
        local = local_times(times - self.target.step / 2, self.target.timezone)
        expected = np.full(values.shape, np.nan)
        for row in np.flatnonzero(slots <= last):
            if local[row].toordinal() != self.date:
                self._begin_night(local[row], calendar.weekend[row])
            self.nights[-1, slots[row]] = values[row]
            for at in np.flatnonzero(np.isfinite(values[row])).tolist():
                expected[row, at] = self._test(at, slots[row], times[row])
            if slots[row] == last:
                self._end_night(times[row])
        return expected

    def _begin_night(self, local: pd.Timestamp, weekend: bool) -> None:
        for curve in self.nights[-1].T if len(self.nights) else ():
            observed = np.flatnonzero(np.isfinite(curve))
            if 2 * len(observed) >= len(curve):
                curve[:] = np.interp(np.arange(len(curve)), observed, curve[observed])
            else:
                curve[:] = np.nan
        blank = np.full((1, *self.nights.shape[1:]), np.nan)
        group = [local.month % 12 // 3, weekend]
        self.nights = np.concatenate([self.nights[-_MAX_NIGHTS:], blank])
        self.groups = np.vstack([self.groups[-_MAX_NIGHTS:], group])
        self.date = local.toordinal()
        self.crossed[:], self.tested[:] = False, False

    def _test(self, at: int, slot: int, time: pd.Timestamp) -> float:
        """Test a reading against the upper fence. Returns the sample's median at this slot."""
        same = self.groups[:-1] == self.groups[-1]
        same_kind = np.flatnonzero(same[:, 1] & np.isfinite(self.nights[:-1, 0, at]))
        if len(same_kind) < _MIN_NIGHTS:
            return np.nan
        sample = same_kind[same[same_kind, 0]]
        if len(sample) < _MIN_NIGHTS:
            sample = np.union1d(sample, same_kind[-_MIN_NIGHTS:])
        curves = self.nights[np.append(sample, -1), : slot + 1, at]
        median = float(np.sort(curves[:-1, -1])[len(sample) // 2])
        excess, name = float(curves[-1, -1] - median), str(self.stations[at])
        self.tested[at] = True
        if excess > 0 and not self.crossed[at]:
            curves = curves[:, np.isfinite(curves[-1])]
            self.crossed[at] = curves[-1, -1] > Boxplot.fit(curves).upper_fence[-1]
        if self.crossed[at] and excess > 0:
            event = self.open.get(name) or Event(name, self.target.variable, time, time, 0.0, 0.0)
            # The day between two nights is taken to have lost as much as the night.
            steps = (time - event.start) // self.target.step + 1
            new_steps = steps - (event.total / event.size if event.size else 0)
            total = event.total + excess * new_steps
            self.open[name] = replace(event, size=total / steps, total=total)
        return median

    def _end_night(self, time: pd.Timestamp) -> None:
        for name in self.stations[self.tested & ~self.crossed]:
            if event := self.open.pop(str(name), None):
                end = event.start + (round(event.total / event.size) - 1) * self.target.step
                self.closed.append(replace(event, end=end, cleared=time))
