"""A station's open events. Their sizes are taken off its readings before these are judged.

So a second leak is seen on top of a first, and a step that only undoes an earlier one ends that
one and raises nothing: a repair is no event, nor is the return of a supply that was cut.
"""

from typing import Any

import numpy as np

from fdcore.compiled import compiled

from .baseline import clipped
from .hypotheses import FALL, RISE
from .innovations import misfit
from .parameters import Tuning

MOST_OPEN = 4
FREE, OPEN, ENDED, ACCEPTED = 0, 1, 2, 3

ENTRY = np.dtype(
    [
        ("status", "i8"),
        ("sign", "f8"),
        ("start", "i8"),
        ("raised", "i8"),
        ("end", "i8"),  # the last row in which it seemed to go on
        ("size", "f8"),
        ("weight", "f8"),
        ("total", "f8"),
        ("end_evidence", "f8"),
        ("doubted", "i8"),  # 0, or one more than the readings since it seemed to end
        ("last_size", "f8"),  # and its size and total then
        ("last_total", "f8"),
        ("pressure_fell", "?"),
    ]
)

_SAME_SIZE = 0.6  # a step undoes an event when it is within this share of its size
_HOURS_IN_DOUBT = 6
_LEAST_LEFT = 0.3  # of its size, for an event to go on


@compiled
def open_size(entries: np.ndarray, since: int) -> float:
    """The sizes, added up, of the open events that started in row ``since`` or later."""
    total = 0.0
    for place in range(MOST_OPEN):
        if entries[place].status == OPEN and entries[place].start >= since:
            total += entries[place].size
    return total


@compiled
def newest_open(entries: np.ndarray) -> int:
    newest = -1
    for place in range(MOST_OPEN):
        entry = entries[place]
        if entry.status == OPEN and (newest < 0 or entry.raised > entries[newest].raised):
            newest = place
    return newest


@compiled
def pass_time(entries: np.ndarray, station: Any, row: int, tuning: Tuning) -> None:
    """Add a step to each event, with a reading or without, and accept those that have stayed."""
    for direction in (RISE, FALL):
        station.false_alarms[direction] = max(station.false_alarms[direction] - tuning.relief, 0.0)
    for place in range(MOST_OPEN):
        entry = entries[place]
        if entry.status == OPEN:
            entry.total += entry.size
            hold = tuning.hold if entry.sign > 0 else tuning.fall_days * tuning.day
            if row - entry.raised >= hold and not entry.doubted:
                station.level += entry.size
                entry.status, entry.end = ACCEPTED, row


@compiled
def follow(
    entries: np.ndarray, station: Any, row: int, error: float, noise: float, tuning: Tuning
) -> bool:
    """Test each event for its end by a CUSUM, and refine a size. True if one has been taken off."""
    if _in_doubt(entries) >= 0:
        return _settle(entries[_in_doubt(entries)], station, row, error, noise, tuning)
    # Errors an hour apart are far from independent, and closer ones more so.
    worth = 0.5 / max(tuning.hour, 1.0) ** 0.5
    over, surest = -1, tuning.end_evidence
    for place in range(MOST_OPEN):
        entry = entries[place]
        if entry.status != OPEN:
            continue
        gone = misfit(error / noise, tuning) - misfit((error + entry.size) / noise, tuning)
        entry.end_evidence = max(entry.end_evidence + worth * gone, 0.0)
        if entry.end_evidence == 0:
            entry.end = row
        if entry.size * entry.sign < _smallest(station, tuning) / 2 or entry.end_evidence > surest:
            over, surest = place, entry.end_evidence
    if over >= 0:
        _doubt(entries, over, row)
        return True
    newest = entries[newest_open(entries)]
    newest.weight += 1 / noise**2 - newest.weight / (tuning.size_days * tuning.day)
    newest.size += clipped(error, tuning.clip * noise) / noise**2 / newest.weight
    return False


@compiled
def enter(
    entries: np.ndarray, suspect: Any, station: Any, row: int, pressure_fell: bool, tuning: Tuning
) -> None:
    """Book a step: as the end of an event, as a change in its size, or as a new one."""
    size, sign = suspect.excess, np.sign(suspect.excess)
    if _in_doubt(entries) >= 0 and entries[_in_doubt(entries)].sign == sign:
        entries[_in_doubt(entries)].size += size
        return
    undone, nearest, free = -1, _SAME_SIZE, -1
    for place in range(MOST_OPEN):
        entry = entries[place]
        if entry.status == FREE:
            free = place
        elif entry.status == OPEN and entry.sign != sign and abs(size / entry.size + 1) < nearest:
            undone, nearest = place, abs(size / entry.size + 1)
    if undone >= 0 and _in_doubt(entries) < 0:
        entries[undone].end = max(suspect.start - 1, entries[undone].raised)
        _doubt(entries, undone, row)
        return
    if newest_open(entries) >= 0:
        newest = entries[newest_open(entries)]
        growing = newest.sign == sign and row - newest.raised < tuning.day
        if free < 0 or growing or (newest.sign != sign and abs(size) < abs(newest.size)):
            newest.size += size
            newest.total += size * (row - suspect.start + 1)
            return
    for place in range(MOST_OPEN):
        entry = entries[place]
        if entry.status == OPEN and entry.sign != sign and abs(entry.size) < abs(size):
            size += entry.size
            if not entry.doubted:
                entry.end = max(suspect.start - 1, entry.raised)
                _doubt(entries, place, row)
            _close(entry, station, tuning)
    if free < 0 or abs(size) < _smallest(station, tuning) * tuning.least_excess:
        return
    station.level = suspect.level
    new = entries[free]
    new.status, new.sign, new.start, new.raised, new.end = OPEN, sign, suspect.start, row, row
    new.size, new.weight, new.total = size, suspect.weight, size * (row - suspect.start + 1)
    new.end_evidence, new.doubted, new.pressure_fell = 0.0, 0, pressure_fell


@compiled
def _smallest(station: Any, tuning: Tuning) -> float:
    return tuning.smallest * tuning.size_unit * station.mean


@compiled
def _in_doubt(entries: np.ndarray) -> int:
    for place in range(MOST_OPEN):
        if entries[place].status == OPEN and entries[place].doubted:
            return place
    return -1


@compiled
def _doubt(entries: np.ndarray, over: int, row: int) -> None:
    """An event seems over. From here on its size measures what is left of it."""
    entry = entries[over]
    entry.total -= entry.size * (row - entry.end)
    entry.doubted, entry.last_size, entry.last_total = 1, entry.size, entry.total
    entry.size, entry.weight = 0.0, 0.0
    for place in range(MOST_OPEN):
        entries[place].end_evidence = 0.0


@compiled
def _settle(entry: Any, station: Any, row: int, error: float, noise: float, tuning: Tuning) -> bool:
    """Close an event once some hours show nothing left. After a dip or half a repair it goes on."""
    entry.doubted += 1
    entry.weight += 1 / noise**2
    bound = abs(entry.last_size) + tuning.clip * noise
    entry.size += clipped(error, bound) / noise**2 / entry.weight
    if entry.doubted <= max(_HOURS_IN_DOUBT * tuning.hour, 3):
        return False
    typical_noise = ((entry.doubted - 1) / entry.weight) ** 0.5
    least = max(_LEAST_LEFT * abs(entry.last_size), _smallest(station, tuning), typical_noise)
    if entry.size * entry.sign > least:
        entry.doubted, entry.end = 0, row
        return False
    _close(entry, station, tuning)
    return True


@compiled
def _close(entry: Any, station: Any, tuning: Tuning) -> None:
    entry.status, entry.total = ENDED, entry.last_total
    if entry.end - entry.start < tuning.false_alarm_days * tuning.day:
        station.false_alarms[RISE if entry.sign > 0 else FALL] += 1
