"""Whitening filter: an innovation is a residual less its autoregressive prediction.

Demand wanders for hours, so errors are not independent, and adding them up would count the same
wandering many times. They are regressed on five filters of their past: the last error, its means
over about 1.5, 5 and 24 hours, and the error at this time on the last days.
"""

from typing import Any

import numpy as np
from scipy.signal import lfilter

from fdcore.compiled import compiled

from .baseline import FILTERS
from .parameters import Parameters

DAY_LAG_GAIN = 0.5
_FILTER_HOURS = (1.5, 5.0, 24.0)
_MAX_AGE_DAYS = 5  # over which a small step can add up


def filter_gains(params: Parameters) -> np.ndarray:
    steps = np.maximum(np.array(_FILTER_HOURS) * params.hour, [1.5, 3, 6])
    return np.append(1.0, 1 - np.exp(-1 / steps))


def step_response(params: Parameters) -> np.ndarray:
    """What a unit step leaves in each filter, and last in the error itself, ``(age, 6)``.

    The error fades as the level takes the step in. A step's signature in the innovations is the
    last column less the weighted others (Willsky & Jones 1976).
    """
    ages = np.arange(max(_MAX_AGE_DAYS * params.day, 12))
    error = (1 - params.level_gain) ** ages
    means = [lfilter([0, gain], [1, gain - 1], error) for gain in filter_gains(params)]
    day_lag = error * (1 - (1 - DAY_LAG_GAIN) ** (ages // params.day))
    return np.column_stack([*means, day_lag, error])


@compiled
def ar_prediction(station: Any, filters: np.ndarray) -> float:
    total = 0.0
    for term in range(FILTERS):
        total += station.ar_weights[term] * filters[term]
    return total


@compiled
def neg_log_likelihood(score: float, params: Parameters) -> float:
    """Minus the log density of Student's t, up to a constant. Heavy tails discount a spike."""
    return (params.t_dof + 1) / 2 * np.log(1 + score * score / params.t_dof)


@compiled
def update_ar_weights(
    station: Any, error: float, innovation: float, scale: float, params: Parameters
) -> None:
    """Robust least squares with forgetting, solved by a Gauss-Seidel sweep at each reading."""
    gain = 1 / (params.filter_days * params.day)
    weight = 1 / (scale**2 + innovation**2 / params.t_dof)
    filters, gram = station.filters, station.gram
    for a in range(FILTERS):
        station.moments[a] += gain * (weight * filters[a] * error - station.moments[a])
        remainder = station.moments[a]
        for b in range(FILTERS):
            gram[a, b] += gain * (weight * filters[a] * filters[b] - gram[a, b])
            if b != a:
                remainder -= gram[a, b] * station.ar_weights[b]
        station.ar_weights[a] = remainder / (gram[a, a] * (1 + params.ridge) + 10 * gain)
    volatility = min(abs(innovation) / scale, 4.0) - 1
    station.volatility += (volatility - station.volatility) / max(params.day, 12)
