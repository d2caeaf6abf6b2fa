"""One time after another: expect, discount, weigh, book, and only then learn."""

from typing import Any, NamedTuple

import numpy as np

from fdcore.compiled import compiled

from . import baseline as usual
from . import events as ledger
from .baseline import ECHO, FILTERS, HOURS, OWN, SURPRISE, UNSHARED, clipped, spread
from .common_mode import shared_change, told_by_others
from .hypotheses import dismiss, weigh
from .innovations import ECHO_GAIN, foretold, learn_weights
from .parameters import Tuning


class Memory(NamedTuple):
    """All that is carried from one reading to the next. The first axis is the station."""

    stations: np.ndarray
    tables: np.ndarray
    counts: np.ndarray  # of the readings behind each cell of the tables
    ties: np.ndarray
    suspects: np.ndarray
    entries: np.ndarray
    shared: np.ndarray  # of the whole network


class Moment(NamedTuple):
    row: int  # steps since the detector's first
    slot: int
    hour: int
    weekday: int
    holiday: bool


@compiled
def judge_until_an_end(
    values: np.ndarray,
    calendar: np.ndarray,
    pressure: np.ndarray,
    row: int,
    memory: Memory,
    gains: np.ndarray,
    response: np.ndarray,
    tuning: Tuning,
    expected: np.ndarray,
    leaning: np.ndarray,
) -> int:
    """Returns the number of times judged, stopping after one at which an event has closed.

    ``calendar`` holds each time's slot, weekday and holiday. ``leaning`` is filled with the case
    for a rise, up to 1, or for a fall, down to −1; ``pressure`` is the pressure's own leaning.
    """
    count = values.shape[1]
    own, bases = np.empty(count), np.empty(count)
    scores, changes = np.empty(count), np.empty(count)
    for time in range(len(values)):
        slot, hours = calendar[time, 0], min(HOURS, tuning.day)
        hour = slot * hours // tuning.day
        now = Moment(row + time, slot, hour, calendar[time, 1], calendar[time, 2] > 0)
        voters = 0
        for at in range(count):
            station = memory.stations[at]
            ledger.pass_time(memory.entries[at], station, now.row, tuning)
            usual_value = usual.expected(station, memory.tables[at], slot, now.weekday)
            expected[time, at], bases[at] = usual_value, max(usual_value, 0.3 * station.mean)
            own[at] = _own_error(
                station, memory.entries[at], values[time, at], usual_value, now, tuning
            )
            if np.isfinite(own[at]) and usual.is_settled(station) and bases[at] > 0:
                changes[voters] = own[at] / bases[at]
                voters += 1
        shared = shared_change(changes[:voters], memory.shared, tuning) if tuning.together else 0.0
        for at in range(count):
            station, scores[at] = memory.stations[at], 0.0
            if tuning.together and np.isfinite(own[at]) and usual.is_settled(station):
                score = (own[at] - shared * bases[at]) / spread(station, OWN, hour, tuning)
                scores[at] = clipped(score, tuning.clip)
        closed = False
        for at in range(count):
            station, learned = memory.stations[at], False
            if np.isfinite(own[at]):
                told = told_by_others(memory.ties[at], scores, at, tuning)
                common = shared * bases[at]
                discount = common + told * spread(station, OWN, hour, tuning)
                expected[time, at] += discount
                learned = usual.is_learned(station, tuning) and memory.counts[at, 0, slot] > 2
                errors = (own[at], own[at] - common, own[at] - discount)
                leaning[time, at] = _judge_and_learn(
                    memory,
                    at,
                    now,
                    values[time, at],
                    errors,
                    learned,
                    pressure[time, at],
                    gains,
                    response,
                    tuning,
                )
            if not learned:
                expected[time, at] = np.nan
            for place in range(ledger.MOST_OPEN):
                closed |= memory.entries[at, place].status > ledger.OPEN
        if closed:
            return time + 1
    return len(values)


@compiled
def _own_error(
    station: Any, entries: np.ndarray, value: float, usual_value: float, now: Moment, tuning: Tuning
) -> float:
    """The reading less the usual and the open events; NaN for a gap or a dead meter."""
    if not np.isfinite(value):
        return np.nan
    if usual.is_dead(station, value, usual_value, spread(station, OWN, now.hour, tuning)):
        return np.nan
    error = value - usual_value - ledger.open_size(entries, 0)
    return clipped(error, 10 * station.mean) if usual.is_settled(station) else error


@compiled
def _judge_and_learn(
    memory: Memory,
    at: int,
    now: Moment,
    value: float,
    errors: tuple[float, float, float],
    learned: bool,
    pressure: float,
    gains: np.ndarray,
    response: np.ndarray,
    tuning: Tuning,
) -> float:
    """``errors`` are the station's own, then less the network's, then less its neighbours' too."""
    station, table, entries = memory.stations[at], memory.tables[at], memory.entries[at]
    suspects, (own, uncommon, error) = memory.suspects[at], errors
    doubt = tuning.holiday_spread if now.holiday else 1.0
    doubt *= tuning.gap_spread if now.row > station.newest + 1 else 1.0
    usual.arrive(station, value, now.row, tuning)
    station.filters[FILTERS - 1] = table[ECHO, now.slot]
    surprise = error - foretold(station, station.filters)
    error_noise = doubt * spread(station, UNSHARED, now.hour, tuning)
    surprise_noise = doubt * spread(station, SURPRISE, now.hour, tuning)
    strongest, case = 0, 0.0
    if learned and usual.is_learned(station, tuning):
        noise = surprise_noise * max(1 + station.unrest, 0.3)
        strongest = weigh(
            suspects, station, now.row, error, error_noise, surprise, noise, response, tuning
        )
        case = suspects[strongest].case
    suspect = suspects[strongest]

    held = ledger.newest_open(entries) >= 0
    bound = tuning.clip * spread(station, OWN, now.hour, tuning) if station.days > 7 else np.inf
    usual.learn_level(station, own, bound, held, tuning)
    if memory.counts[at, 0, now.slot] > 0:  # before that the error is the whole shape of the day
        if usual.is_settled(station):
            learn_weights(station, error, surprise, surprise_noise, tuning)
        usual.learn_spreads(station, now.hour, (uncommon, error, surprise), tuning)
        for term in range(FILTERS - 1):
            station.filters[term] += gains[term] * (error - station.filters[term])
        table[ECHO, now.slot] += ECHO_GAIN * (
            clipped(error, 4 * error_noise) - table[ECHO, now.slot]
        )
    if not now.holiday and station.readings > 1:
        taught = clipped(own, bound)
        usual.learn_shape(station, table, memory.counts[at], now.slot, now.weekday, taught, tuning)
        if usual.is_settled(station):
            today = error + ledger.open_size(entries, now.row - tuning.day) - station.drift
            usual.learn_habit(table, now.slot, now.weekday, today, tuning.habit * error_noise)

    rising = suspect.excess > 0
    if held and ledger.follow(entries, station, now.row, error, error_noise, tuning):
        dismiss(suspects, station)
    elif case > 1 + (tuning.pressure_weight * min(pressure, 0.0) if rising else 0.0):
        if rising and pressure > 0.5:  # more pressure pushes more water through sound pipes too
            station.level = suspect.level + suspect.excess
        else:
            ledger.enter(entries, suspect, station, now.row, rising and pressure < -0.5, tuning)
        dismiss(suspects, station)
    newest = ledger.newest_open(entries)
    if newest >= 0 and now.row - entries[newest].raised < tuning.day:
        return entries[newest].sign
    return min(case, 1.0) * np.sign(suspect.excess)
