"""The steps that may have begun: for each size on a ladder, up and down, a few likely starts."""

from typing import Any

import numpy as np

from fdcore.compiled import compiled

from .baseline import FILTERS, clipped
from .innovations import foretold, misfit
from .parameters import Tuning

RUNGS, RUNG_RATIO, STARTS = 12, 1.5, 4
RISE, FALL = 0, 1

SUSPECT = np.dtype(
    [
        ("evidence", "f8"),  # the log likelihood ratio; at 0 or less the suspect is dropped
        ("start", "i8"),
        ("age", "i8"),  # in readings
        ("level", "f8"),  # the station's, before the start
        ("excess", "f8"),  # the weighted mean over that level since the start
        ("weight", "f8"),
        ("case", "f8"),  # the evidence as a share of what it takes
    ]
)


@compiled
def weigh(
    suspects: np.ndarray,
    station: Any,
    row: int,
    error: float,
    error_noise: float,
    surprise: float,
    surprise_noise: float,
    response: np.ndarray,
    tuning: Tuning,
) -> int:
    """Add a reading to the suspects of one direction and size after another.

    Each new reading starts a suspect in place of the weakest. Returns the place of the suspect
    with the strongest case.
    """
    as_usual, weight = misfit(surprise / surprise_noise, tuning), 1 / error_noise**2
    most, strongest = tuning.most_per_reading * tuning.threshold, 0
    for group in range(2 * RUNGS):
        direction, first = group // RUNGS, group * STARTS
        share = tuning.smallest * RUNG_RATIO ** (group % RUNGS)
        size = share * tuning.size_unit * station.mean * (1 if direction == RISE else -1)
        _start(suspects[first : first + STARTS], station, row, len(response))
        for place in range(first, first + STARTS):
            suspect = suspects[place]
            suspect.case = 0.0
            if suspect.evidence <= 0:
                continue
            trace = response[suspect.age]
            caused = size * (trace[FILTERS] - foretold(station, trace))
            gained = as_usual - misfit((surprise - caused) / surprise_noise, tuning)
            suspect.evidence += min(gained, most)
            suspect.age += 1
            excess = error + station.level - suspect.level
            excess = size + clipped(excess - size, abs(size) + tuning.clip * error_noise)
            suspect.weight += weight
            suspect.excess += weight / suspect.weight * (excess - suspect.excess)
            # A return from a dip surprises as much as a rise, but leaves no excess.
            if suspect.evidence > 0 and suspect.excess / size > tuning.least_excess:
                needed = _needed(station, direction, share, row - suspect.start, tuning)
                suspect.case = suspect.evidence / needed
            if suspect.case > suspects[strongest].case:
                strongest = place
    return strongest


@compiled
def dismiss(suspects: np.ndarray, station: Any) -> None:
    """Start afresh, once a step is accounted for."""
    for place in range(len(suspects)):
        suspects[place].evidence = 0.0
    for term in range(FILTERS):
        station.filters[term] = 0.0


@compiled
def _start(suspects: np.ndarray, station: Any, row: int, oldest: int) -> None:
    weakest = 0
    for place in range(STARTS):
        if row - suspects[place].start >= oldest:
            suspects[place].evidence = 0.0
        if suspects[place].evidence < suspects[weakest].evidence:
            weakest = place
    new = suspects[weakest]
    new.evidence, new.start, new.age, new.excess, new.weight = 1e-9, row, 0, 0.0, 0.0
    # The level lags; half of the last day's mean error is taken to be lasting.
    new.level = station.level + 0.5 * station.filters[FILTERS - 2]


@compiled
def _needed(station: Any, direction: int, share: float, lasted: int, tuning: Tuning) -> float:
    """Small steps are mostly demand unless they last, and very large ones mostly pass."""
    smaller = np.log(tuning.likeliest / share)
    small_cost = tuning.small_cost if lasted < 1.5 * tuning.day else tuning.small_cost_later
    needed = tuning.threshold + max(small_cost * smaller, tuning.large_cost * (-smaller - 0.3), 0.0)
    needed += tuning.false_alarm_cost * station.false_alarms[direction]
    return needed if direction == RISE else needed * tuning.fall_cost
