"""A small map of a published run, for Prefect's UI."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from matplotlib.figure import Figure

from fdcore.disk import NETCDF_LOCK
from fdcore.text.formats import local_text, units_text

from .colours import data_url


def peak_map(folder: Path, name: str, zone: str, circular: bool = False) -> tuple[str, str] | None:
    """The median at its peak, as a data URL, and its caption. None without places.

    Of rain it is the expected amount. A direction has no peak, and is shown at the first lead.
    """
    if not (folder / "stations.nc").exists():
        return None
    with NETCDF_LOCK, xr.open_dataset(folder / "stations.nc", engine="netcdf4") as file:
        name = f"{name}_expected" if f"{name}_chance_of_zero" in file else name
        stations = file[name].load()
    stations = stations.isel(station=np.isfinite(stations["lat"].to_numpy()))
    if not stations.count():
        return None
    peak = int(stations.fillna(-np.inf).max("station").to_numpy().argmax())
    stations = stations.isel(time=0 if circular else peak)
    cells, crs = _cells(folder / "grid.nc", name, stations["time"].values)
    values = stations.to_numpy() if cells is None else np.append(stations, cells)
    colours = {"cmap": "YlOrRd", "vmin": np.nanmin(values), "vmax": np.nanmax(values)}
    if circular:
        colours = {"cmap": "twilight", "vmin": 0, "vmax": 360}

    figure = Figure(figsize=(5.6, 4.2), dpi=100)
    axes = figure.add_axes((0.02, 0.02, 0.8, 0.96))
    x, y = stations["lon"].to_numpy(), stations["lat"].to_numpy()
    if cells is None:
        axes.set_aspect(1 / max(np.cos(np.radians(y.mean())), 0.1), adjustable="datalim")
    else:
        x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(x, y)
        axes.pcolormesh(cells["x"], cells["y"], cells, **colours)
        axes.set_aspect(1)
    dots = axes.scatter(x, y, 45 if len(x) < 100 else 8, stations, edgecolors="black", **colours)
    axes.set_axis_off()
    scale = figure.colorbar(dots, figure.add_axes((0.85, 0.15, 0.03, 0.7)))
    if circular:
        scale.set_ticks(range(0, 361, 90), labels=list("NESWN"))
    else:
        scale.set_label(units_text(stations.attrs.get("units")), parse_math=False)
    png = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # of glyphs that the font lacks
        figure.savefig(png, format="png")
    time = local_text(pd.Timestamp(stations["time"].values), zone, year=True)
    when = "at the first lead" if circular else "at its highest"
    caption = f"{stations.attrs['long_name']}, {when}: {time}. The dots are stations."
    return data_url("image/png", png.getvalue()), caption


def _cells(path: Path, name: str, time: np.ndarray) -> tuple[xr.DataArray | None, str | None]:
    if path.exists():
        with NETCDF_LOCK, xr.open_dataset(path, engine="netcdf4") as grid:
            if name in grid:
                return grid[name].sel(time=time).load(), grid["crs"].attrs["crs_wkt"]
    return None, None
