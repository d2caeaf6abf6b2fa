"""The charts' horizontal axes: local time, lead, and the hour of the day."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from fdcore.analyses.days.day_curves import clock_text
from fdcore.settings import Network
from fdcore.text.compass import letters
from fdcore.text.formatter import Formatter

from .colours import BLUE, GREY, INK
from .figures import DASHED, as_image, chart, label_of, with_units

_DAY = pd.Timedelta(days=1)
_MAX_LEADS, _MAX_TIMES = 200, 500  # points in a line
_HOUR_SPACINGS = (1 / 12, 0.25, 0.5, 1, 2, 3, 6)
_SPACINGS = {
    **{text: pd.Timedelta(text) for text in ("1min", "5min", "15min", "30min", "1h", "2h", "3h")},
    **{text: pd.Timedelta(text) for text in ("6h", "12h", "1D", "2D", "3D")},
    **{f"{weeks}W-MON": 7 * weeks * _DAY for weeks in (1, 2)},
    **{"MS": 30 * _DAY, "QS": 91 * _DAY, "2QS": 182 * _DAY},
    **{f"{years}YS": 365 * years * _DAY for years in (1, 2, 5, 10, 25, 100)},
}


@dataclass(frozen=True)
class Timeline:
    """From ``start``, at 0, to ``end``, at 1. Both are UTC."""

    start: pd.Timestamp
    end: pd.Timestamp
    fmt: Formatter

    def __call__(self, times: Any) -> np.ndarray:
        elapsed = np.asarray(times, dtype="datetime64[ns]") - self.start.to_datetime64()
        return elapsed / (self.end - self.start).to_timedelta64()

    @property
    def label(self) -> str:
        return self.fmt("Day in {zone}" if self.fmt.daily else "Time in {zone}", zone=self.fmt.zone)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Round local times, and where each is. A date is drawn at its daily step's end."""
        zone, span, lag = self.fmt.zone, self.end - self.start, _DAY * int(self.fmt.daily)
        rule, spacing = next((r, s) for r, s in _SPACINGS.items() if span / s <= most and s >= lag)
        first, last = (
            (t - lag).tz_localize("UTC").tz_convert(zone) for t in (self.start, self.end)
        )
        origin = first.replace(tzinfo=None).normalize()
        if spacing >= 30 * _DAY:
            origin = origin.replace(month=1, day=1)
        local_times = pd.date_range(origin, last.tz_localize(None), freq=rule)
        times = local_times.tz_localize(zone, np.ones(len(local_times), bool), "shift_forward")
        times = times[times >= first].unique()
        positions = self(times.tz_convert(None) + lag).round(4).tolist()
        return [
            (position, self.fmt.date(time, _tick_format(time, spacing)))
            for position, time in zip(positions, times, strict=True)
        ]

    def mark(self, axes: Axes) -> None:
        ticks = self.ticks(6)
        axes.set_xticks([position for position, _ in ticks], [text for _, text in ticks])
        axes.set_xlim(0, 1)


def _tick_format(time: pd.Timestamp, spacing: pd.Timedelta) -> str:
    if spacing >= 30 * _DAY:
        return "{year}" if spacing >= 365 * _DAY else "{mon} {year}"
    if spacing > _DAY:
        return "{day} {mon}"
    return "{clock}" if spacing < _DAY and (time.hour or time.minute) else "{weekday} {day}"


class Leads:
    """Charts by lead. A single lead is drawn across the interval that it covers."""

    def __init__(self, network: Network, fmt: Formatter) -> None:
        count, self.fmt = network.horizon // network.step, fmt
        self.label, unit, self.spacings = fmt("Hours ahead"), "1h", [1, 2, 3, 6, 12, 24]
        if network.horizon < pd.Timedelta(hours=3):
            self.label, unit, self.spacings = fmt("Minutes ahead"), "1min", [1, 5, 10, 15, 30]
        elif network.horizon > pd.Timedelta(days=4) or fmt.daily:
            self.label, unit, self.spacings = fmt("Days ahead"), "1D", [1, 2, 7, 14, 30]
        stride, step = 1 + count // _MAX_LEADS, network.step / pd.Timedelta(unit)
        self.index = np.arange(0, count, stride) if count > 1 else np.zeros(2, int)
        self.x = (self.index + 1 if count > 1 else np.arange(2)) * step

    def errors(self, label: str, errors: Mapping[str, np.ndarray], colours: dict[str, str]) -> str:
        """The blend and its references stand out from the other models."""
        with self._chart(label) as axes:
            for model, error in errors.items():
                width = {"blend": 2.4, "persistence": 1.8, "without_guidance": 1.8}.get(model, 0.9)
                style = DASHED if model == "persistence" else "-"
                axes.plot(self.x, error[self.index], c=colours[model], lw=width, ls=style)
            axes.set_ylim(bottom=0)
            return as_image(axes)

    def coverage(self, coverage: np.ndarray) -> str:
        with self._chart(self.fmt("Readings inside the 90 % range, %")) as axes:
            axes.axhspan(85, 95, color=BLUE, alpha=0.08, linewidth=0)
            axes.axhline(90, color=GREY, linewidth=0.9, linestyle=DASHED)
            axes.plot(self.x, 100 * coverage[self.index], color=BLUE, linewidth=1.8)
            axes.set_ylim(np.nanmin(100 * coverage - 5, initial=70), 100.5)
            return as_image(axes)

    def weights(self, weights: np.ndarray, colours: list[str]) -> str:
        with self._chart(self.fmt("Weight in the blend, %")) as axes:
            shares = 100 * weights[:, self.index]
            axes.stackplot(self.x, shares, colors=colours, ec="white", lw=0.4)
            axes.set_ylim(0, 100)
            return as_image(axes)

    @contextmanager
    def _chart(self, label: str) -> Iterator[Axes]:
        with chart(label, self.label, self.fmt) as axes:
            axes.set_xlim(self.x[0], self.x[-1])
            if fitting := [spacing for spacing in self.spacings if self.x[-1] <= 7 * spacing]:
                axes.xaxis.set_major_locator(MultipleLocator(fitting[0]))
            yield axes


def mark_compass(axes: Axes, fmt: Formatter) -> None:
    """Compass points on the vertical axis."""
    axes.yaxis.set_major_locator(MultipleLocator(45))
    axes.yaxis.set_major_formatter(lambda degrees, _: letters(degrees, fmt))


@contextmanager
def clock_chart(label: str, first: float, last: float, fmt: Formatter) -> Iterator[Axes]:
    with chart(label, fmt("Local time"), fmt) as axes:
        spacing = next(hours for hours in _HOUR_SPACINGS if (last - first) / hours <= 6)
        axes.xaxis.set_major_locator(MultipleLocator(spacing))
        axes.xaxis.set_major_formatter(lambda hours, _: clock_text(hours))
        axes.set_xlim(first, last + (last - first) / 25)  # room for the last tick's label
        yield axes


@contextmanager
def comparison(
    observed: xr.DataArray, expected: xr.DataArray, variable: str, network: Network
) -> Iterator[tuple[Axes, Timeline]]:
    """Two series over time, averaged down to as many points as the eye can tell apart."""
    fmt, times = network.formatter(), observed.indexes["time"]
    timeline = Timeline(times[0] - network.step, times[-1] + (times[-1] - times[0]) / 25, fmt)
    with chart(with_units(*label_of(observed, variable, fmt)), timeline.label, fmt) as axes:
        for series, colour in ((expected, BLUE), (observed, INK)):
            points = pd.DataFrame({"x": timeline(series["time"]), "y": series.to_numpy()})
            bins = np.arange(len(points)) // (1 + len(times) // _MAX_TIMES)
            means = points.groupby(bins).mean()
            axes.plot(*means.to_numpy().T, color=colour, linewidth=1, marker="." * (len(means) < 3))
        timeline.mark(axes)
        yield axes, timeline
