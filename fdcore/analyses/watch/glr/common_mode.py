"""What the stations do together, as on a hot day, which is no leak in any of them."""

import numpy as np

from fdcore.compiled import compiled

from .parameters import Tuning


@compiled
def shared_change(changes: np.ndarray, memory: np.ndarray, tuning: Tuning) -> float:
    """The median of the stations' relative changes, when it is far larger than usual; else 0.

    Of two middle values the one nearer zero counts, so half of the stations are not enough.
    ``memory`` holds how many medians there have been, and their mean absolute size.
    """
    count = len(changes)
    if count < 2:
        return 0.0
    _sort(changes)
    median = max(changes[(count - 1) // 2], 0.0) + min(changes[count // 2], 0.0)
    size, limit = abs(median), tuning.shared_limit * memory[1]
    memory[0] += 1
    taught = min(size, limit + 1e-3) if memory[0] > tuning.day else size
    memory[1] += max(1 / memory[0], 1 / (21 * tuning.day)) * (taught - memory[1])
    return median * (1 - (limit / size) ** 2) if size > limit else 0.0


@compiled
def told_by_others(ties: np.ndarray, scores: np.ndarray, station: int, tuning: Tuning) -> float:
    """A station's standardised error as the others' foretell it. Learns its ``ties`` to them.

    Normalised least mean squares: districts of gardens move together, and so do those of offices.
    """
    told, energy = 0.0, float(len(scores))
    for other in range(len(scores)):
        told += ties[other] * scores[other]
        energy += scores[other] ** 2
    gain = tuning.neighbour_gain / max(tuning.hour, 1.0) ** 0.5 * (scores[station] - told) / energy
    for other in range(len(scores)):
        if other != station:
            ties[other] += gain * scores[other]
    return told


@compiled
def _sort(values: np.ndarray) -> None:
    """Insertion sort: numba takes seconds to compile its own, and the ties cost n² anyway."""
    for place in range(1, len(values)):
        value = values[place]
        while place > 0 and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value
