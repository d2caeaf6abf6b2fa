"""The test against the nearest stations (QARTOD's neighbour test)."""

import numpy as np

from fdcore.numerics.sphere import unit_vectors

from .recent_range import beyond, usual_range

_NEAREST, _FEWEST = 6, 3
_SUSPECT = 0.75  # widths of the usual range of differences


def nearest_reporting(blocks: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """``(block, station, neighbour)``: the nearest that reported in the block before, else −1.

    Stations without a place have each other for neighbours, in the order of their list.
    """
    count, _, stations = blocks.shape
    nearest = np.full((count, stations, _NEAREST), -1)
    if stations == 1:
        return nearest
    from scipy.spatial import KDTree

    points = unit_vectors(lat, lon)
    found: dict[bytes, np.ndarray] = {}
    for block, reporting in enumerate(np.isfinite(blocks[:-1]).any(axis=1), start=1):
        if (pattern := reporting.tobytes()) not in found:
            found[pattern] = nearest[block]
            there = np.flatnonzero(reporting)
            at = np.where(
                np.isnan(points[there]), 10.0 + np.arange(len(there))[:, None], points[there]
            )
            _, index = KDTree(at).query(at, _NEAREST + 1)
            # Of two stations at one place, either may come first.
            itself = index == np.arange(len(there))[:, None]
            others = np.take_along_axis(index, np.argsort(itself, axis=1, kind="stable"), axis=1)
            found[pattern][there] = np.append(there, -1)[others[:, :-1]]
        nearest[block] = found[pattern]
    return nearest


def disagrees(scaled: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """Whether a value differs from the neighbours' median far more than it did in the week before.

    No neighbour may have gone half of the way with it, so an episode at two stations passes.
    """
    difference = scaled - _median_around(scaled, nearest)
    low, middle, high = usual_range(difference, (0.02, 0.5, 0.98))
    cells = np.nonzero(abs(beyond(difference, low, high)) > _SUSPECT)
    unusual = (difference - middle)[cells]
    departures = scaled - usual_range(scaled, (0.5,))[0]
    ahead_of = departures[cells][:, None] - values_around(departures, nearest, cells)
    suspect = np.zeros(scaled.shape, dtype=bool)
    suspect[cells] = ~(ahead_of / unusual[:, None] < 0.5).any(axis=1)
    return suspect


def _median_around(blocks: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    padded = np.pad(blocks.transpose(0, 2, 1), [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    theirs = padded[np.arange(len(blocks))[:, None, None], nearest.transpose(0, 2, 1)]
    ranked = list(np.nan_to_num(theirs, nan=np.inf, copy=False).transpose(1, 0, 3, 2))
    # Sorted by exchanges of whole arrays, which is much quicker than many sorts of six.
    for sweep in range(_NEAREST):
        for n in range(sweep % 2, _NEAREST - 1, 2):
            ranked[n : n + 2] = np.minimum(*ranked[n : n + 2]), np.maximum(*ranked[n : n + 2])
    median = np.full(blocks.shape, np.nan, dtype=blocks.dtype)
    for known in range(_FEWEST, _NEAREST + 1):
        middle = (ranked[(known - 1) // 2] + ranked[known // 2]) / 2
        np.copyto(median, middle, where=np.isfinite(ranked[known - 1]))
    return median


def values_around(
    blocks: np.ndarray, nearest: np.ndarray, cells: tuple[np.ndarray, ...]
) -> np.ndarray:
    """The neighbours' values at a few cells, ``(cell, neighbour)``."""
    block, step, station = cells
    index = nearest[block, station]
    return np.where(index >= 0, blocks[block[:, None], step[:, None], index], np.nan)
