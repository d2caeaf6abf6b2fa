"""The layers of the districts: the forecast summed up for each polygon of the boundary."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from fdcore.kinds import kind_of
from fdcore.numerics.quantiles import MEDIAN
from fdcore.outlook.districts import Districts
from fdcore.outlook.exceedances import LIKELY
from fdcore.outlook.result import Run
from fdcore.products.layers import grid_layers

from .styles import legend_of_amounts, vector_style


def summarise_districts(run: Run, districts: Districts) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """A row per district over the whole horizon, and a row per district and time."""
    grids, times, count = run.common_grids, run.times.tz_localize("UTC"), len(districts.names)
    known = np.any([grid["median"].notnull().any("time") for grid in grids.values()], axis=0)
    overall: dict[str, Any] = {
        "district_id": np.arange(1, count + 1),
        "district": districts.names,
        "issued": run.issued.tz_localize("UTC"),
        "coverage": np.nan_to_num(districts.mapped * districts.mean(known.astype(float))),
    }
    timed: dict[str, np.ndarray] = {}
    for name, grid in _with_means(run).items():
        forecast = run.forecasts[name].transpose("lead", "station", ...)
        median, at_stations = grid["median"].values, forecast["quantiles"].values[..., MEDIAN]
        mean, highest = districts.mean(median).T, districts.highest(median, at_stations).T
        timed |= {f"{name}_mean": mean, f"{name}_max": highest}
        peak = np.fmax.reduce(mean, axis=1)
        overall |= {
            f"{name}_mean": pd.DataFrame(mean).mean(axis=1).to_numpy(),
            f"{name}_peak": peak,
            f"{name}_peak_time": times[(mean == peak[:, None]).argmax(axis=1)].where(peak == peak),
            f"{name}_max": np.fmax.reduce(highest, axis=1),
        }
        for threshold in run.network.target(name).thresholds:
            chance = grid["exceed"].sel(threshold=threshold.name).values
            likely = np.where(np.isfinite(chance), chance >= LIKELY, np.nan)
            at_stations = forecast["exceed"].sel(threshold=threshold.name).values
            for key, values in (
                (f"{name}_share_{threshold.name}", districts.mean(likely).T),
                (f"{name}_exceed_{threshold.name}", districts.highest(chance, at_stations).T),
            ):
                timed[key], overall[key] = values, np.fmax.reduce(values, axis=1)
    by_time: dict[str, Any] = {name: values.ravel() for name, values in timed.items()}
    for index in run.indices:
        name = f"{index.table.name}_category"
        on_grid = None if index.grid is None else index.grid["category"].values
        worst = districts.highest(on_grid, index.stations["category"].transpose("lead", ...).values)
        by_time[name] = pd.array(worst.T.ravel(), "Int16")
        overall[name] = pd.array(np.fmax.reduce(worst, axis=0), "Int16")
    lead = np.tile(np.arange(len(times)), count)
    keys = {name: np.repeat(overall[name], len(times)) for name in ("district_id", "district")}
    keys |= {"time": times[lead], "start": times[lead] - run.network.step, "lead": lead + 1}
    summary = gpd.GeoDataFrame(overall, geometry=districts.shapes.to_numpy(), crs=4326)
    return summary, pd.DataFrame(keys | by_time)


def _with_means(run: Run) -> dict[str, xr.Dataset]:
    """A direction has no highest value, nor a mean of this kind."""
    return {
        n: g for n, g in run.common_grids.items() if not kind_of(run.network.target(n)).circular
    }


def district_styles(run: Run, summary: gpd.GeoDataFrame) -> dict[str, str]:
    legends = {
        f"{name}_peak": legend_of_amounts(summary[f"{name}_peak"].to_numpy(), run.units(name))
        for name in _with_means(run)
    }
    legends |= {e.name: e.swatches for e in grid_layers(run) if e.swatches and e.name in summary}
    return {name: vector_style(name, each, "fill", timed=False) for name, each in legends.items()}
