"""Zonal statistics: the cells and the stations that each polygon of the boundary holds."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.sparse import csr_array

from fdcore.errors import InputError, unknown
from fdcore.series.arrays import places_of
from fdcore.settings import Network
from fdcore.settings.preset import folded
from fdcore.spatial.boundary import read_boundary
from fdcore.spatial.grid import cell_side

_NAME_LIKE = "name|nombre|nome?$|^nom|naam|label"


@dataclass(frozen=True)
class Districts:
    """A district's cells are those whose centre it holds, or else the one that it lies in.

    A cell's centre is smoother than a station a few hundred metres off, so the worst of a district
    is taken over its places: its cells and its stations. ``on_grid`` is on ``(..., y, x)``,
    ``at_stations`` on ``(..., station)``, and every result on ``(..., district)``.
    """

    names: np.ndarray
    shapes: gpd.GeoSeries  # in degrees
    cells: csr_array  # (district, cell)
    stations: csr_array  # (district, station)
    mapped: np.ndarray  # the share of each that is on the grid

    @property
    def coords(self) -> dict[str, Any]:
        numbers = np.arange(1, len(self.names) + 1)
        return {"district": self.names, "district_id": ("district", numbers)}

    def mean(self, on_grid: np.ndarray) -> np.ndarray:
        """Over the cells that have values."""
        values = on_grid.reshape(-1, self.cells.shape[1]).T
        with np.errstate(invalid="ignore"):
            means = (self.cells @ np.nan_to_num(values)) / (self.cells @ np.isfinite(values))
        return means.T.reshape(*on_grid.shape[:-2], len(self.names))

    def highest(self, on_grid: np.ndarray | None, at_stations: np.ndarray) -> np.ndarray:
        return self.at(self.worst_places(on_grid, at_stations), on_grid, at_stations)

    def worst_places(self, on_grid: np.ndarray | None, at_stations: np.ndarray) -> np.ndarray:
        """Where each district is highest: a station's number, a cell's after those, or else -1."""
        values = self._places(on_grid, at_stations)
        worst = np.full((*values.shape[:-1], len(self.names)), -1)
        cells, stations = (np.split(m.indices, m.indptr[1:-1]) for m in (self.cells, self.stations))
        for number, own in enumerate(stations):
            if on_grid is not None:
                own = np.append(own, at_stations.shape[-1] + cells[number])
            if own.size:
                known = np.isfinite(inside := values[..., own])
                best = own[np.where(known, inside, -np.inf).argmax(axis=-1)]
                worst[..., number] = np.where(known.any(axis=-1), best, -1)
        return worst

    def at(
        self, places: np.ndarray, on_grid: np.ndarray | None, at_stations: np.ndarray
    ) -> np.ndarray:
        """The values at ``worst_places``, so that all that is said of a district is of one."""
        values = np.take_along_axis(self._places(on_grid, at_stations), places, axis=-1)
        return np.where(places < 0, np.nan, values)

    @staticmethod
    def _places(on_grid: np.ndarray | None, at_stations: np.ndarray) -> np.ndarray:
        if on_grid is None:
            return at_stations.astype(float)
        cells = on_grid.reshape(*on_grid.shape[:-2], on_grid.shape[-2] * on_grid.shape[-1])
        return np.concatenate([at_stations, cells], axis=-1, dtype=float)


def districts_of(
    network: Network, grids: Mapping[str, xr.Dataset], readings: xr.Dataset
) -> Districts | None:
    """None unless there are ``grids``, on the same cells, and a boundary of several polygons."""
    if not grids or not network.grid.boundary:
        return None
    if len(boundary := read_boundary(network.grid.boundary)) < 2:
        return None
    grid, (lat, lon) = next(iter(grids.values())), places_of(readings)
    # An edge that is straight in degrees bends on the map.
    shapes = boundary.geometry.set_crs(None, allow_override=True).segmentize(0.1).set_crs(4326)
    cells, mapped = _cells_of(shapes.to_crs(grid.attrs["crs"]).to_numpy(), grid)
    # A boundary may count its longitudes up to 360.
    inside = [
        np.any([shapely.intersects_xy(shape, lon + turn, lat) for turn in (-360, 0, 360)], axis=0)
        for shape in boundary.geometry
    ]
    names = _names(boundary, network.outputs.district_names)
    return Districts(names, boundary.geometry, cells, csr_array(np.array(inside)), mapped)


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
