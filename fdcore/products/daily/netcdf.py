"""``daily.nc`` and ``daily_grid.nc``: a time step for each local day."""

from pathlib import Path

import xarray as xr

from fdcore.outlook.result import Run
from fdcore.products.netcdf.cf import as_grid, as_time_series, with_intervals, write_netcdf
from fdcore.products.netcdf.forecast import with_issue

from .layers import daily_layers, date_texts, day_bounds


def write_daily_stations(run: Run, path: Path) -> None:
    layers = {layer.name: layer.values for layer in daily_layers(run, "stations")}
    coords = {name: run.readings[name].variable for name in ("lat", "lon")}
    coords["date"] = xr.Variable("time", date_texts(run), {"long_name": "local date"})
    _write(run, as_time_series(xr.Dataset(layers, coords)), "days at the stations", path)


def write_daily_grid(run: Run, path: Path) -> None:
    grid = xr.Dataset({layer.name: layer.values for layer in daily_layers(run, "grid")})
    _write(run, as_grid(grid, run.crs), "days between the stations", path)


def _write(run: Run, days: xr.Dataset, title: str, path: Path) -> None:
    starts, ends = day_bounds(run)
    days = with_intervals(days, ends.to_numpy(), ends - starts)
    days = days.assign_attrs(timezone=run.network.timezone, dates=" ".join(date_texts(run)))
    write_netcdf(with_issue(run, days, title, path), path)
