"""The page of ``fdcast watch``: each event against what was expected, and each station's week."""

from pathlib import Path
from typing import Any

import pandas as pd

from fdcore.alerts.events import as_alert
from fdcore.analyses.watch import WatchResult
from fdcore.notes import Note
from fdcore.products.report.charts.axes import comparison
from fdcore.products.report.charts.colours import VERMILION
from fdcore.products.report.charts.figures import DASHED, as_image, label_of
from fdcore.products.report.render import write_page
from fdcore.settings import Network

_MAX_CHARTS = 12  # of events, and as many of stations
_MAX_ROWS = 500
_MARGIN = pd.Timedelta(days=2)
_WEEK = pd.Timedelta(days=7)


def write_watch_page(
    results: list[WatchResult], notes: list[Note], network: Network, path: Path
) -> str | None:
    """Returns the first chart."""
    newest_first = sorted(
        ((event, result) for result in results for event in result.events),
        key=lambda pair: (pair[0].end is None, pair[0].raised),
        reverse=True,
    )
    margin = max(_MARGIN, 6 * network.step)
    rows: list[dict[str, Any]] = []
    for event, result in newest_first[:_MAX_ROWS]:
        label, units = label_of(result.observed, event.variable, network.formatter())
        row = as_alert(event, network) | {"chart": None, "label": label, "units": units}
        last = event.end or result.observed.indexes["time"][-1]
        if len(rows) < _MAX_CHARTS and last >= result.observed.indexes["time"][0]:
            first, last = event.start - margin, last + margin / 2
            row["chart"] = _chart(result, event.station, first, last, network)
        rows.append(row)
    now = max(result.observed.indexes["time"][-1] for result in results)
    week = now - max(_WEEK, 12 * network.step)
    stations = [(each, str(name)) for each in results for name in each.observed["station"].values]
    charts = [(s, _chart(result, s, week, now, network)) for result, s in stations[:_MAX_CHARTS]]
    counts = {"count": len(newest_first), "station_count": len(stations)}
    write_page(
        "watch.html", path, network, now=now, events=rows, notes=notes, stations=charts, **counts
    )
    return next(filter(None, [*(row["chart"] for row in rows), *(c for _, c in charts)]), None)


def _chart(
    result: WatchResult, station: str, first: pd.Timestamp, last: pd.Timestamp, network: Network
) -> str:
    shown = {"station": station, "time": slice(first, last)}
    observed, expected = result.observed.sel(shown), result.expected.sel(shown)
    with comparison(observed, expected, str(observed.name), network) as (axes, timeline):
        times = observed.indexes["time"]
        for event in result.events:
            end = event.end or times[-1]
            if event.station == station and event.start <= times[-1] and end >= times[0]:
                begins, ends, raised = timeline([event.start - network.step, end, event.raised])
                axes.axvspan(begins, ends, color=VERMILION, alpha=0.12, linewidth=0)
                axes.axvline(raised, color=VERMILION, linewidth=0.9, linestyle=DASHED)
        return as_image(axes)
