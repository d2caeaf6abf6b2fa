"""Unusual days as CSV, and the page of functional boxplots that shows them."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.collections import LineCollection

from fdcore.analyses.days.outliers import outlier_table
from fdcore.curves.boxplot import Boxplot
from fdcore.curves.detectors import DETECTORS, VOTES_NEEDED
from fdcore.curves.sample import NARROWEST
from fdcore.products.csv import write_csv
from fdcore.products.report.charts.day_curves import clock_chart
from fdcore.products.report.charts.figures import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    VERMILION,
    as_image,
    label_of,
    with_units,
)
from fdcore.products.report.render import MOST_CHARTS, MOST_ROWS, write_page
from fdcore.settings import Network
from fdcore.text.formatter import Formatter

_NAMED = (VERMILION, ORANGE, "#009e73", "#a1478f")  # the colours of a chart's oddest days
_MOST_UNNAMED = 30


def outliers_csv(judged: xr.Dataset) -> str:
    table, text = outlier_table(judged), io.StringIO()
    table["score"] = np.ceil(table["score"] * 1000) / 1000  # so that none reads as just 1
    write_csv([table], ["station", "date", "kind", "score"], text)
    return text.getvalue()


def write_outliers_page(judged: xr.Dataset, network: Network, variable: str, path: Path) -> None:
    say = network.formatter()
    label, units = label_of(judged["curves"], variable, say)
    days = judged[["score", "group"]].to_dataframe().dropna().reset_index()
    groups = days.groupby(["station", "group"])["score"].max().sort_values(ascending=False)
    table = outlier_table(judged).sort_values("score", ascending=False, kind="stable")
    write_page(
        "outliers.html",
        path,
        network,
        label=label,
        period=(days["date"].min(), days["date"].max()),
        # Groups and windows are named in parts, like "working days, Mar to May".
        spoken=lambda text: re.sub(r"\w+ (days|off)|\w+", lambda part: say.name(part[0]), text),
        judged=len(days),
        unusual=len(table),
        groups=len(groups),
        rows=table.head(MOST_ROWS).to_dict("records"),
        cards=[
            _card(judged, s, group, with_units(label, units), say)
            for s, group in groups.index[:MOST_CHARTS]
        ],
        votes=(VOTES_NEEDED, len(DETECTORS)),
        **judged.attrs,
    )


def _card(
    judged: xr.Dataset, station: str, group: str, label: str, say: Formatter
) -> dict[str, Any]:
    days = judged.sel(station=station)
    days = days.isel(date=days["group"].values == group).sortby("score", ascending=False)
    days = days.dropna("clock", how="all")
    clock, curves, odd = days["clock"].values, days["curves"].values, int((days["score"] > 1).sum())
    box, named = Boxplot.fit(curves, narrowest=NARROWEST), range(min(odd, len(_NAMED)))
    with clock_chart(label, clock[0], clock[-1], say) as axes:
        axes.fill_between(clock, box.lower, box.upper, color=BLUE, alpha=0.22, linewidth=0)
        inside = np.ma.masked_invalid(curves[~box.outside(curves)])
        for whisker in (inside.min(axis=0), inside.max(axis=0)):
            axes.plot(clock, whisker, color=BLUE, linewidth=0.9, linestyle=(0, (4, 2)))
        others = [np.column_stack([clock, c]) for c in curves[len(named) : odd][:_MOST_UNNAMED]]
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
        "odd": odd,
        "named": [(_NAMED[d], dates[d], days["kind"].values[d]) for d in named],
        "chart": image,
    }
