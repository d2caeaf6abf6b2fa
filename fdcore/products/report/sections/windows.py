"""The windows: when each may begin, station by station."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdcore.outlook.bulletin import openings
from fdcore.outlook.result import Run
from fdcore.products.report.charts.axes import Timeline
from fdcore.products.report.charts.colours import Ramp
from fdcore.products.report.charts.heatmap import MAX_COLUMNS, Heatmap, heatmaps
from fdcore.text.formatter import Formatter

_MAX_STATIONS = 200


@dataclass(frozen=True)
class Window:
    name: str
    found: bool
    sentences: list[str]
    stations: list[dict[str, Any]]  # the soonest first
    heatmaps: list[Heatmap]
    ramp: Ramp


def windows(run: Run, fmt: Formatter) -> list[Window]:
    shown, ramp, step = [], Ramp.between(0, 100, "Greens"), run.network.step
    for each in openings(run, fmt):
        rows = zip(each.stations[:_MAX_STATIONS], each.chances, each.first, each.best, strict=False)
        stations = [
            {
                "station": station,
                "first": None if first < 0 else each.start_text(first, fmt),
                "first_chance": np.nan if first < 0 else chances[first],
                "best": each.start_text(best, fmt),
                "best_chance": chances[best],
            }
            for station, chances, first, best in rows
        ]
        pictures = []
        if stations:
            shades = ramp.shades(100 * each.chances[:, :: -(-len(each.starts) // MAX_COLUMNS)])
            # A date's tick is at the end of its step, and belongs in the middle of its column.
            first = each.starts[0] + (step / 2 if fmt.daily else 0 * step)
            ticks = Timeline(first, first + len(each.starts) * step, fmt).ticks(6)
            pictures = heatmaps(shades, ramp.palette, each.stations, [], ticks)
        shown.append(Window(each.name, each.found, each.sentences(fmt), stations, pictures, ramp))
    return shown
