"""What is usual at each station, from the week before each day.

Days are blocks of steps at fixed places on the time axis, so a result rests on the past alone and
is the same wherever the array starts.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

WEEK = 7  # blocks
_FEWEST = 24  # values in the week, to say anything


def usual_range(blocks: np.ndarray, levels: tuple[float, ...] = (0.02, 0.98)) -> list[np.ndarray]:
    """Quantiles ``(block, 1, station)`` of the week before, from ``(block, step, station)``."""
    count, size, stations = blocks.shape
    series = np.full((stations, (count + WEEK) * size), np.nan, dtype=np.float32)
    series[:, WEEK * size :] = blocks.reshape(-1, stations).T
    weeks = np.sort(sliding_window_view(series[:, :-1], WEEK * size, axis=1)[:, ::size], axis=2)
    known = sum_of_week(np.isfinite(blocks)).transpose(2, 0, 1)
    quantiles = (
        np.take_along_axis(weeks, np.rint(level * (known - 1)).astype(int), axis=2)
        for level in levels
    )
    return [np.where(known >= _FEWEST, q, np.nan).transpose(1, 2, 0) for q in quantiles]


def sum_of_week(marks: np.ndarray) -> np.ndarray:
    """How many steps are marked in the week before each block, ``(block, 1, station)``."""
    totals = np.pad(marks.sum(axis=1, keepdims=True), [(WEEK + 1, 0), (0, 0), (0, 0)]).cumsum(0)
    return totals[WEEK:-1] - totals[: -WEEK - 1]


def beyond(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """How far outside ``[low, high]``, in widths of it: negative below, NaN if it has no width."""
    width = np.where(high > low, high - low, np.nan)
    return (values - np.clip(values, low, high)) / width
