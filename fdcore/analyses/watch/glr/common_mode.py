"""Common-mode removal: what the stations do together, as on a hot day, is no leak in any."""

import numpy as np

from fdcore.compiled import compiled

from .parameters import Parameters


@compiled
def median_common_mode(changes: np.ndarray, state: np.ndarray, params: Parameters) -> float:
    """The median of the stations' relative changes, shrunk by the non-negative garrote.

    It is 0 unless far above its mean magnitude. Of two middle values the one nearer zero counts, so
    half of the stations are not enough. ``state`` holds the number of medians, and that magnitude.
    """
    count = len(changes)
    if count < 2:
        return 0.0
    _sort(changes)
    median = max(changes[(count - 1) // 2], 0.0) + min(changes[count // 2], 0.0)
    magnitude, limit = abs(median), params.common_mode_limit * state[1]
    state[0] += 1
    clamped = min(magnitude, limit + 1e-3) if state[0] > params.day else magnitude
    state[1] += max(1 / state[0], 1 / (21 * params.day)) * (clamped - state[1])
    return median * (1 - (limit / magnitude) ** 2) if magnitude > limit else 0.0


@compiled
def neighbour_prediction(
    weights: np.ndarray, scores: np.ndarray, station: int, params: Parameters
) -> float:
    """Normalised least mean squares (NLMS) prediction of a standardised residual from the others'.

    Updates ``weights``. Districts of gardens move together, and so do those of offices.
    """
    predicted, energy = 0.0, float(len(scores))
    for other in range(len(scores)):
        predicted += weights[other] * scores[other]
        energy += scores[other] ** 2
    rate = params.neighbour_gain / max(params.hour, 1.0) ** 0.5
    gain = rate * (scores[station] - predicted) / energy
    for other in range(len(scores)):
        if other != station:
            weights[other] += gain * scores[other]
    return predicted


@compiled
def _sort(values: np.ndarray) -> None:
    """Insertion sort: numba takes seconds to compile its own, and the NLMS costs n² anyway."""
    for index in range(1, len(values)):
        value = values[index]
        while index > 0 and values[index - 1] > value:
            values[index] = values[index - 1]
            index -= 1
        values[index] = value
