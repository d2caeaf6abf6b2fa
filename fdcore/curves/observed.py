"""Curves as they were read: at uneven times, with gaps, perhaps each at times of its own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fdcore.errors import InputError

from .sample import as_curves


class Alike(NamedTuple):
    """Curves that were read at the same times with the same weights, and so share a smoother."""

    rows: np.ndarray
    times: np.ndarray  # rising
    weights: np.ndarray
    values: np.ndarray  # (curve, time), without gaps


def read_alike(
    times: np.ndarray, curves: np.ndarray, weights: np.ndarray | None = None
) -> Iterator[Alike]:
    """``times`` and ``weights`` are ``(point,)`` or ``(curve, point)``. NaN marks a gap."""
    curves = as_curves(curves, gaps=True)
    try:
        times = np.broadcast_to(np.asarray(times, dtype=float), curves.shape)
        weights = np.broadcast_to(1.0 if weights is None else np.asarray(weights), curves.shape)
    except ValueError:
        raise InputError(
            f"times and weights need one entry per point of the curves, {curves.shape}"
        ) from None
    if (weights < 0).any():
        raise InputError("weights cannot be negative; 0 leaves a reading out")
    seen = np.isfinite(curves) & np.isfinite(times) & (weights > 0)
    if not seen.any(axis=1).all():
        raise InputError(f"curve {seen.any(axis=1).argmin()} has no value with a time and a weight")
    groups: dict[bytes, list[int]] = {}
    for row, design in enumerate(np.where(np.tile(seen, 2), np.hstack([times, weights]), 0)):
        groups.setdefault(design.tobytes(), []).append(row)
    for rows in map(np.array, groups.values()):
        first = rows[0]
        points = np.flatnonzero(seen[first])
        points = points[np.argsort(times[first, points], kind="stable")]
        yield Alike(
            rows, times[first, points], weights[first, points], curves[np.ix_(rows, points)]
        )
