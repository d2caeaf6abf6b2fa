"""What a station should read: a level and a weekly shape, both by exponential smoothing."""

from typing import Any

import numpy as np

from fdcore.compiled import compiled

from .parameters import LEARNING_DAYS, Tuning

HOURS = 24
# A station's table has a column for each step of the day. Its rows are the shape of any day, what
# three kinds of day and seven weekdays add to it, each weekday's error last week, and the error at
# that time on the last days.
ANY_DAY, KINDS, WEEKDAYS, LAST_WEEK, ECHO, ROWS = 0, 1, 4, 11, 18, 19
# The errors whose mean absolute size is kept for each hour of the day.
OWN, UNSHARED, SURPRISE = 0, 1, 2
FILTERS = 5

STATION = np.dtype(
    [
        ("readings", "i8"),
        ("days", "i8"),  # that have had a reading
        ("newest", "i8"),  # the row of the newest reading
        ("mean", "f8"),  # of the absolute readings: what sizes are shares of
        ("level", "f8"),
        ("level_readings", "i8"),
        ("drift", "f8"),  # the last day's mean error, which is not the shape's to learn
        ("spreads", "f8", (3, HOURS)),
        ("spread_readings", "i8", (HOURS,)),
        ("last", "f8"),
        ("repeats", "i8"),
        ("repeat_rate", "f8"),
        ("filters", "f8", (FILTERS,)),
        ("weights", "f8", (FILTERS,)),
        ("moments", "f8", (FILTERS,)),
        ("gram", "f8", (FILTERS, FILTERS)),
        ("unrest", "f8"),  # the last day's surprises against their usual size, less 1
        ("false_alarms", "f8", (2,)),  # rises and falls, beyond the stated rate
    ]
)

_STALE_DAYS = 7
_TOO_UNLIKELY = 1e-3


@compiled
def clipped(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@compiled
def expected(station: Any, table: np.ndarray, slot: int, weekday: int) -> float:
    kind = KINDS + max(weekday - 4, 0)
    shape = table[ANY_DAY, slot] + table[kind, slot] + table[WEEKDAYS + weekday, slot]
    return station.level + shape


@compiled
def spread(station: Any, error: int, hour: int, tuning: Tuning) -> float:
    """The mean absolute error at this hour, smoothed with the hours beside it."""
    hours, spreads = min(HOURS, tuning.day), station.spreads[error]
    beside = spreads[(hour + 1) % hours] + spreads[(hour + hours - 1) % hours]
    least = tuning.least_spread * tuning.size_unit * station.mean + 1e-12
    return max(0.7 * spreads[hour] + 0.15 * beside, least)


@compiled
def is_dead(station: Any, value: float, usual: float, noise: float) -> bool:
    """Whether the meter has dropped to zero, or repeats itself more than it ever does."""
    repeated = station.readings > 0 and value == station.last
    station.repeats = station.repeats + 1 if repeated else 0
    station.last = value
    if is_settled(station):
        if value == 0 and abs(usual) > 4 * noise:
            return True
        if repeated and station.repeat_rate**station.repeats < _TOO_UNLIKELY:
            return True
    gain = max(1 / (station.readings + 1), 1e-3)
    station.repeat_rate += gain * (repeated - station.repeat_rate)
    return False


@compiled
def is_settled(station: Any) -> bool:
    return station.days > 3


@compiled
def is_learned(station: Any, tuning: Tuning) -> bool:
    known = station.days > LEARNING_DAYS and station.mean > 0
    return known and 2 * station.level_readings > tuning.day


@compiled
def arrive(station: Any, value: float, row: int, tuning: Tuning) -> None:
    """Count a reading. After a long silence the old level says little, so it is learned anew."""
    if station.readings == 0 or row // tuning.day > station.newest // tuning.day:
        station.days += 1
    if row - station.newest > _STALE_DAYS * tuning.day:
        station.level_readings = 0
    station.readings += 1
    station.newest = row
    size = abs(value)
    if is_settled(station) and station.mean > 0:
        size = min(size, 10 * station.mean)
    station.mean += max(1 / station.readings, 1 / (30 * tuning.day)) * (size - station.mean)


@compiled
def learn_level(station: Any, error: float, bound: float, held: bool, tuning: Tuning) -> None:
    """While an event is open the level is ``held``, so that a leak does not become normal."""
    station.level_readings += 1
    if station.level_readings <= tuning.day:
        station.level += error / station.level_readings
    elif not held:
        station.level += max(1 / station.level_readings, tuning.level_gain) * clipped(error, bound)


@compiled
def learn_shape(
    station: Any,
    table: np.ndarray,
    counts: np.ndarray,
    slot: int,
    weekday: int,
    error: float,
    tuning: Tuning,
) -> None:
    """Each finer row learns from what the coarser ones leave, and at first more warily."""
    station.drift += (error - station.drift) / max(tuning.day, 4)
    if station.days > 7:
        error -= station.drift
    kind = KINDS + max(weekday - 4, 0)
    for row, wariness in ((np.int64(ANY_DAY), 0.0), (kind, 0.5), (WEEKDAYS + weekday, 3.0)):
        counts[row, slot] += 1
        taken = max(1 / (counts[row, slot] + wariness), tuning.shape_gain) * error
        table[row, slot] += taken
        error -= taken


@compiled
def learn_habit(table: np.ndarray, slot: int, weekday: int, error: float, least: float) -> None:
    """A large error at the same time of two weeks running is a new habit, and is learned at once.

    Else a factory's new Friday shift would raise an event every Friday for months.
    """
    before = table[LAST_WEEK + weekday, slot]
    both = max(min(error, before), 0.0) + min(max(error, before), 0.0)
    if abs(both) > least:
        table[WEEKDAYS + weekday, slot] += both
        error -= both
    table[LAST_WEEK + weekday, slot] = error


@compiled
def learn_spreads(
    station: Any, hour: int, errors: tuple[float, float, float], tuning: Tuning
) -> None:
    station.spread_readings[hour] += 1
    count, each_day = station.spread_readings[hour], max(tuning.hour, 1.0)
    gain = max(1 / count, tuning.spread_gain / each_day)
    for error in range(3):
        size = abs(errors[error])
        if count > 5 * each_day:
            size = min(size, 4 * spread(station, error, hour, tuning))
        station.spreads[error, hour] += gain * (size - station.spreads[error, hour])
