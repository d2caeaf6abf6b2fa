"""Rolling quantiles of the week before each day, against which the tests measure a value.

Days are blocks of steps at fixed places on the time axis, so a result is causal and is the same
wherever the array starts.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

WEEK = 7  # blocks
_MIN_VALUES = 24  # values in the week, to have quantiles


def weekly_quantiles(blocks: np.ndarray, levels: tuple[float, ...]) -> list[np.ndarray]:
    """Quantiles ``(block, 1, station)`` of the week before, from ``(block, step, station)``."""
    n_blocks, size, stations = blocks.shape
    series = np.full((stations, (n_blocks + WEEK) * size), np.nan, dtype=np.float32)
    series[:, WEEK * size :] = blocks.reshape(-1, stations).T
    weeks = np.sort(sliding_window_view(series[:, :-1], WEEK * size, axis=1)[:, ::size], axis=2)
    n_valid = weekly_count(np.isfinite(blocks)).transpose(2, 0, 1)
    quantiles = (
        np.take_along_axis(weeks, np.rint(level * (n_valid - 1)).astype(int), axis=2)
        for level in levels
    )
    return [np.where(n_valid >= _MIN_VALUES, q, np.nan).transpose(1, 2, 0) for q in quantiles]


def weekly_count(mask: np.ndarray) -> np.ndarray:
    """How many steps are set in the week before each block, ``(block, 1, station)``."""
    totals = np.pad(mask.sum(axis=1, keepdims=True), [(WEEK + 1, 0), (0, 0), (0, 0)]).cumsum(0)
    return totals[WEEK:-1] - totals[: -WEEK - 1]


def range_excess(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """How far outside ``[low, high]``, in widths of it: negative below, NaN if it has no width."""
    width = np.where(high > low, high - low, np.nan)
    return (values - np.clip(values, low, high)) / width
