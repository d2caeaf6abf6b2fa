"""The geometry of a model's grid: which cells lie around a place, and where each cell is."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pyproj import CRS, Transformer
from scipy.spatial import KDTree

from fdcore.numerics.sphere import unit_vectors

_LONE_CELL = 0.25  # degrees: the width of a grid that is cut to one row or column
_SEEDS = 100  # along each side of a curvilinear grid, to start the search from
_NEWTON_STEPS = 12


class Window(NamedTuple):
    """A square of cells about each place, which lies between the middle four."""

    cells: np.ndarray  # (place, row, column): positions in the flattened field; -1 off the grid
    down: np.ndarray  # (place,): from 0 at the middle's first row to 1 at its second
    along: np.ndarray  # (place, 2): likewise, along each of those rows
    inside: np.ndarray  # (place,)


class Mesh:
    """Rows and columns of cells. A place is inside it up to half a cell beyond the outer ones."""

    shape: tuple[int, int]
    wraps = False  # the first column follows the last
    geographic = False  # rows are parallels, and columns meridians
    mirrored = False  # columns run against the x axis

    def locate(self, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column, with their fractions."""
        raise NotImplementedError

    def degrees(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The latitude and longitude of cells."""
        raise NotImplementedError

    def window(self, lat: np.ndarray, lon: np.ndarray, reach: int) -> Window:
        row, column = self.locate(lat, lon)
        rows, down, inside = _bracket(row, self.shape[0], False, reach)
        columns, along, within = _bracket(column, self.shape[1], self.wraps, reach)
        rows, columns = rows[:, :, None], columns[:, None]
        cells = np.where((rows < 0) | (columns < 0), -1, rows * self.shape[1] + columns)
        return Window(cells, down, np.column_stack([along, along]), inside & within)


class Axes(Mesh):
    """Cells at the crossings of two axes: in degrees, about a rotated pole, or on a projection."""

    def __init__(self, y: np.ndarray, x: np.ndarray, crs: CRS | None = None) -> None:
        self.angular = crs is None or crs.is_geographic
        self.y, self.x = y, np.unwrap(x, period=360) if self.angular else x
        self.shape, self.geographic = (len(y), len(x)), crs is None
        self.mirrored = self.x[-1] < self.x[0]
        spacing = np.ptp(self.x) / max(len(x) - 1, 1)
        self.wraps = self.angular and abs(np.ptp(self.x) + spacing - 360) < spacing / 2
        self.project = None
        if crs is not None:
            self.project = Transformer.from_crs(crs.source_crs, crs, always_xy=True)

    def locate(self, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = self.project.transform(lon, lat) if self.project else (lon, lat)
        if self.angular:
            west = (self.x[0] + self.x[-1]) / 2 - 180
            x = (x - west) % 360 + west
        return _position(y, self.y), _position(x, self.x)

    def degrees(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = np.divmod(cells, self.shape[1])
        x, y = self.x[columns], self.y[rows]
        return self.project.transform(x, y, direction="INVERSE")[::-1] if self.project else (y, x)


class Curvilinear(Mesh):
    """Cells known only by their own latitudes and longitudes, on ``(row, column)``."""

    def __init__(self, lat: np.ndarray, lon: np.ndarray) -> None:
        self.lat, self.lon, self.shape = lat, lon, lat.shape
        first, before, last = self._points(len(lat) // 2, np.array([0, -2, -1]))
        seam = np.linalg.norm(first - last) / np.linalg.norm(last - before)
        self.wraps = self.shape[1] > 3 and bool(0.5 < seam < 1.5)

    def locate(self, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Inverts the bilinear map from cells to space, by Gauss-Newton from a cell nearby."""
        (height, width), wanted = self.shape, unit_vectors(lat, lon)
        seeds = np.mgrid[: height : height // _SEEDS + 1, : width : width // _SEEDS + 1]
        seeds = seeds[:, np.isfinite(self._points(*seeds)).all(axis=-1)]
        at = seeds.T[KDTree(self._points(*seeds)).query(wanted)[1]].astype(float)
        for _ in range(_NEWTON_STEPS):
            row = np.floor(at[:, 0]).clip(0, height - 2).astype(int)
            column = np.floor(at[:, 1] if self.wraps else at[:, 1].clip(0, width - 2)).astype(int)
            down, along = at[:, :1] - row[:, None], at[:, 1:] - column[:, None]
            a, b, c, d = (
                np.nan_to_num(self._points(row + i, (column + j) % width))
                for i in (0, 1)
                for j in (0, 1)
            )
            top, bottom = a + along * (b - a), c + along * (d - c)
            slopes = np.stack([bottom - top, (b - a) + down * (d - c - b + a)], axis=-1)
            missed = wanted - top - down * (bottom - top)
            at += (np.linalg.pinv(slopes) @ missed[..., None])[..., 0]
        at[np.linalg.norm(missed, axis=1) > np.linalg.norm(d - a, axis=1) / 2] = np.nan
        return at[:, 0], at[:, 1]

    def degrees(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.lat.flat[cells], self.lon.flat[cells]

    def _points(self, rows: np.ndarray | int, columns: np.ndarray) -> np.ndarray:
        lat, lon = self.lat[rows, columns], self.lon[rows, columns]
        return unit_vectors(lat.astype(float), lon.astype(float))


@dataclass(eq=False)
class Reduced(Mesh):
    """Parallels that have fewer cells towards the poles, as a reduced Gaussian grid's do."""

    lat: np.ndarray  # of each row
    west: np.ndarray
    spacing: np.ndarray
    counts: np.ndarray

    def __post_init__(self) -> None:
        self.shape, self.geographic = (1, int(self.counts.sum())), True
        self.firsts = np.cumsum(self.counts) - self.counts

    def window(self, lat: np.ndarray, lon: np.ndarray, reach: int) -> Window:
        rows, down, inside = _bracket(_position(lat, self.lat), len(self.lat), False, reach)
        counts, spacing = self.counts[rows], self.spacing[rows]
        half = (counts - 1) * spacing / 2
        east = (lon[:, None] - self.west[rows] - half + 180) % 360 - 180 + half
        wraps = counts * spacing > 360 - spacing / 2
        columns, along, within = _bracket(east / spacing, counts, wraps, reach)
        off = (rows[..., None] < 0) | (columns < 0)
        cells = np.where(off, -1, self.firsts[rows][..., None] + columns)
        middle = slice(reach - 1, reach + 1)
        return Window(cells, down, along[:, middle], inside & within[:, middle].any(axis=1))

    def degrees(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = np.searchsorted(self.firsts, cells, "right") - 1
        return self.lat[rows], self.west[rows] + (cells - self.firsts[rows]) * self.spacing[rows]


def _position(values: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The fractional index along a rising or falling axis, up to one cell beyond its ends."""
    if len(axis) == 1:
        return (values - axis[0]) / _LONE_CELL
    sign = np.sign(axis[-1] - axis[0])
    longer = np.pad(sign * axis, 1, "reflect", reflect_type="odd")
    return np.interp(sign * values, longer, np.arange(-1, len(axis) + 1))


def _bracket(
    position: np.ndarray, count: np.ndarray | int, wraps: np.ndarray | bool, reach: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ``reach`` indices on each side of a position, its fraction, and whether it is inside."""
    inside = np.isfinite(position) & (wraps | (np.abs(position - (count - 1) / 2) <= count / 2))
    position = np.where(inside, position, 0)
    position = np.where(wraps, position, position.clip(0, count - 1))
    indices = np.floor(position).astype(int)[..., None] + np.arange(1 - reach, reach + 1)
    around = indices % np.expand_dims(count, -1)
    on_grid = np.expand_dims(wraps, -1) | (around == indices)
    return np.where(on_grid, around, -1), position % 1, inside
