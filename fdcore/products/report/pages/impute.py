"""The page of a filled record: where the gaps were, and what stands in the longest of them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.notes import Note, expendable, notes_of
from fdcore.numerics.quantiles import NORMAL_SCORES
from fdcore.products.report.charts.axes import Timeline
from fdcore.products.report.charts.colours import ORANGE, VERMILION, Ramp, palette_of
from fdcore.products.report.charts.figures import (
    as_image,
    chart,
    draw_readings,
    label_of,
    with_units,
)
from fdcore.products.report.charts.heatmap import heatmaps, shares_by_column
from fdcore.products.report.render import MAX_CHARTS, MAX_ROWS, write_page
from fdcore.series.arrays import values_of
from fdcore.settings import Network

_MIN_AROUND = 36  # steps on each side of a gap
_MAX_POINTS = 500


def write_filled_page(
    results: dict[str, xr.Dataset],
    network: Network,
    method: str,
    path: Path,
    notes: Sequence[Note] = (),
) -> None:
    """``results`` holds each variable's ``impute.fill_gaps``; ``notes`` says what is not there."""
    notes = [*notes, *notes_of(results)]
    sections = []
    for name, result in results.items():
        with expendable(Note("page_without_variable", name), notes):
            sections.append(_section(name, result, network, len(results)))
    times = next(iter(results.values())).indexes["time"]
    write_page(
        "impute.html", path, network, sections=sections, times=times, method=method, notes=notes
    )


def _section(name: str, result: xr.Dataset, network: Network, variables: int) -> dict[str, Any]:
    fmt, times = network.formatter(), result.indexes["time"]
    label, units = label_of(result[name], name, fmt)
    filled = result[f"{name}_filled"].transpose("station", "time").to_numpy().astype(bool)
    empty, sd = np.isnan(values_of(result, name)).T, values_of(result, f"{name}_sd").T
    table = pd.DataFrame([_longest_run(row) for row in filled], columns=["first", "steps"]).assign(
        station=result["station"].to_numpy(),
        filled=filled.mean(axis=1),
        empty=empty.mean(axis=1),
        sd=pd.DataFrame(sd).where(filled).mean(axis=1).to_numpy(),
    )
    table = table.assign(start=times[table["first"]], span=table["steps"] * network.step)
    table = table.sort_values("filled", ascending=False, kind="stable")
    longest = table[table["steps"] > 0].nlargest(max(3, MAX_CHARTS // (2 * variables)), "steps")
    ramp = Ramp(palette_of("Oranges"), [0, 25, 50, 75, 100])
    percent = np.where(shares_by_column(empty) > 0.5, np.nan, 100 * shares_by_column(filled))
    return {
        "label": label,
        "units": units,
        "filled": int(filled.sum()),
        "empty": int(empty.sum()),
        "size": filled.size,
        "stations": table.head(MAX_ROWS).to_dict("records"),
        "ramp": ramp,
        "heatmaps": heatmaps(
            ramp.shades(percent[table.index]),
            ramp.palette,
            table["station"].tolist(),
            [fmt.percent(part) for part in table["filled"]],
            Timeline(times[0] - network.step, times[-1], fmt).ticks(7),
        ),
        "gaps": [
            gap | {"chart": _chart(result, name, gap, with_units(label, units), network)}
            for gap in longest.to_dict("records")
        ],
    }


def _longest_run(filled: np.ndarray) -> tuple[int, int]:
    """The first step and the length of the longest stretch.

    >>> _longest_run(np.array([1, 0, 1, 1, 0], dtype=bool))
    (2, 2)
    """
    starts, ends = np.flatnonzero(np.diff(np.pad(filled, 1))).reshape(-1, 2).T
    if not len(starts):
        return 0, 0
    longest = (ends - starts).argmax()
    return int(starts[longest]), int(ends[longest] - starts[longest])


def _chart(result: xr.Dataset, name: str, gap: dict[Any, Any], label: str, network: Network) -> str:
    fmt, target = network.formatter(), network.target(name)
    around = max(gap["steps"] // 2, _MIN_AROUND)
    stride = 1 + (gap["steps"] + 2 * around) // _MAX_POINTS
    steps = slice(max(gap["first"] - around, 0), gap["first"] + gap["steps"] + around, stride)
    shown = result.sel(station=gap["station"]).isel(time=steps)
    times, filled = shown.indexes["time"], shown[f"{name}_filled"].to_numpy().astype(bool)
    values, half_width = shown[name].to_numpy(), NORMAL_SCORES[-1] * shown[f"{name}_sd"].to_numpy()
    joined = np.where(np.convolve(np.pad(filled, 1), [1, 1, 1], "valid") > 0, values, np.nan)
    low, high = np.clip([joined - half_width, joined + half_width], target.lower, target.upper)
    timeline = Timeline(times[0] - network.step, times[-1], fmt)
    with chart(label, timeline.label, fmt) as axes:
        axes.fill_between(timeline(times), low, high, color=ORANGE, alpha=0.3, linewidth=0)
        axes.plot(timeline(times), joined, color=VERMILION, linewidth=1)
        draw_readings(axes, timeline(times), np.where(filled, np.nan, values), width=0.8)
        timeline.mark(axes)
        return as_image(axes)
