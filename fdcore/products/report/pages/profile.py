"""The page of ``fdcast profile``: next month's mean day, beside earlier months."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.notes import notes_of
from fdcore.products.report.charts.axes import clock_chart
from fdcore.products.report.charts.colours import BLUE, INK, ORANGE
from fdcore.products.report.charts.figures import as_image, label_of, with_units
from fdcore.products.report.render import MAX_CHARTS, MAX_ROWS, write_page
from fdcore.settings import Network
from fdcore.text.formatter import Formatter
from fdcore.text.i18n import Language


def write_profile_page(profiles: dict[str, xr.Dataset], network: Network, path: Path) -> str | None:
    """Returns the first chart."""
    first, fmt = next(iter(profiles.values())), network.formatter()
    sections: list[dict[str, Any]] = []
    for name, result in profiles.items():
        label, units = label_of(result["profile"], name, fmt)
        stations: list[dict[Any, Any]] = peak_table(result).head(MAX_ROWS).to_dict("records")
        for row in stations[: max(6, MAX_CHARTS // len(profiles))]:
            row |= _chart(result.sel(station=row["station"]), with_units(label, units), fmt)
        sections.append({"label": label, "units": units, "stations": stations})
    month = month_text(first.attrs["month"], fmt.language)
    context = {"method": first.attrs["method"], "notes": notes_of(profiles)}
    write_page("profile.html", path, network, month=month, sections=sections, **context)
    return next((row["chart"] for section in sections for row in section["stations"]), None)


def peak_table(result: xr.Dataset) -> pd.DataFrame:
    """Each station's ``mean`` over the day, and its ``peak`` with its ``hour`` and 95 % band."""
    known = result.drop_vars("past").dropna("station", how="all", subset=["profile"])
    peaks = known.sel(level=0.95).isel(hour=known["profile"].argmax("hour"))
    columns = {"station": known["station"], "mean": known["profile"].mean("hour")}
    columns |= {"peak": peaks["profile"]} | {key: peaks[key] for key in ("hour", "lower", "upper")}
    table = pd.DataFrame({name: column.values for name, column in columns.items()})
    return table.sort_values("peak", ascending=False, kind="stable")


def month_text(month: str | np.datetime64, language: Language = "en") -> str:
    fmt, date = Formatter(language, "UTC"), pd.Timestamp(month)
    return fmt("{month} {year}", month=fmt.date(date, "{month}"), year=date.year)


def _chart(station: xr.Dataset, label: str, fmt: Formatter) -> dict[str, str]:
    hours, past = station["hour"].values, station["past"].dropna("month", how="all")
    year_before = np.datetime64(station.attrs["month"]) - 12
    with clock_chart(label, hours[0], hours[-1], fmt) as axes:
        for lower, upper in zip(station["lower"].values, station["upper"].values, strict=True):
            axes.fill_between(hours, lower, upper, color=BLUE, alpha=0.17, linewidth=0)
        axes.plot(hours, past.reindex(month=[year_before]).values[0], color=ORANGE, linewidth=1.2)
        axes.plot(hours, past.values[-1], color=INK, linewidth=1.2)
        axes.plot(hours, station["profile"].values, color=BLUE, linewidth=1.8)
        newest = month_text(past["month"].values[-1], fmt.language)
        return {"chart": as_image(axes), "newest": newest}
