"""Pairs of a curve and its successor, and the historical matrix that chooses among them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fdcore.errors import InputError, TooLittleData

from .sample import as_curves

SHAPES = ("rising", "falling", "flat", "turning", "other")


def cut_pairs(
    series: np.ndarray, points: int, stride: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Consecutive curves and their successors, oldest first, less the pairs with gaps.

    Parameters
    ----------
    series : one station's values, with NaN in gaps
    points : the length of a curve
    stride : the steps between the starts of pairs; by default ``points``

    >>> cut_pairs(np.arange(6.0), 2)[1]
    array([[2., 3.],
           [4., 5.]])
    """
    series, stride = np.asarray(series, dtype=float), points if stride is None else stride
    if series.ndim != 1 or points < 1 or stride < 1:
        raise InputError("pairs are cut from one series, with points and a stride of 1 or more")
    if len(series) < 2 * points:
        raise TooLittleData(f"a pair needs {2 * points} steps, and the series has {len(series)}")
    pairs = sliding_window_view(series, 2 * points)[::stride]
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    return pairs[:, :points], pairs[:, points:]


def shapes_of(curves: np.ndarray, tolerance: float | None = None) -> np.ndarray:
    """Each curve's place in ``SHAPES``.

    A curve is flat if its range is within ``tolerance``, by default the sample's median range.
    The others go by the directions of their moves: only up, only down, one turn, or more.
    Moves under a tenth of the curve's range are passed over.

    >>> curves = [[0, 2, 4, 6], [6, 4, 4, 0], [1, 1, 2, 1], [0, 5, 6, 1], [0, 5, 0, 5]]
    >>> [SHAPES[shape] for shape in shapes_of(curves, tolerance=1)]
    ['rising', 'falling', 'flat', 'turning', 'other']
    """
    curves = as_curves(curves)
    # Long curves are classified by the means of six parts, or noise would make them all "other".
    parts = np.array_split(curves, min(curves.shape[1], 6), axis=1)
    outline = np.column_stack([part.mean(axis=1) for part in parts])
    ranges = np.ptp(outline, axis=1)
    heading, turns = np.zeros(len(curves)), np.zeros(len(curves))
    for move in np.diff(outline).T:
        direction = np.sign(move) * (np.abs(move) > ranges / 10)
        turns += direction * heading < 0
        heading = np.where(direction != 0, direction, heading)
    flat = ranges <= (np.median(ranges) if tolerance is None else tolerance)
    rising, falling, level, turning, other = range(len(SHAPES))
    cases = [flat, turns > 1, turns == 1, heading > 0]
    return np.select(cases, [level, other, turning, rising], falling)


def historical_matrix(
    successors: np.ndarray, size: int = 1500, tolerance: float | None = None
) -> np.ndarray:
    """Historical matrix (Fernández de Castro, Guillas & González Manteiga 2003): the rows to keep.

    A new pair replaces the oldest of its shape, so that calm spells do not drown rare episodes.

    Parameters
    ----------
    successors : ``(pair, point)``, oldest first
    size : the most pairs to keep, a fifth for each shape of successor
    tolerance : the range within which a curve is flat; by default the median range
    """
    if size < len(SHAPES):
        raise InputError(f"the historical matrix needs a size of {len(SHAPES)} or more, not {size}")
    shapes, places = shapes_of(successors, tolerance), size // len(SHAPES)
    kept = [np.flatnonzero(shapes == shape)[-places:] for shape in range(len(SHAPES))]
    return np.sort(np.concatenate(kept))
