"""The page of ``fdcast outliers``: functional boxplots of the days, and the outlying ones."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.collections import LineCollection

from fdcore.analyses.days.outliers import outlier_table
from fdcore.curves.depth import Boxplot
from fdcore.curves.detectors import DETECTORS, VOTES_NEEDED
from fdcore.curves.sample import MIN_RELATIVE_SPREAD
from fdcore.products.report.charts.axes import clock_chart
from fdcore.products.report.charts.colours import BLUE, GREY, INK, ORANGE, VERMILION
from fdcore.products.report.charts.figures import DASHED, as_image, label_of, with_units
from fdcore.products.report.render import MAX_CHARTS, MAX_ROWS, write_page
from fdcore.settings import Network
from fdcore.text.formatter import Formatter

_NAMED = (VERMILION, ORANGE, "#009e73", "#a1478f")  # the colours of a chart's most outlying days
_MAX_UNNAMED = 30


def write_outliers_page(
    result: xr.Dataset, network: Network, variable: str, path: Path
) -> str | None:
    """Returns the first chart."""
    fmt = network.formatter()
    label, units = label_of(result["curves"], variable, fmt)
    days = result[["score", "group"]].to_dataframe().dropna().reset_index()
    groups = days.groupby(["station", "group"])["score"].max().sort_values(ascending=False)
    table = outlier_table(result).sort_values("score", ascending=False, kind="stable")
    cards = [_card(result, key, with_units(label, units), fmt) for key in groups.index[:MAX_CHARTS]]
    write_page(
        "outliers.html",
        path,
        network,
        label=label,
        period=(days["date"].min(), days["date"].max()),
        # Groups and windows are named in parts, like "working days, Mar to May".
        localised=fmt.phrase,
        day_count=len(days),
        outlier_count=len(table),
        groups=len(groups),
        rows=table.head(MAX_ROWS).to_dict("records"),
        cards=cards,
        votes=(VOTES_NEEDED, len(DETECTORS)),
        **result.attrs,
    )
    return cards[0]["chart"] if cards else None


def _card(result: xr.Dataset, key: tuple[str, str], label: str, fmt: Formatter) -> dict[str, Any]:
    station, group = key
    days = result.sel(station=station)
    days = days.isel(date=days["group"].values == group).sortby("score", ascending=False)
    days = days.dropna("clock", how="all")
    clock, curves = days["clock"].values, days["curves"].values
    outliers = int((days["score"] > 1).sum())
    named = range(min(outliers, len(_NAMED)))
    box = Boxplot.fit(curves, min_relative_width=MIN_RELATIVE_SPREAD)
    with clock_chart(label, clock[0], clock[-1], fmt) as axes:
        axes.fill_between(clock, box.lower, box.upper, color=BLUE, alpha=0.22, linewidth=0)
        inside = np.ma.masked_invalid(curves[~box.outside(curves)])
        for whisker in (inside.min(axis=0), inside.max(axis=0)):
            axes.plot(clock, whisker, color=BLUE, linewidth=0.9, linestyle=DASHED)
        others = [np.column_stack([clock, c]) for c in curves[len(named) : outliers][:_MAX_UNNAMED]]
        axes.add_collection(LineCollection(others, colors=GREY, linewidths=0.6))
        axes.plot(clock, box.median, color=INK, linewidth=1.6)
        for day in reversed(named):
            axes.plot(clock, curves[day], color=_NAMED[day], linewidth=1.4)
        image = as_image(axes)
    dates = pd.DatetimeIndex(days["date"].values)
    return {
        "station": station,
        "group": group,
        "days": len(curves),
        "outliers": outliers,
        "named": [(_NAMED[d], dates[d], days["kind"].values[d]) for d in named],
        "chart": image,
    }
