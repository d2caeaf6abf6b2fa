"""The days' layers, whose names and descriptions are the same in NetCDF and in GIS formats."""

from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.errors import InputError
from fdcore.outlook.bulletin import limit_words, statistic_words, warnings_of
from fdcore.outlook.result import Run
from fdcore.products.layers import Layer, Swatch, as_flags, index_layers, title_of, with_attrs
from fdcore.target import DailyStatistic
from fdcore.text.formats import format_duration

Places = Literal["stations", "districts", "grid"]

_METHODS = {"mean": "mean", "max": "maximum", "min": "minimum", "sum": "sum"}
_VALUES = {
    "median": ("", "median"),
    "p05": ("_p05", "5th percentile"),
    "p95": ("_p95", "95th percentile"),
    "expected": ("_expected", "expected amount"),
    "mean": ("_area_mean", "area mean of the medians"),
}
_WARNED = (Swatch(0.5, "#d9dee3", "not warned"), Swatch(1.5, "#c04a00", "warned"))


def days_at(run: Run, places: Places) -> Mapping[str, xr.Dataset]:
    return {"stations": run.daily, "districts": run.daily_districts, "grid": run.daily_grids}[
        places
    ]


def dates_of(run: Run) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(next(iter(run.daily.values()))["date"].values)


def date_texts(run: Run) -> np.ndarray:
    return dates_of(run).strftime("%Y-%m-%d").to_numpy(object)


def day_bounds(run: Run) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Where each local day starts and ends, in UTC: 23 or 25 hours apart if the clocks change."""
    dates, zone = dates_of(run), run.network.timezone
    midnights = dates.append(dates[-1:] + pd.Timedelta(days=1))
    edges = midnights.tz_localize(zone, np.ones(len(midnights), bool), "shift_forward")
    edges = edges.tz_convert(None).as_unit("ns")
    return edges[:-1], edges[1:]


def daily_layers(run: Run, places: Places) -> list[Layer]:
    """On ``time``, a step for each day, and the dimensions of the ``places``."""
    layers: list[Layer] = []
    for name, days in days_at(run, places).items():
        for statistic in run.network.target(name).daily_statistics:
            values = _unlabelled(days.sel(statistic=statistic.name))
            layers += _statistic_layers(run, name, statistic, values)
    for index in run.daily_indices:
        if (graded := getattr(index, places)) is not None:
            graded = _unlabelled(graded).assign_attrs(index.stations.attrs)
            layers += index_layers(run, index.table, index.pollutants, graded, daily=True)
    names = pd.Index([layer.name.lower() for layer in layers])
    if names.has_duplicates:
        twice = names[names.duplicated()][0]
        raise InputError(f"two of its layers would be named {twice}; rename a daily limit")
    return layers


def _unlabelled(days: xr.Dataset) -> xr.Dataset:
    days = days.reset_coords(drop=True).drop_vars(["date", "district"], errors="ignore")
    return days.rename_dims(date="time")


def _statistic_layers(
    run: Run, name: str, statistic: DailyStatistic, days: xr.Dataset
) -> Iterator[Layer]:
    fmt, target, units = run.network.formatter("en"), run.network.target(name), run.units(name)
    stem, title = f"{name}_{statistic.name}", title_of(run.network, run.readings[name])
    # QGIS merges the variables that share a long name.
    title += "" if statistic.level is None else f" ({statistic.name})"
    words, method = statistic_words(statistic, target, fmt), _METHODS[statistic.statistic]
    attrs = {"cell_methods": f"time: {method}"} | ({"units": units} if units else {})
    if statistic.steps > 1:
        attrs["cell_methods"] += (
            f" (of running values over {format_duration(statistic.steps * target.step)})"
        )
    for key, (suffix, text) in _VALUES.items():
        if key in days:
            long_name = f"{title}, {words}, {text}"
            yield Layer(stem + suffix, with_attrs(days[key], long_name=long_name, **attrs))
    if "chance_of_zero" in days:
        long_name = f"{title}, {words}, probability of none"
        dry = with_attrs(days["chance_of_zero"], long_name=long_name, units="1")
        yield Layer(f"{stem}_chance_of_zero", dry, is_chance=True)
    if statistic.level is None:
        return
    crossing = limit_words(statistic, target, units, fmt)
    chance = with_attrs(days["chance"], long_name=f"{title}, probability: {crossing}", units="1")
    yield Layer(f"{stem}_chance", chance, is_chance=True)
    if "share" in days:
        share = with_attrs(days["share"], long_name=f"{title}, share of the area warned", units="1")
        yield Layer(f"{stem}_share", share, is_chance=True)
    if "warned" in days:
        warned = xr.apply_ufunc(lambda *a: warnings_of(run, name, *a), days["warned"], chance)
        long_name = f"{title}, warning: {crossing}"
        flags = as_flags(warned, ["not_warned", "warned"], first=0, long_name=long_name)
        yield Layer(f"{stem}_warned", flags, _WARNED)
