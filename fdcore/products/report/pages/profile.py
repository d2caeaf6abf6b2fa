"""Next month's mean day as NetCDF, and the page that shows it beside the months it rests on."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.products.netcdf.cf import global_attributes, labelled, write_netcdf
from fdcore.products.netcdf.notes import notes_of, with_notes
from fdcore.products.report.charts.day_curves import clock_chart
from fdcore.products.report.charts.figures import BLUE, INK, ORANGE, as_image, label_of, with_units
from fdcore.products.report.render import MOST_CHARTS, MOST_ROWS, write_page
from fdcore.settings import Network
from fdcore.text.formatter import Formatter
from fdcore.text.i18n import Language


def write_profile(profiles: dict[str, xr.Dataset], network: Network, path: Path) -> None:
    """``profiles`` holds each variable's ``days.profile.next_profile``."""
    # A tank's level is a fine name for a variable, and then the bands' dimension gives way.
    level = "band_level" if "level" in profiles else "level"
    arrays = {}
    for name, result in profiles.items():
        result = result.drop_vars(["past", "month"]).rename(level=level).astype(np.float32)
        units = {key: text for key, text in result["profile"].attrs.items() if key == "units"}
        text = f"{result['profile'].attrs.get('long_name') or name}, mean of the month at each hour"
        arrays[name] = result["profile"].assign_attrs(long_name=text)
        for bound in ("lower", "upper"):
            described = units | {"long_name": f"{bound} bound of {text}"}
            arrays[f"{name}_{bound}"] = result[bound].assign_attrs(described)
    dataset, first = xr.Dataset(arrays), next(iter(profiles.values()))
    dataset["hour"] = dataset["hour"].astype(np.int32)
    dataset["hour"].attrs = {"long_name": f"hour of the stamp in {network.timezone}", "units": "1"}
    dataset[level].attrs = {"long_name": "level of the band", "units": "1"}
    month, method = first.attrs["month"], first.attrs["method"]
    dataset.attrs = global_attributes(network, f"mean day of {month}")
    dataset.attrs |= {"month": month, "method": method, "timezone": network.timezone}
    write_netcdf(labelled(with_notes(dataset, notes_of(profiles))), path)


def write_profile_page(profiles: dict[str, xr.Dataset], network: Network, path: Path) -> None:
    first, sections, say = next(iter(profiles.values())), [], network.formatter()
    for name, result in profiles.items():
        label, units = label_of(result["profile"], name, say)
        stations: list[dict[Any, Any]] = peak_table(result).head(MOST_ROWS).to_dict("records")
        for row in stations[: max(6, MOST_CHARTS // len(profiles))]:
            row |= _chart(result.sel(station=row["station"]), with_units(label, units), say)
        sections.append({"label": label, "units": units, "stations": stations})
    write_page(
        "profile.html",
        path,
        network,
        month=month_text(first.attrs["month"], say.language),
        method=first.attrs["method"],
        sections=sections,
        notes=notes_of(profiles),
    )


def peak_table(result: xr.Dataset) -> pd.DataFrame:
    """Each station's ``mean`` over the day, and its ``peak`` with its ``hour`` and 95 % band."""
    known = result.drop_vars("past").dropna("station", how="all", subset=["profile"])
    peaks = known.sel(level=0.95).isel(hour=known["profile"].argmax("hour"))
    table = pd.DataFrame(
        {
            "station": known["station"].values,
            "mean": known["profile"].mean("hour").values,
            "peak": peaks["profile"].values,
            **{name: peaks[name].values for name in ("hour", "lower", "upper")},
        }
    )
    return table.sort_values("peak", ascending=False, kind="stable")


def month_text(month: str | np.datetime64, language: Language = "en") -> str:
    say, date = Formatter(language, "UTC"), pd.Timestamp(month)
    return say("{month} {year}", month=say.date(date, "{month}"), year=date.year)


def _chart(station: xr.Dataset, label: str, say: Formatter) -> dict[str, str]:
    hours, past = station["hour"].values, station["past"].dropna("month", how="all")
    year_before = np.datetime64(station.attrs["month"]) - 12
    with clock_chart(label, hours[0], hours[-1], say) as axes:
        for lower, upper in zip(station["lower"].values, station["upper"].values, strict=True):
            axes.fill_between(hours, lower, upper, color=BLUE, alpha=0.17, linewidth=0)
        axes.plot(hours, past.reindex(month=[year_before]).values[0], color=ORANGE, linewidth=1.2)
        axes.plot(hours, past.values[-1], color=INK, linewidth=1.2)
        axes.plot(hours, station["profile"].values, color=BLUE, linewidth=1.8)
        return {
            "chart": as_image(axes),
            "newest": month_text(past["month"].values[-1], say.language),
        }
