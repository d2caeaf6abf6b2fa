"""How well the daily limits were warned of, beside "same as yesterday"."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fdcore.outlook.bulletin import limit_words
from fdcore.products.report.charts.colours import BLUE, GREY, ORANGE
from fdcore.products.report.charts.figures import DASHED, as_image, chart
from fdcore.target import Target
from fdcore.text.formatter import Formatter

_COUNTS = ("cases", "hits", "misses", "false_alarms")


@dataclass(frozen=True)
class Record:
    title: str
    sentence: str
    rows: list[dict[str, Any]]
    chart: str | None  # none without a day to score


def warning_records(
    scores: xr.Dataset, by_day: xr.Dataset | None, target: Target, units: str | None, fmt: Formatter
) -> list[Record]:
    """From ``verify.warnings.warning_scores``: over all days and, if given, for each day ahead."""
    records = []
    for limit in target.daily:
        if limit.name not in scores["limit"]:
            continue
        overall = scores.sel(limit=limit.name)
        rows = _rows(overall, fmt("all days") if by_day else "", fmt)
        sentence, scored = _sentence(rows[0], rows[1], fmt), rows[0]["cases"] > 0
        for day in by_day["day"].values if by_day else ():
            assert by_day is not None
            pair = _rows(by_day.sel(limit=limit.name, day=day), _day_text(day, fmt), fmt)
            rows += pair if pair[0]["cases"] else []
        words = limit_words(limit, target, units, fmt)
        title = f"{words[:1].upper()}{words[1:]} ({fmt.name(limit.name)})"
        records.append(
            Record(title, sentence, rows, _reliability(overall, rows[1], fmt) if scored else None)
        )
    return records


def _rows(scores: xr.Dataset, day: str, fmt: Formatter) -> list[dict[str, Any]]:
    rows = []
    for method, label in (("forecast", fmt("Forecast")), ("yesterday", fmt("Same as yesterday"))):
        own = scores.sel(model=method)
        row = {"label": label, "day": day, "published": method == "forecast"}
        counts = {key: int(own[key]) for key in _COUNTS}
        rows.append(row | counts | {key: float(own[key]) for key in ("csi", "brier")})
    return rows


def _day_text(day: int, fmt: Formatter) -> str:
    if day < 2:
        return fmt("tomorrow" if day else "today")
    return fmt("{days} ahead", days=fmt.counted(int(day), "day"))


def _sentence(forecast: dict[str, Any], yesterday: dict[str, Any], fmt: Formatter) -> str:
    if not forecast["cases"]:
        return fmt("No day had enough readings to be scored.")
    if not (crossings := forecast["hits"] + forecast["misses"]):
        return fmt(
            "It was never crossed, so its warnings are untested. False alarms: {count}.",
            count=fmt.figures(forecast["false_alarms"]),
        )
    return fmt(
        "Crossings warned of: {hits} of {crossings}; false alarms: {false}. “Same as yesterday” "
        "gives {rule_hits} and {rule_false}.",
        hits=fmt.figures(forecast["hits"]),
        crossings=fmt.figures(crossings),
        false=fmt.figures(forecast["false_alarms"]),
        rule_hits=fmt.figures(yesterday["hits"]),
        rule_false=fmt.figures(yesterday["false_alarms"]),
    )


def _reliability(scores: xr.Dataset, yesterday: dict[str, Any], fmt: Formatter) -> str:
    """A dot's area grows with its cases. "Same as yesterday" only ever says 0 or 100 %."""
    used = scores.isel(bin=scores["bin_count"].to_numpy() > 0)
    x, y, count = (used[f"bin_{key}"].to_numpy() for key in ("chance", "frequency", "count"))
    warned = yesterday["hits"] + yesterday["false_alarms"]
    with np.errstate(invalid="ignore"):
        came = np.divide(
            [yesterday["misses"], yesterday["hits"]], [yesterday["cases"] - warned, warned]
        )
    with chart(fmt("Days that crossed, %"), fmt("Chance given, %"), fmt) as axes:
        axes.plot([0, 100], [0, 100], color=GREY, linewidth=0.9, linestyle=DASHED)
        axes.plot([0, 100], 100 * came, "s", color=ORANGE, markersize=5, clip_on=False)
        axes.plot(100 * x, 100 * y, color=BLUE, linewidth=1.2)
        axes.scatter(100 * x, 100 * y, 6 + 70 * count / count.max(), BLUE, clip_on=False, zorder=3)
        axes.set(xlim=(0, 100), ylim=(0, 100))
        return as_image(axes)
