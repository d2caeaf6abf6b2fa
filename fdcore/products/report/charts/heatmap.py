"""A heatmap with a row per station and a column per time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .colours import as_png

MAX_NAMED = 48
MAX_COLUMNS = 336
_MAX_LINES = 300


@dataclass(frozen=True)
class Heatmap:
    names: list[str]  # none if there are too many to read
    notes: list[str]  # after each row
    lines: int
    image: str
    ticks: list[tuple[float, str]]  # from 0 at the left edge to 1 at the right
    fine: bool  # more columns than a phone has pixels: they must be smoothed, or some are lost


def heatmaps(
    shades: np.ndarray,
    palette: Sequence[str],
    names: Sequence[str],
    notes: Sequence[str],
    ticks: list[tuple[float, str]],
) -> list[Heatmap]:
    """Rows ``(station, column)``, worst first. Of many, the first by name and then all unnamed."""
    few = len(shades) if len(shades) <= MAX_NAMED else MAX_NAMED // 2
    fine = shades.shape[1] > MAX_COLUMNS / 3
    rows = shades[:few].repeat(8 if fine else 1, axis=0)  # so that smoothing keeps them apart
    named = Heatmap(list(names[:few]), list(notes[:few]), few, as_png(rows, palette), ticks, fine)
    if few == len(shades):
        return [named]
    sample = shades[:: -(-len(shades) // _MAX_LINES)]
    return [named, Heatmap([], [], len(sample), as_png(sample, palette), ticks, fine)]


def shares_by_column(cells: np.ndarray) -> np.ndarray:
    """Booleans on ``(station, time)`` as the share that is true in each column of pixels."""
    edges = np.unique(np.linspace(0, cells.shape[1], MAX_COLUMNS + 1).astype(int))
    return np.add.reduceat(cells, edges[:-1], axis=1, dtype=np.int32) / np.diff(edges)
