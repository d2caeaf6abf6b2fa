"""What the direct regressions share: recent means here and nearby, and their design matrix."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from fdcore.numerics.sampling import Cells
from fdcore.numerics.sphere import unit_vectors
from fdcore.series.arrays import places_of
from fdcore.series.rolling import PastMeans

MAX_CELLS = 60_000  # in one design matrix
_NEIGHBOURS = 12


def nearest_stations(readings: xr.Dataset) -> np.ndarray:
    """``(station, neighbour)``, itself included. Those without a place have each other."""
    points = unit_vectors(*places_of(readings))
    points = np.where(np.isnan(points), 10.0 + np.arange(len(points))[:, None], points)
    return KDTree(points).query(points, np.arange(min(_NEIGHBOURS, len(points))) + 1)[1]


def nearby_mean(values: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """Over each station's neighbours, on the last axis."""
    total, count = np.zeros(values.shape), np.zeros(values.shape)
    seen, filled = np.isfinite(values), np.nan_to_num(values)
    for column in nearest.T:
        total += filled[..., column]
        count += seen[..., column]
    return total / np.where(count > 0, count, np.nan)


def recent_means(values: np.ndarray, origins: np.ndarray, windows: list[int]) -> list[np.ndarray]:
    """``(origin, 1, station)`` for each of the rising ``windows``. An empty one takes the next."""
    past, now = PastMeans(values), origins[:, None]
    means = [past.mean(now, now, window) for window in windows]
    for shorter, longer in zip(means[-2::-1], means[:0:-1], strict=True):
        np.copyto(shorter, longer, where=np.isnan(shorter))
    return means


def by_lead(table: np.ndarray, cells: Cells, fading: int) -> np.ndarray:
    """The first ``fading`` columns come twice more, dying away with the lead at two speeds."""
    nearness = 1 / (cells[1][:, None] + np.float32(1)).astype(np.float32)
    recent = table[:, :fading]
    return np.hstack([table, recent * np.sqrt(nearness), recent * nearness])


def in_parts(usable: np.ndarray) -> Iterator[Cells]:
    flat = np.flatnonzero(usable)
    for start in range(0, len(flat), MAX_CELLS):
        yield np.unravel_index(flat[start : start + MAX_CELLS], usable.shape)
