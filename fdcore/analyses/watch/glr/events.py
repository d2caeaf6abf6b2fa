"""A station's open events. Their sizes are subtracted from its readings before the test.

So a second leak is seen on top of a first, and a step that only undoes an earlier one ends that
one and raises nothing: a repair is no event, nor is the return of a supply that was cut.
"""

from typing import Any

import numpy as np

from fdcore.compiled import compiled

from .baseline import clipped
from .hypotheses import FALL, RISE
from .innovations import neg_log_likelihood
from .parameters import Parameters

MAX_OPEN = 4
FREE, OPEN, ENDED, ACCEPTED = 0, 1, 2, 3

EVENT = np.dtype(
    [
        ("status", "i8"),
        ("sign", "f8"),
        ("start", "i8"),
        ("raised", "i8"),
        ("end", "i8"),  # the last row in which it seemed to go on
        ("size", "f8"),
        ("weight", "f8"),
        ("total", "f8"),
        ("cusum", "f8"),  # of the log likelihood ratio that it has ended
        ("pending", "i8"),  # 0, or 1 + the readings since an end that awaits confirmation
        ("last_size", "f8"),  # and its size and total then
        ("last_total", "f8"),
        ("pressure_fell", "?"),
    ]
)

_UNDO_TOLERANCE = 0.6  # a step undoes an event when it is within this share of its size
_PENDING_HOURS = 6
_MIN_REMAINDER = 0.3  # of its size, for an event to go on


@compiled
def open_size(events: np.ndarray, since: int) -> float:
    """The sizes, added up, of the open events that started in row ``since`` or later."""
    total = 0.0
    for index in range(MAX_OPEN):
        if events[index].status == OPEN and events[index].start >= since:
            total += events[index].size
    return total


@compiled
def newest_open(events: np.ndarray) -> int:
    newest = -1
    for index in range(MAX_OPEN):
        event = events[index]
        if event.status == OPEN and (newest < 0 or event.raised > events[newest].raised):
            newest = index
    return newest


@compiled
def age_events(events: np.ndarray, station: Any, row: int, params: Parameters) -> None:
    """Add a step to each event, with a reading or without, and accept those that have stayed."""
    for direction in (RISE, FALL):
        decayed = station.false_alarms[direction] - params.false_alarm_decay
        station.false_alarms[direction] = max(decayed, 0.0)
    for index in range(MAX_OPEN):
        event = events[index]
        if event.status == OPEN:
            event.total += event.size
            hold = params.hold if event.sign > 0 else params.fall_days * params.day
            if row - event.raised >= hold and not event.pending:
                station.level += event.size
                event.status, event.end = ACCEPTED, row


@compiled
def track_events(
    events: np.ndarray, station: Any, row: int, error: float, scale: float, params: Parameters
) -> bool:
    """Page's CUSUM test of each event's end; else refine a size. True if one was taken off."""
    if _pending(events) >= 0:
        return _confirm_end(events[_pending(events)], station, row, error, scale, params)
    # Errors an hour apart are far from independent, and closer ones more so.
    effective_weight = 0.5 / max(params.hour, 1.0) ** 0.5
    ending, largest = -1, params.cusum_threshold
    for index in range(MAX_OPEN):
        event = events[index]
        if event.status != OPEN:
            continue
        ended_nll = neg_log_likelihood((error + event.size) / scale, params)
        llr = neg_log_likelihood(error / scale, params) - ended_nll
        event.cusum = max(event.cusum + effective_weight * llr, 0.0)
        if event.cusum == 0:
            event.end = row
        if event.size * event.sign < _min_size(station, params) / 2 or event.cusum > largest:
            ending, largest = index, event.cusum
    if ending >= 0:
        _mark_pending(events, ending, row)
        return True
    newest = events[newest_open(events)]
    newest.weight += 1 / scale**2 - newest.weight / (params.size_days * params.day)
    newest.size += clipped(error, params.clip * scale) / scale**2 / newest.weight
    return False


@compiled
def record_step(
    events: np.ndarray,
    hypothesis: Any,
    station: Any,
    row: int,
    pressure_fell: bool,
    params: Parameters,
) -> None:
    """Record a detected step: as the end of an event, a change in its size, or a new event."""
    size, sign = hypothesis.excess, np.sign(hypothesis.excess)
    if _pending(events) >= 0 and events[_pending(events)].sign == sign:
        events[_pending(events)].size += size
        return
    undone, nearest, free = -1, _UNDO_TOLERANCE, -1
    for index in range(MAX_OPEN):
        event = events[index]
        if event.status == FREE:
            free = index
        elif event.status == OPEN and event.sign != sign and abs(size / event.size + 1) < nearest:
            undone, nearest = index, abs(size / event.size + 1)
    if undone >= 0 and _pending(events) < 0:
        events[undone].end = max(hypothesis.start - 1, events[undone].raised)
        _mark_pending(events, undone, row)
        return
    if newest_open(events) >= 0:
        newest = events[newest_open(events)]
        growing = newest.sign == sign and row - newest.raised < params.day
        if free < 0 or growing or (newest.sign != sign and abs(size) < abs(newest.size)):
            newest.size += size
            newest.total += size * (row - hypothesis.start + 1)
            return
    for index in range(MAX_OPEN):
        event = events[index]
        if event.status == OPEN and event.sign != sign and abs(event.size) < abs(size):
            size += event.size
            if not event.pending:
                event.end = max(hypothesis.start - 1, event.raised)
                _mark_pending(events, index, row)
            _close(event, station, params)
    if free < 0 or abs(size) < _min_size(station, params) * params.min_excess:
        return
    station.level = hypothesis.level
    new = events[free]
    new.status, new.sign, new.start, new.raised, new.end = OPEN, sign, hypothesis.start, row, row
    new.size, new.weight, new.total = size, hypothesis.weight, size * (row - hypothesis.start + 1)
    new.cusum, new.pending, new.pressure_fell = 0.0, 0, pressure_fell


@compiled
def _min_size(station: Any, params: Parameters) -> float:
    return params.min_size * params.size_unit * station.mean


@compiled
def _pending(events: np.ndarray) -> int:
    for index in range(MAX_OPEN):
        if events[index].status == OPEN and events[index].pending:
            return index
    return -1


@compiled
def _mark_pending(events: np.ndarray, ending: int, row: int) -> None:
    """An event seems over. From here on its size measures what is left of it."""
    event = events[ending]
    event.total -= event.size * (row - event.end)
    event.pending, event.last_size, event.last_total = 1, event.size, event.total
    event.size, event.weight = 0.0, 0.0
    for index in range(MAX_OPEN):
        events[index].cusum = 0.0


@compiled
def _confirm_end(
    event: Any, station: Any, row: int, error: float, scale: float, params: Parameters
) -> bool:
    """Close an event once some hours show nothing left. After a dip or half a repair it goes on."""
    event.pending += 1
    event.weight += 1 / scale**2
    bound = abs(event.last_size) + params.clip * scale
    event.size += clipped(error, bound) / scale**2 / event.weight
    if event.pending <= max(_PENDING_HOURS * params.hour, 3):
        return False
    typical_scale = ((event.pending - 1) / event.weight) ** 0.5
    floor = max(_MIN_REMAINDER * abs(event.last_size), _min_size(station, params), typical_scale)
    if event.size * event.sign > floor:
        event.pending, event.end = 0, row
        return False
    _close(event, station, params)
    return True


@compiled
def _close(event: Any, station: Any, params: Parameters) -> None:
    event.status, event.total = ENDED, event.last_total
    if event.end - event.start < params.false_alarm_days * params.day:
        station.false_alarms[RISE if event.sign > 0 else FALL] += 1
