"""Robust additive Holt-Winters baseline: a level, and a seasonal table for the week.

``baseline = level + any_day[slot] + kind_of_day[slot] + weekday[slot]``, each term updated by
exponential smoothing of clipped residuals. Also the residuals' scale at each hour of the day.
"""

from typing import Any

import numpy as np

from fdcore.compiled import compiled

from .parameters import LEARNING_DAYS, Parameters

HOURS = 24
# The seasonal table has a column for each step of the day. Its rows are the profile of any day, the
# offsets of three kinds of day and of seven weekdays, each weekday's residual last week, and the
# smoothed residual of the last days.
ANY_DAY, KINDS, WEEKDAYS, LAST_WEEK, DAY_LAG, ROWS = 0, 1, 4, 11, 18, 19
# Scales are kept of the residual less the common mode, less the neighbours too, and whitened.
RESIDUAL, IDIOSYNCRATIC, INNOVATION = 0, 1, 2
FILTERS = 5

STATION = np.dtype(
    [
        ("n_readings", "i8"),
        ("n_days", "i8"),  # that have had a reading
        ("last_row", "i8"),  # the row of the newest reading
        ("mean", "f8"),  # of the absolute readings: the unit of step sizes
        ("level", "f8"),
        ("level_count", "i8"),
        ("drift", "f8"),  # the last day's mean residual, kept out of the seasonal table
        ("scales", "f8", (3, HOURS)),
        ("scale_counts", "i8", (HOURS,)),
        ("last_value", "f8"),
        ("repeats", "i8"),
        ("repeat_rate", "f8"),
        ("filters", "f8", (FILTERS,)),
        ("ar_weights", "f8", (FILTERS,)),
        ("moments", "f8", (FILTERS,)),
        ("gram", "f8", (FILTERS, FILTERS)),
        ("volatility", "f8"),  # the last day's mean |innovation| / scale, less 1
        ("false_alarms", "f8", (2,)),  # rises and falls, beyond the stated rate
    ]
)

_STALE_DAYS = 7
_MIN_REPEAT_PROBABILITY = 1e-3


@compiled
def clipped(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@compiled
def expected(station: Any, seasonal: np.ndarray, slot: int, weekday: int) -> float:
    kind = KINDS + max(weekday - 4, 0)
    profile = seasonal[ANY_DAY, slot] + seasonal[kind, slot] + seasonal[WEEKDAYS + weekday, slot]
    return station.level + profile


@compiled
def hourly_scale(station: Any, error: int, hour: int, params: Parameters) -> float:
    """The mean absolute error at this hour, smoothed with the hours beside it."""
    hours, scales = min(HOURS, params.day), station.scales[error]
    adjacent = scales[(hour + 1) % hours] + scales[(hour + hours - 1) % hours]
    floor = params.min_scale * params.size_unit * station.mean + 1e-12
    return max(0.7 * scales[hour] + 0.15 * adjacent, floor)


@compiled
def is_dead(station: Any, value: float, baseline: float, scale: float) -> bool:
    """Whether the meter has dropped to zero, or repeats itself more than it ever does."""
    repeated = station.n_readings > 0 and value == station.last_value
    station.repeats = station.repeats + 1 if repeated else 0
    station.last_value = value
    if is_warmed_up(station):
        if value == 0 and abs(baseline) > 4 * scale:
            return True
        if repeated and station.repeat_rate**station.repeats < _MIN_REPEAT_PROBABILITY:
            return True
    gain = max(1 / (station.n_readings + 1), 1e-3)
    station.repeat_rate += gain * (repeated - station.repeat_rate)
    return False


@compiled
def is_warmed_up(station: Any) -> bool:
    return station.n_days > 3


@compiled
def is_trained(station: Any, params: Parameters) -> bool:
    known = station.n_days > LEARNING_DAYS and station.mean > 0
    return known and 2 * station.level_count > params.day


@compiled
def count_reading(station: Any, value: float, row: int, params: Parameters) -> None:
    """Count a reading. After a long silence the old level says little, so it is learned anew."""
    if station.n_readings == 0 or row // params.day > station.last_row // params.day:
        station.n_days += 1
    if row - station.last_row > _STALE_DAYS * params.day:
        station.level_count = 0
    station.n_readings += 1
    station.last_row = row
    size = abs(value)
    if is_warmed_up(station) and station.mean > 0:
        size = min(size, 10 * station.mean)
    station.mean += max(1 / station.n_readings, 1 / (30 * params.day)) * (size - station.mean)


@compiled
def update_level(
    station: Any, error: float, bound: float, frozen: bool, params: Parameters
) -> None:
    """While an event is open the level is ``frozen``, so that a leak does not become normal."""
    station.level_count += 1
    if station.level_count <= params.day:
        station.level += error / station.level_count
    elif not frozen:
        station.level += max(1 / station.level_count, params.level_gain) * clipped(error, bound)


@compiled
def update_seasonal(
    station: Any,
    seasonal: np.ndarray,
    counts: np.ndarray,
    slot: int,
    weekday: int,
    error: float,
    params: Parameters,
) -> None:
    """Each finer row smooths what the coarser ones leave, shrunk to 0 while it has few counts."""
    station.drift += (error - station.drift) / max(params.day, 4)
    if station.n_days > 7:
        error -= station.drift
    kind = KINDS + max(weekday - 4, 0)
    for row, prior_count in ((np.int64(ANY_DAY), 0.0), (kind, 0.5), (WEEKDAYS + weekday, 3.0)):
        counts[row, slot] += 1
        update = max(1 / (counts[row, slot] + prior_count), params.seasonal_gain) * error
        seasonal[row, slot] += update
        error -= update


@compiled
def update_recurrence(
    seasonal: np.ndarray, slot: int, weekday: int, error: float, floor: float
) -> None:
    """A large residual at the same time of two weeks running joins the seasonal table at once.

    Else a factory's new Friday shift would raise an event every Friday for months.
    """
    last_week = seasonal[LAST_WEEK + weekday, slot]
    recurring = max(min(error, last_week), 0.0) + min(max(error, last_week), 0.0)
    if abs(recurring) > floor:
        seasonal[WEEKDAYS + weekday, slot] += recurring
        error -= recurring
    seasonal[LAST_WEEK + weekday, slot] = error


@compiled
def update_scales(
    station: Any, hour: int, errors: tuple[float, float, float], params: Parameters
) -> None:
    station.scale_counts[hour] += 1
    count, per_day = station.scale_counts[hour], max(params.hour, 1.0)
    gain = max(1 / count, params.scale_gain / per_day)
    for error in range(3):
        size = abs(errors[error])
        if count > 5 * per_day:
            size = min(size, 4 * hourly_scale(station, error, hour, params))
        station.scales[error, hour] += gain * (size - station.scales[error, hour])
