"""``daily.csv``, ``daily.json`` and ``windows.csv``."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.outlook.bulletin import is_untrusted, statistic_words, warnings_of
from fdcore.outlook.result import Run
from fdcore.products.csv import write_csv
from fdcore.products.gis.points import decoded, rounded
from fdcore.text.formats import format_duration, utc_text
from fdcore.text.strict_json import json_text

from .layers import Places, date_texts, day_bounds, days_at

_DAILY = (
    "station",
    "date",
    "variable",
    "name",
    "median",
    "p05",
    "p95",
    "chance",
    "warned",
    "basis",
)
_NUMBERS = (
    "median",
    "p05",
    "p95",
    "expected",
    "chance_of_zero",
    "chance",
    "mean",
    "share",
    "measured",
)
_FORMAT_VERSION = 1


def write_daily_csv(run: Run, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_csv(_statistic_tables(run, "stations"), list(_DAILY), stream)


def write_windows_csv(run: Run, path: Path) -> None:
    """A start whose window outlasts the horizon has no row, and an unknown chance is blank."""
    assert run.windows is not None
    tables = []
    for window in run.network.windows:
        chance = run.windows["chance"].sel(window=window.name).transpose("station", "start")
        chance = chance.sel(start=slice(None, run.times[-1] - window.lasting))
        if any(is_untrusted(run, variable) for variable in window.when):
            chance = chance * np.nan
        table = chance.astype(float).round(4).to_series().reset_index(name="chance")
        tables.append(table.assign(window=window.name))
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_csv(tables, ["station", "window", "start", "chance"], stream)


def write_daily_json(run: Run, path: Path) -> None:
    """A row a line: with a thousand stations, indenting them would cost more than the forecast."""
    head = {
        "format_version": _FORMAT_VERSION,
        "network": run.network.name,
        "simulated": run.network.simulated,
        "issued": run.issued,
        "timezone": run.network.timezone,
        "days": [
            {"date": date, "start": utc_text(start), "end": utc_text(end)}
            for date, start, end in zip(date_texts(run), *day_bounds(run), strict=True)
        ],
        "variables": {name: _described(run, name) for name in run.daily},
    }
    lists = {
        "stations": _statistic_tables(run, "stations"),
        "districts": _statistic_tables(run, "districts"),
        "station_indices": _index_tables(run, "stations"),
        "district_indices": _index_tables(run, "districts"),
    }
    parts = [json_text(head).removesuffix("\n}")]
    for key, tables in lists.items():
        texts = (t.to_json(orient="records", lines=True, double_precision=10) for t in tables)
        rows = ",".join(f"\n    {row}" for text in texts for row in text.splitlines())
        parts.append(f'  "{key}": [{rows}\n  ]')
    path.write_text(",\n".join(parts) + "\n}\n", encoding="utf-8", errors="backslashreplace")


def place_columns(run: Run, places: Places) -> dict[str, np.ndarray]:
    """What names the rows of a table that has each place's days in turn."""
    if places == "stations":
        columns = {"station": np.array(run.stations, dtype=object)}
    else:
        assert run.districts is not None
        names = run.districts.names
        columns = {"district_id": np.arange(1, len(names) + 1), "district": names}
    dates, count = date_texts(run), len(next(iter(columns.values())))
    columns = {key: values.repeat(len(dates)) for key, values in columns.items()}
    return columns | {"date": np.tile(dates, count)}


def _described(run: Run, name: str) -> dict[str, Any]:
    fmt, target = run.network.formatter("en"), run.network.target(name)
    statistics = {
        each.name: {
            "description": statistic_words(each, target, fmt),
            "statistic": each.statistic,
            "over": format_duration(each.steps * target.step),
            "direction": None if each.level is None else "below" if each.below else "above",
            "level": each.level,
            "warn_at": round(float(run.daily[name]["warn_at"].sel(statistic=each.name)), 4),
        }
        for each in target.daily_statistics
    }
    return {"units": run.units(name), "trust": run.trust[name].verdict, "statistics": statistics}


def _statistic_tables(run: Run, places: Places) -> Iterator[pd.DataFrame]:
    for name, days in days_at(run, places).items():
        for statistic in days["statistic"].values:
            values = days.sel(statistic=statistic)
            columns: dict[str, Any] = {"variable": name, "name": str(statistic)}
            for key in _NUMBERS:
                if key in values:
                    columns[key] = rounded(_column(values[key]).astype(float))
            warned = warnings_of(run, name, _column(values["warned"]), columns["chance"])
            columns["warned"] = np.where(np.isnan(warned), np.array(None), warned > 0)
            columns |= {key: _column(values[key]) for key in ("already", "basis") if key in values}
            yield pd.DataFrame(place_columns(run, places) | columns)


def _index_tables(run: Run, places: Places) -> Iterator[pd.DataFrame]:
    for index in run.daily_indices:
        if (graded := getattr(index, places)) is None:
            continue
        table, language = index.table, run.network.report.language
        codes, pollutants = (
            _column(graded[key].fillna(0)).astype(int) for key in ("category", "pollutant")
        )
        columns = {
            "index": table.name,
            "value": rounded(_column(graded["value"]).astype(float)) if table.has_values else None,
            "category": pd.arrays.IntegerArray(codes, codes == 0),
            "label": decoded(codes, [each.label(language) for each in table.categories]),
            "colour": decoded(codes, [each.colour for each in table.categories]),
            "pollutant": decoded(pollutants, index.pollutants),
        }
        if "chance" in graded:
            columns["chance"] = rounded(_column(graded["chance"]).astype(float))
        if "complete" in graded:
            columns["complete"] = _column(graded["complete"])
        yield pd.DataFrame(place_columns(run, places) | columns)


def _column(values: xr.DataArray) -> np.ndarray:
    return values.transpose(..., "date").to_numpy().ravel()
