"""Values of a field at places: bilinear, or from the nearest valid cell."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fdcore.numerics.sphere import EARTH_RADIUS, centre_of, points_of, unit_vectors, width_of

from .meshes import Mesh
from .quantities import Quantity

REACH = 3  # cells on each side of a station, among which a valid one is sought
_NEGLIGIBLE = 1e-3  # a weight that comes of rounded coordinates
_MAP_CELLS = 128  # at most, along each side
_MAP_MARGIN = 0.4  # of the network's width


@dataclass(frozen=True, eq=False)
class Sampler:
    """Which cells of a flattened field speak for each place. -1 is no cell."""

    corners: np.ndarray  # (place, 4)
    weights: np.ndarray
    nearby: np.ndarray  # (place, any), nearest first
    turn: np.ndarray  # (place,): degrees from east to the grid's x axis, anticlockwise

    @classmethod
    def on(cls, mesh: Mesh, lat: np.ndarray, lon: np.ndarray, reach: int = REACH) -> Self:
        cells, down, along, inside = mesh.window(lat, lon, reach)
        cells[~inside] = -1
        middle = slice(reach - 1, reach + 1)
        weights = np.stack([1 - down, down], 1)[..., None] * np.stack([1 - along, along], 2)
        weights = np.where(weights < _NEGLIGIBLE, 0, weights).reshape(-1, 4)
        points = unit_vectors(*mesh.degrees(cells.clip(0)))
        apart = np.linalg.norm(points - unit_vectors(lat, lon)[:, None, None], axis=-1)
        order = np.where(cells < 0, np.inf, apart).reshape(len(lat), -1).argsort(kind="stable")
        nearby = np.take_along_axis(cells.reshape(len(lat), -1), order, axis=1)

        turn = np.zeros(len(lat))
        if not mesh.geographic:
            both = (cells[:, reach - 1, 1:] >= 0) & (cells[:, reach - 1, :-1] >= 0)
            axis = np.nansum(np.diff(points[:, reach - 1], axis=1) * both[..., None], axis=1)
            axis *= -1 if mesh.mirrored else 1
            east, north = unit_vectors(0 * lat, lon + 90), unit_vectors(lat + 90, lon)
            turn = np.degrees(np.arctan2((axis * north).sum(axis=1), (axis * east).sum(axis=1)))
        corners = cells[:, middle, middle].reshape(-1, 4)
        return cls(corners, weights / weights.sum(axis=1, keepdims=True), nearby, turn)

    @classmethod
    def of_cells(cls, cells: np.ndarray) -> Self:
        """For a file of stations, where each place has one cell or none."""
        column = cells[:, None]
        return cls(column, np.ones(column.shape), column, np.zeros(len(cells)))

    @property
    def inside(self) -> np.ndarray:
        return self.nearby[:, 0] >= 0

    def within(self, rows: slice, columns: slice, width: int) -> Self:
        """For the fields cut to these rows and columns, of the ``width`` that they had."""

        def moved(cells: np.ndarray) -> np.ndarray:
            row, column = cells // width - rows.start, cells % width - columns.start
            return np.where(cells < 0, -1, row * (columns.stop - columns.start) + column)

        return replace(self, corners=moved(self.corners), nearby=moved(self.nearby))

    def sample(self, fields: np.ndarray, quantity: Quantity) -> np.ndarray:
        """From ``(field, cell)``, NaN where masked, to ``(field, place)``."""
        corners = np.where(self.weights > 0, _at(fields, self.corners), 0)
        if quantity.categorical:
            values = np.full(corners.shape[:2], np.nan)
        elif quantity.is_direction and self.corners.shape[1] > 1:
            vectors = np.exp(1j * np.radians(corners))
            values = np.angle((vectors * self.weights).sum(axis=2), deg=True) % 360
        else:
            values = (corners * self.weights).sum(axis=2)
        open_ = np.flatnonzero(np.isnan(values).any(axis=0))
        for cells in self.nearby.T:
            if not len(open_):
                break
            known = values[:, open_]
            values[:, open_] = np.where(np.isnan(known), _at(fields, cells[open_]), known)
            open_ = open_[np.isnan(values[:, open_]).any(axis=0)]
        return values.astype(np.float32)


def lattice(mesh: Mesh, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rising latitudes and longitudes around a network: the model's own, if its grid has them."""
    cells = mesh.window(lat[:1], lon[:1], 2).cells[0, :3, :3]
    lats, lons = mesh.degrees(cells.clip(0))
    points = np.where(cells[..., None] < 0, np.nan, points_of(lats, lons))
    network = points_of(lat, lon)
    north, east = centre_of(network)
    around = (np.append(lon, lons[1, 1]) - east + 180) % 360 - 180 + east
    km = np.radians(EARTH_RADIUS)  # in a degree
    axes = []
    for line, own, degrees, shrink in (
        (points[:, 1], lats[:, 1], np.append(lat, lats[1, 1]), 1.0),
        (points[1], lons[1], around, max(np.cos(np.radians(north)), 0.05)),
    ):
        gaps = np.linalg.norm(np.diff(line, axis=0), axis=1) / km / shrink / 2
        if mesh.geographic:
            gaps = np.where(np.isnan(gaps), np.nan, np.abs((np.diff(own) + 180) % 360 - 180))
        step = np.nan_to_num(np.fmax.reduce(gaps), nan=0.25)
        margin = _MAP_MARGIN * width_of(network) / km / shrink + 2 * step
        low, high = degrees[:-1].min() - margin, degrees[:-1].max() + margin
        step *= np.ceil((high - low) / step / (_MAP_CELLS - 3))
        first, last = np.floor((low - degrees[-1]) / step), np.ceil((high - degrees[-1]) / step)
        axes.append(np.round(degrees[-1] + step * np.arange(first, last + 1), 6))
    return axes[0][np.abs(axes[0]) <= 90], axes[1]


def _at(fields: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return np.where(cells < 0, np.nan, fields[:, cells])
