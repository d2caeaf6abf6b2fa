"""Zonal statistics: the grid summed up for each polygon of the boundary."""

import re
from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.sparse import csr_array

from fdcore.errors import InputError, unknown
from fdcore.outlook.exceedances import LIKELY
from fdcore.outlook.result import Run
from fdcore.products.layers import grid_layers
from fdcore.settings.preset import folded
from fdcore.spatial.grid import cell_side

from .styles import legend_of_amounts, vector_style

_NAME_LIKE = "name|nombre|nome?$|^nom|naam|label"


def summarise_districts(
    run: Run, boundary: gpd.GeoDataFrame
) -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    """A row per district over the whole horizon, and a row per district and time.

    A district's cells are those whose centre it holds, or else the one that it lies in.
    """
    grids, times = run.common_grids, run.times.tz_localize("UTC")
    # An edge that is straight in degrees bends on the map.
    shapes = boundary.geometry.set_crs(None, allow_override=True).segmentize(0.1).set_crs(4326)
    cells, mapped = _cells_of(shapes.to_crs(run.crs).to_numpy(), next(iter(grids.values())))
    known = np.any([grid["median"].notnull().any("time") for grid in grids.values()], axis=0)
    overall: dict[str, Any] = {
        "district_id": np.arange(1, len(boundary) + 1),
        "district": _names(boundary, run.network.outputs.district_names),
        "issued": run.issued.tz_localize("UTC"),
        "coverage": np.nan_to_num(mapped * _zonal_mean(cells, known[None].astype(float))[:, 0]),
    }
    timed: dict[str, np.ndarray] = {}
    for name, grid in grids.items():
        median = grid["median"].values
        mean, highest = _zonal_mean(cells, median), _zonal_max(cells, median)
        timed |= {f"{name}_mean": mean, f"{name}_max": highest}
        peak = np.fmax.reduce(mean, axis=1)
        overall |= {
            f"{name}_mean": pd.DataFrame(mean).mean(axis=1).to_numpy(),
            f"{name}_peak": peak,
            f"{name}_peak_time": times[(mean == peak[:, None]).argmax(axis=1)].where(peak == peak),
            f"{name}_max": np.fmax.reduce(highest, axis=1),
        }
        for threshold, chance in zip(grid["threshold"].values, grid["exceed"].values, strict=True):
            share = _zonal_mean(cells, np.where(np.isfinite(chance), chance >= LIKELY, np.nan))
            timed[f"{name}_share_{threshold}"] = share
            overall[f"{name}_share_{threshold}"] = np.fmax.reduce(share, axis=1)
    by_time: dict[str, Any] = {name: values.ravel() for name, values in timed.items()}
    for index in run.indices:
        if index.grid is not None:
            name = f"{index.table.name}_category"
            worst = _zonal_max(cells, index.grid["category"].values)
            by_time[name] = pd.array(worst.ravel(), "Int16")
            overall[name] = pd.array(np.fmax.reduce(worst, axis=1), "Int16")
    lead = np.tile(np.arange(len(times)), len(boundary))
    keys = {name: np.repeat(overall[name], len(times)) for name in ("district_id", "district")}
    keys |= {"time": times[lead], "start": times[lead] - run.network.step, "lead": lead + 1}
    summary = gpd.GeoDataFrame(overall, geometry=boundary.geometry.to_numpy(), crs=boundary.crs)
    return summary, pd.DataFrame(keys | by_time)


def district_styles(run: Run, summary: gpd.GeoDataFrame) -> dict[str, str]:
    legends = {
        f"{name}_peak": legend_of_amounts(summary[f"{name}_peak"].to_numpy(), run.units(name))
        for name in run.common_grids
    }
    legends |= {e.name: e.swatches for e in grid_layers(run) if e.swatches and e.name in summary}
    return {name: vector_style(name, each, "fill", timed=False) for name, each in legends.items()}


def _cells_of(shapes: Sequence[shapely.Geometry], grid: xr.Dataset) -> tuple[csr_array, np.ndarray]:
    """Which cells each shape has, ``(shape, cell)``, and the share of it that is on the grid."""
    x, y, half = grid["x"].values, grid["y"].values, cell_side(grid) / 2
    frame = shapely.box(x[0] - half, y[0] - half, x[-1] + half, y[-1] + half)
    members, mapped = [], np.zeros(len(shapes))
    for number, shape in enumerate(shapes):
        cells = np.empty(0, dtype=int)
        drawable = np.isfinite(shapely.get_coordinates(shape)).all()
        if drawable and (part := shapely.make_valid(shape).intersection(frame)).area > 0:
            mapped[number] = min(part.area / shape.area, 1)
            west, south, east, north = part.bounds
            rows, columns = np.meshgrid(
                np.arange(*np.searchsorted(y, [south, north])),
                np.arange(*np.searchsorted(x, [west, east])),
            )
            shapely.prepare(part)
            cells = (rows * len(x) + columns)[shapely.contains_xy(part, x[columns], y[rows])]
            if not cells.size:
                point = part.representative_point()
                cells = np.array([abs(y - point.y).argmin() * len(x) + abs(x - point.x).argmin()])
        members.append(cells)
    flat, starts = np.concatenate(members), np.cumsum([0, *map(len, members)])
    return csr_array((np.ones(len(flat)), flat, starts), (len(shapes), x.size * y.size)), mapped


def _zonal_mean(cells: csr_array, values: np.ndarray) -> np.ndarray:
    """From ``(time, y, x)`` to ``(district, time)``, over the cells that have values."""
    values = values.reshape(len(values), -1).T
    with np.errstate(invalid="ignore"):
        return (cells @ np.nan_to_num(values)) / (cells @ np.isfinite(values))


def _zonal_max(cells: csr_array, values: np.ndarray) -> np.ndarray:
    values = values.reshape(len(values), -1)
    members = np.split(cells.indices, cells.indptr[1:-1])
    return np.array([np.fmax.reduce(values[:, m], axis=1, initial=np.nan) for m in members], float)


def _names(boundary: gpd.GeoDataFrame, column: str | None) -> np.ndarray:
    """Unless it is set, the column of text that best tells the polygons apart, a name first."""
    fields = pd.DataFrame(boundary.drop(columns=boundary.geometry.name))
    if column is not None and column not in fields:
        raise InputError(f"[outputs] district_names: {unknown('column', column, fields.columns)}")
    texts = [n for n in fields if pd.api.types.infer_dtype(fields[n]) == "string"]

    def rank(name: str) -> tuple[bool, bool, int]:
        count = fields[name].nunique()
        return count > len(fields) / 2, bool(re.search(_NAME_LIKE, folded(name))), count

    numbers = pd.Series(np.arange(1, len(fields) + 1), fields.index)
    if column is None and not texts:
        return numbers.astype(str).to_numpy(object)
    names = fields[column or max(texts, key=rank)]
    return names.astype(object).where(names.notna(), numbers).astype(str).to_numpy(object)
