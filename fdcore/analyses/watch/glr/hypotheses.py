"""Generalised likelihood ratio test for a step of unknown size and start.

A hypothesis is a direction, a size on a geometric grid, and a start; each size keeps its few
likeliest starts. ``llr = Σ log f(innovation − signature) − log f(innovation)``, with ``f``
Student's t. An alarm is raised when the largest ``llr / threshold`` passes 1.
"""

from typing import Any

import numpy as np

from fdcore.compiled import compiled

from .baseline import FILTERS, clipped
from .innovations import ar_prediction, neg_log_likelihood
from .parameters import Parameters

SIZES, SIZE_RATIO, STARTS = 12, 1.5, 4
RISE, FALL = 0, 1

HYPOTHESIS = np.dtype(
    [
        ("llr", "f8"),  # the log likelihood ratio; at 0 or less the hypothesis is dropped
        ("start", "i8"),
        ("age", "i8"),  # in readings
        ("level", "f8"),  # the station's, before the start
        ("excess", "f8"),  # the weighted mean over that level since the start
        ("weight", "f8"),
        ("normalised_llr", "f8"),  # llr over its threshold
    ]
)


@compiled
def update_hypotheses(
    hypotheses: np.ndarray,
    station: Any,
    row: int,
    error: float,
    error_scale: float,
    innovation: float,
    innovation_scale: float,
    response: np.ndarray,
    params: Parameters,
) -> int:
    """Add a reading to every log likelihood ratio, and return the index of the best hypothesis.

    Each reading also starts a hypothesis of each direction and size, in place of the weakest.
    """
    null_nll, weight = neg_log_likelihood(innovation / innovation_scale, params), 1 / error_scale**2
    max_increment, best = params.max_increment * params.threshold, 0
    for group in range(2 * SIZES):
        direction, first = group // SIZES, group * STARTS
        share = params.min_size * SIZE_RATIO ** (group % SIZES)
        size = share * params.size_unit * station.mean * (1 if direction == RISE else -1)
        _spawn(hypotheses[first : first + STARTS], station, row, len(response))
        for index in range(first, first + STARTS):
            hypothesis = hypotheses[index]
            hypothesis.normalised_llr = 0.0
            if hypothesis.llr <= 0:
                continue
            unit_response = response[hypothesis.age]
            signature = size * (unit_response[FILTERS] - ar_prediction(station, unit_response))
            step_nll = neg_log_likelihood((innovation - signature) / innovation_scale, params)
            hypothesis.llr += min(null_nll - step_nll, max_increment)
            hypothesis.age += 1
            excess = error + station.level - hypothesis.level
            excess = size + clipped(excess - size, abs(size) + params.clip * error_scale)
            hypothesis.weight += weight
            hypothesis.excess += weight / hypothesis.weight * (excess - hypothesis.excess)
            # A return from a dip has the innovations of a rise, but leaves no excess.
            if hypothesis.llr > 0 and hypothesis.excess / size > params.min_excess:
                threshold = _threshold(station, direction, share, row - hypothesis.start, params)
                hypothesis.normalised_llr = hypothesis.llr / threshold
            if hypothesis.normalised_llr > hypotheses[best].normalised_llr:
                best = index
    return best


@compiled
def reset_hypotheses(hypotheses: np.ndarray, station: Any) -> None:
    """Start afresh, once a step is accounted for."""
    for index in range(len(hypotheses)):
        hypotheses[index].llr = 0.0
    for term in range(FILTERS):
        station.filters[term] = 0.0


@compiled
def _spawn(hypotheses: np.ndarray, station: Any, row: int, max_age: int) -> None:
    weakest = 0
    for index in range(STARTS):
        if row - hypotheses[index].start >= max_age:
            hypotheses[index].llr = 0.0
        if hypotheses[index].llr < hypotheses[weakest].llr:
            weakest = index
    new = hypotheses[weakest]
    new.llr, new.start, new.age, new.excess, new.weight = 1e-9, row, 0, 0.0, 0.0
    # The level lags; half of the last day's mean error is taken to be lasting.
    new.level = station.level + 0.5 * station.filters[FILTERS - 2]


@compiled
def _threshold(station: Any, direction: int, share: float, age: int, params: Parameters) -> float:
    """Penalised by size: small steps are mostly demand unless they last; large ones mostly pass."""
    log_ratio = np.log(params.modal_size / share)
    small = params.small_penalty if age < 1.5 * params.day else params.small_penalty_later
    penalty = max(small * log_ratio, params.large_penalty * (-log_ratio - 0.3), 0.0)
    threshold = params.threshold + penalty
    threshold += params.false_alarm_penalty * station.false_alarms[direction]
    return threshold if direction == RISE else threshold * params.fall_factor
