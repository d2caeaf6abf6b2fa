"""The detector's constants, and their meaning at a network's step.

They were chosen on the year 2021 of ten Italian districts, with leaks added to it.
"""

import math
from typing import NamedTuple, Self

import pandas as pd

from fdcore.settings.watch import Watch
from fdcore.target import Target

LEARNING_DAYS = 14
_REFERENCE_RATE = 0.3
_REFERENCE_LLR = 7.1  # the log likelihood ratio that holds that rate on hourly readings
# The rate falls slowly with the threshold on real, heavy-tailed demand, and fast on normal noise.
# Each slope is the cautious one.
_SLOPE_IF_RARER, _SLOPE_IF_COMMONER = 2.5, 1.3  # per e-fold in the rate


class Parameters(NamedTuple):
    """Durations are in steps, gains per reading, and sizes are shares of the station's mean."""

    day: int  # in steps
    hour: float
    threshold: float  # the log likelihood ratio that raises an event
    false_alarm_decay: float  # per step, of the count that lifts the threshold
    hold: float
    level_gain: float
    size_unit: float = 1.0  # scales every size
    common_mode: bool = True  # whether what the stations share is removed

    seasonal_gain: float = 0.06
    scale_gain: float = 0.06  # per day
    clip: float = 3.0  # in mean absolute errors: the bound on a residual in an update
    recurrence: float = 3.0  # in the same units: the least residual that can recur weekly
    min_scale: float = 0.003
    holiday_inflation: float = 1.5
    gap_inflation: float = 1.5
    neighbour_gain: float = 0.04
    common_mode_limit: float = 4.0  # the median counts from this many times its mean magnitude
    t_dof: float = 2.5  # degrees of freedom of Student's t
    ridge: float = 0.05
    filter_days: float = 45.0

    min_size: float = 0.0325
    modal_size: float = 0.15
    small_penalty: float = 8.0  # added to the threshold per e-fold below the modal size
    small_penalty_later: float = 3.0  # the same, once it has lasted two nights
    large_penalty: float = 3.0
    fall_factor: float = 1.2  # on the threshold
    max_increment: float = 0.65  # of the threshold, so that one reading never raises an event
    min_excess: float = 0.75  # of the hypothesis's size
    pressure_weight: float = 0.4  # of the threshold

    cusum_threshold: float = 8.0
    size_days: float = 4.0
    fall_days: float = 5.0  # before a fall, such as a repair, counts as normal
    false_alarm_days: float = 2.0  # an event that is over sooner counts as a false alarm
    false_alarm_penalty: float = 0.5

    @classmethod
    def of(cls, target: Target, settings: Watch) -> Self:
        day, hour = target.steps("1D"), pd.Timedelta(hours=1) / target.step
        log_rarity = math.log(_REFERENCE_RATE / settings.false_alarms)
        slope = _SLOPE_IF_RARER if log_rarity > 0 else _SLOPE_IF_COMMONER
        # Testing n times as often needs n times the likelihood ratio.
        threshold = _REFERENCE_LLR + slope * log_rarity + math.log(max(hour, 1))
        return cls(
            day=day,
            hour=hour,
            threshold=max(threshold, _REFERENCE_LLR / 2),
            false_alarm_decay=settings.false_alarms * (target.step / pd.Timedelta(days=30.4)),
            hold=settings.hold / target.step,
            level_gain=1 / (7 * day),
        )
