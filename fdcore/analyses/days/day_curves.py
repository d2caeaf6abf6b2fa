"""Readings cut into one curve per station and local day; notes on the stations left out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.errors import InputError, TooLittleData
from fdcore.notes import Note
from fdcore.series.arrays import values_of
from fdcore.series.calendar import Calendar, local_times
from fdcore.target import Target

_CLOCK = r"(\d{1,2})(?::([0-5]\d))?"


@dataclass(frozen=True)
class Window:
    """A part of the local day, in hours. If it spans midnight it belongs to the day it ends on."""

    start: float = 0
    end: float = 24

    @classmethod
    def parse(cls, text: str) -> Self:
        """
        >>> Window.parse("22:30-6")
        Window(start=22.5, end=6.0)
        """
        if match := re.fullmatch(rf"{_CLOCK} *[-–] *{_CLOCK}", text.strip()):
            start, end = (int(match[n]) + int(match[n + 1] or 0) / 60 for n in (1, 3))
            if max(start, end) <= 24:
                return cls(start % 24, end or 24.0)
        raise InputError(f"{text!r} is not a window of the day; write it like 00:00-06:00")

    def __str__(self) -> str:
        return f"{clock_text(self.start)} to {clock_text(self.end)}"


WHOLE_DAY = Window()


def day_curves(readings: xr.Dataset, target: Target, window: Window = WHOLE_DAY) -> xr.DataArray:
    """The target on ``(station, date, clock)``, with NaN in gaps and no date left out.

    ``clock`` is the hour at which each step ends, so the reading stamped at midnight is the last of
    the day before, at 24; before the midnight inside a window it is 0 or less. Every day has the
    same points: the hour that the clocks skip is a gap, and the one they repeat is a mean of two.
    """
    times = readings["time"].values
    calendar = Calendar.of(times, target)
    length = 24 / calendar.slots
    middles = (np.arange(-calendar.slots, calendar.slots) + 0.5) * length
    start = window.start if window.start < window.end else window.start - 24
    inside = np.flatnonzero((start < middles) & (middles <= window.end))

    local = local_times(times - (target.step / 2).to_timedelta64(), target.timezone)
    days = local.to_numpy().astype("datetime64[D]")
    evening = (middles[calendar.slot] > start).astype(int)  # belongs to tomorrow's window
    days = days + evening
    point = calendar.slot + (1 - evening) * calendar.slots
    kept = np.isin(point, inside)
    dates = np.arange(days.min(), days.max() + 1)
    cells = (days[kept] - dates[0]).astype(int) * len(inside) + np.searchsorted(inside, point[kept])

    values = values_of(readings, target.variable)[kept]
    means = pd.DataFrame(values).groupby(cells).mean().reindex(range(len(dates) * len(inside)))
    return xr.DataArray(
        means.to_numpy(copy=True).T.reshape(values.shape[1], len(dates), len(inside)),
        coords={
            "station": readings["station"].values,
            "date": dates.astype("datetime64[ns]"),
            "clock": middles[inside] + length / 2,
        },
        dims=("station", "date", "clock"),
        name=target.variable,
        attrs=readings[target.variable].attrs,
    )


def clock_text(hours: float) -> str:
    """
    >>> clock_text(6.5), clock_text(-2), clock_text(24)
    ('06:30', '22:00', '24:00')
    """
    hour, minute = divmod(round(60 * (hours + 24 if hours < 0 else hours)), 60)
    return f"{hour:02}:{minute:02}"


def skipping_notes(stations: np.ndarray, results: Sequence[object], if_all: Note) -> list[Note]:
    """A note for each reason to skip stations, given as their result. To skip all is an error."""
    skipped: dict[Note, list[str]] = {}
    for station, result in zip(stations, results, strict=True):
        if isinstance(result, Note):
            skipped.setdefault(result, []).append(str(station))
    if sum(map(len, skipped.values())) == len(stations):
        reasons = [Note("station_lacks", stations=at[:1], why=why) for why, at in skipped.items()]
        raise TooLittleData(Note("every_station_skipped", what=if_all, reasons=reasons[:3]))
    return [Note("stations_skipped", stations=at, why=why) for why, at in skipped.items()]
