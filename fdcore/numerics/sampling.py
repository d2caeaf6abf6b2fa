"""Regression tables over ``(origin, lead, station)`` cells, built without copying every cell."""

from collections.abc import Sequence

import numpy as np

Cells = tuple[np.ndarray, ...]  # index arrays of origins, leads and stations


def sample_cells(usable: np.ndarray, most: int, rng: np.random.Generator) -> Cells:
    """At most ``most`` of the usable cells, drawn at random and kept in order."""
    flat = np.flatnonzero(usable)
    if len(flat) > most:
        flat = np.sort(rng.choice(flat, most, replace=False, shuffle=False))
    return np.unravel_index(flat, usable.shape)


def table_of(columns: Sequence[np.ndarray], cells: Cells) -> np.ndarray:
    """One row per cell. Each column has three axes, of length 1 where it does not vary."""
    table = np.empty((len(columns), len(cells[0])), dtype=np.float32)
    flat: dict[tuple[int, ...], np.ndarray] = {}
    for row, column in zip(table, columns, strict=True):
        if column.shape not in flat:
            flat[column.shape] = np.ravel_multi_index(cells, column.shape, mode="clip")
        row[:] = column.ravel()[flat[column.shape]]
    return table.T


def spaced_rows(start: int, stop: int, most: int, day: int) -> np.ndarray:
    """About ``most`` evenly spaced rows at most, visiting every time of the day and week."""
    return np.arange(start, stop, coprime_stride((stop - start) / max(most, 1), day))


def coprime_stride(at_least: float, day: int) -> int:
    """The shortest stride that does not keep step with a week of ``day`` steps a day."""
    stride = max(1, int(np.ceil(at_least)))
    while np.gcd(stride, 7 * day) > 1:
        stride += 1
    return stride
