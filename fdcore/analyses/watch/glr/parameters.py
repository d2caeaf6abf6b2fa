"""The detector's constants, and their meaning at a network's step.

They were chosen on the year 2021 of ten Italian districts, with leaks added to it.
"""

import math
from typing import NamedTuple, Self

import pandas as pd

from fdcore.settings.watch import Watch
from fdcore.target import Target

LEARNING_DAYS = 14
_USUAL_FALSE_ALARMS = 0.3
_EVIDENCE = 7.1  # the log likelihood ratio that holds that rate on hourly readings
# The rate falls slowly with the evidence on real, heavy-tailed demand, and fast on normal noise.
# Each slope is the cautious one.
_EVIDENCE_PER_RARER, _EVIDENCE_PER_COMMONER = 2.5, 1.3  # per e-fold in the rate


class Tuning(NamedTuple):
    """Durations are in steps, gains per reading, and sizes are shares of the station's mean."""

    day: int
    hour: float
    threshold: float  # the evidence that raises an event
    relief: float  # how fast a threshold that false alarms have lifted sinks back
    hold: float
    level_gain: float
    size_unit: float = 1.0  # scales every size
    together: bool = True  # whether what the stations share is discounted

    shape_gain: float = 0.06
    spread_gain: float = 0.06  # per day
    clip: float = 3.0  # in mean absolute errors: the most that one reading can teach
    habit: float = 3.0  # in the same units: the least error that can be a new weekly habit
    least_spread: float = 0.003
    holiday_spread: float = 1.5
    gap_spread: float = 1.5
    neighbour_gain: float = 0.04
    shared_limit: float = 4.0  # the network's median counts from this many times its usual size
    tails: float = 2.5  # degrees of freedom of Student's t
    ridge: float = 0.05
    filter_days: float = 45.0

    smallest: float = 0.0325
    likeliest: float = 0.15
    small_cost: float = 8.0  # extra evidence per e-fold below the likeliest size
    small_cost_later: float = 3.0  # the same, once it has lasted two nights
    large_cost: float = 3.0
    fall_cost: float = 1.2  # a factor
    most_per_reading: float = 0.65  # of the threshold, so that one reading never raises an event
    least_excess: float = 0.75  # of the suspected size
    pressure_weight: float = 0.4  # of the threshold

    end_evidence: float = 8.0
    size_days: float = 4.0
    fall_days: float = 5.0  # before a fall, such as a repair, counts as normal
    false_alarm_days: float = 2.0  # an event that is over sooner counts as a false alarm
    false_alarm_cost: float = 0.5

    @classmethod
    def of(cls, target: Target, settings: Watch) -> Self:
        day, hour = target.steps("1D"), pd.Timedelta(hours=1) / target.step
        rarer = math.log(_USUAL_FALSE_ALARMS / settings.false_alarms)
        slope = _EVIDENCE_PER_RARER if rarer > 0 else _EVIDENCE_PER_COMMONER
        # Testing n times as often needs n times the likelihood ratio.
        threshold = _EVIDENCE + slope * rarer + math.log(max(hour, 1))
        return cls(
            day=day,
            hour=hour,
            threshold=max(threshold, _EVIDENCE / 2),
            relief=settings.false_alarms * (target.step / pd.Timedelta(days=30.4)),
            hold=settings.hold / target.step,
            level_gain=1 / (7 * day),
        )
