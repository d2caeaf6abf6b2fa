"""The page of ``fdcast impact``: the network's days against the expected, and every interval."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from fdcore.notes import Note
from fdcore.products.report.charts.axes import comparison
from fdcore.products.report.charts.colours import GREY
from fdcore.products.report.charts.figures import as_image, label_of
from fdcore.products.report.render import write_page
from fdcore.settings import Network
from fdcore.text.formats import names_text
from fdcore.text.formatter import Formatter
from fdcore.text.i18n import Language

_MAX_CHARTS = 12
_CHANGES = ["change", "change_lower", "change_upper"]
_DAY = pd.Timedelta(days=1)


def impact_summary(name: str, result: xr.Dataset, language: Language = "en") -> list[str]:
    """The network's change and the count of clear ones, a sentence each."""
    fmt = Formatter(language, "UTC")
    change, lower, upper = (float(result[f"network_{key}"]) for key in _CHANGES)
    return [
        fmt(
            "{label} over the network was {size} % below the expected "
            "(90 % interval {lower} to {upper} %): {clear}."
            if change < 0
            else "{label} over the network was {size} % above the expected "
            "(90 % interval {lower} to {upper} %): {clear}.",
            label=label_of(result["observed"], name, fmt)[0],
            size=fmt.figures(abs(change), ".1f"),
            lower=fmt.figures(lower, "+.1f"),
            upper=fmt.figures(upper, "+.1f"),
            clear=fmt("a clear change" if lower > 0 or upper < 0 else "no clear change"),
        ),
        fmt(
            "Of {stations}, it clearly fell at {fell} and clearly rose at {rose}.",
            stations=fmt.counted(int(result["change"].count()), "station"),
            fell=int((result["change_upper"] < 0).sum()),
            rose=int((result["change_lower"] > 0).sum()),
        ),
    ]


def write_impact_page(
    results: dict[str, xr.Dataset],
    readings: xr.Dataset,
    notes: list[Note],
    network: Network,
    path: Path,
) -> str:
    """``results`` holds each variable's ``impact.impact``. Returns the first chart."""
    times = next(iter(results.values())).indexes["time"]
    sections = [_section(name, result, readings[name], network) for name, result in results.items()]
    period = {"start": times[0] - network.step, "end": times[-1]}
    write_page("impact.html", path, network, sections=sections, notes=notes, **period)
    return sections[0]["chart"]


def _section(
    name: str, result: xr.Dataset, record: xr.DataArray, network: Network
) -> dict[str, Any]:
    fmt = network.formatter()
    result = result.dropna("station", subset=["change"]).sortby("change")
    record = record.sel(station=result["station"])
    table = result[_CHANGES].to_dataframe()
    # The intervals are drawn on a line that holds them all, and zero.
    low, high = min(table[_CHANGES].min(axis=None), -1), max(table[_CHANGES].max(axis=None), 1)
    largest = table["change"].abs().nlargest(_MAX_CHARTS).index
    return {
        "label": label_of(record, name, fmt)[0],
        "summary": impact_summary(name, result, fmt.language),
        "covariates": names_text(result.attrs["covariates"], 12, fmt.language),
        "placebos": result.attrs["placebos"],
        "placebo_days": result.attrs["placebo_days"],
        "rows": table.reset_index().to_dict("records"),
        "position": lambda change: round(100 * (change - low) / (high - low), 1),
        "chart": _chart(name, result, record, network),
        "stations": [
            (s, _chart(name, result.sel(station=[s]), record.sel(station=[s]), network))
            for s in largest
        ],
    }


def _chart(name: str, result: xr.Dataset, record: xr.DataArray, network: Network) -> str:
    """The stations' mean, from as long before the period as it lasts; by day if it is long."""
    times = result.indexes["time"]
    start = times[0] - network.step
    length = times[-1] - start
    observed = record.sel(time=slice(start - max(length, 2 * _DAY), times[-1]))
    expected = result["expected"].where(result["observed"].notnull())
    series = [each.mean("station", keep_attrs=True) for each in (observed, expected)]
    if length > 7 * _DAY and network.step < _DAY:
        days = (s.resample(time="24h", origin=start, closed="right", label="right") for s in series)
        series = [each.mean(keep_attrs=True) for each in days]
    with comparison(series[0], series[1], name, network) as (axes, timeline):
        axes.axvline(float(timeline(start)), color=GREY, linewidth=0.7, linestyle=":")
        return as_image(axes)
