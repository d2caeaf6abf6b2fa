"""The part of an error that the errors before it did not foretell.

Demand wanders for hours, so errors are not independent, and adding them up would count the same
wandering many times. They are regressed on five filters of their past: the last error, its means
over about 1.5, 5 and 24 hours, and the error at this time on the last days.
"""

from typing import Any

import numpy as np
from scipy.signal import lfilter

from fdcore.compiled import compiled

from .baseline import FILTERS
from .parameters import Tuning

ECHO_GAIN = 0.5
_FILTER_HOURS = (1.5, 5.0, 24.0)
_LONGEST_DAYS = 5  # over which a small step can add up


def filter_gains(tuning: Tuning) -> np.ndarray:
    steps = np.maximum(np.array(_FILTER_HOURS) * tuning.hour, [1.5, 3, 6])
    return np.append(1.0, 1 - np.exp(-1 / steps))


def step_response(tuning: Tuning) -> np.ndarray:
    """What a unit step leaves in each filter, and last in the error itself, ``(age, 6)``.

    The error fades as the level takes the step in. The surprise that a step causes is the last
    column less the weighted others (Willsky & Jones 1976).
    """
    ages = np.arange(max(_LONGEST_DAYS * tuning.day, 12))
    error = (1 - tuning.level_gain) ** ages
    means = [lfilter([0, gain], [1, gain - 1], error) for gain in filter_gains(tuning)]
    echo = error * (1 - (1 - ECHO_GAIN) ** (ages // tuning.day))
    return np.column_stack([*means, echo, error])


@compiled
def foretold(station: Any, filters: np.ndarray) -> float:
    total = 0.0
    for term in range(FILTERS):
        total += station.weights[term] * filters[term]
    return total


@compiled
def misfit(score: float, tuning: Tuning) -> float:
    """Minus the log density of Student's t, but for a constant. A spike cannot outvote the rest."""
    return (tuning.tails + 1) / 2 * np.log(1 + score * score / tuning.tails)


@compiled
def learn_weights(
    station: Any, error: float, surprise: float, noise: float, tuning: Tuning
) -> None:
    """Robust least squares with forgetting, solved by a Gauss-Seidel sweep at each reading."""
    gain = 1 / (tuning.filter_days * tuning.day)
    trust = 1 / (noise**2 + surprise**2 / tuning.tails)
    filters, gram = station.filters, station.gram
    for a in range(FILTERS):
        station.moments[a] += gain * (trust * filters[a] * error - station.moments[a])
        left = station.moments[a]
        for b in range(FILTERS):
            gram[a, b] += gain * (trust * filters[a] * filters[b] - gram[a, b])
            if b != a:
                left -= gram[a, b] * station.weights[b]
        station.weights[a] = left / (gram[a, a] * (1 + tuning.ridge) + 10 * gain)
    unrest = min(abs(surprise) / noise, 4.0) - 1
    station.unrest += (unrest - station.unrest) / max(tuning.day, 12)
