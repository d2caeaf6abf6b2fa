"""The detector's loop over time: predict, remove the common mode, test, and only then update."""

from typing import Any, NamedTuple

import numpy as np

from fdcore.compiled import compiled

from . import baseline
from .baseline import DAY_LAG, FILTERS, IDIOSYNCRATIC, INNOVATION, RESIDUAL, clipped, hourly_scale
from .common_mode import median_common_mode, neighbour_prediction
from .events import MAX_OPEN, OPEN, age_events, newest_open, open_size, record_step, track_events
from .hypotheses import reset_hypotheses, update_hypotheses
from .innovations import DAY_LAG_GAIN, ar_prediction, update_ar_weights
from .parameters import Parameters


class State(NamedTuple):
    """All that is carried from one reading to the next. The first axis is the station."""

    stations: np.ndarray
    seasonal: np.ndarray
    counts: np.ndarray  # of the readings behind each cell of the seasonal tables
    neighbour_weights: np.ndarray
    hypotheses: np.ndarray
    events: np.ndarray
    common_mode: np.ndarray  # of the whole network


class Step(NamedTuple):
    row: int  # steps since the detector's first
    slot: int
    hour: int
    weekday: int
    holiday: bool


@compiled
def scan_until_closed(
    values: np.ndarray,
    calendar: np.ndarray,
    pressure: np.ndarray,
    row: int,
    state: State,
    gains: np.ndarray,
    response: np.ndarray,
    params: Parameters,
    expected: np.ndarray,
    indicator: np.ndarray,
) -> int:
    """Scan the readings until an event closes, and return the number of times scanned.

    ``calendar`` holds each time's slot, weekday and holiday. ``indicator`` is filled with the
    signed normalised LLR, from −1 for a fall to 1 for a rise; ``pressure`` is the pressure's own.
    """
    count = values.shape[1]
    residual, bases = np.empty(count), np.empty(count)
    scores, changes = np.empty(count), np.empty(count)
    for time in range(len(values)):
        slot, hours = calendar[time, 0], min(baseline.HOURS, params.day)
        hour = slot * hours // params.day
        now = Step(row + time, slot, hour, calendar[time, 1], calendar[time, 2] > 0)
        n_changes = 0
        for at in range(count):
            station = state.stations[at]
            age_events(state.events[at], station, now.row, params)
            base = baseline.expected(station, state.seasonal[at], slot, now.weekday)
            expected[time, at], bases[at] = base, max(base, 0.3 * station.mean)
            residual[at] = _residual(station, state.events[at], values[time, at], base, now, params)
            if np.isfinite(residual[at]) and baseline.is_warmed_up(station) and bases[at] > 0:
                changes[n_changes] = residual[at] / bases[at]
                n_changes += 1
        median_change = 0.0
        if params.common_mode:
            median_change = median_common_mode(changes[:n_changes], state.common_mode, params)
        for at in range(count):
            station, scores[at] = state.stations[at], 0.0
            if params.common_mode and np.isfinite(residual[at]) and baseline.is_warmed_up(station):
                scale = hourly_scale(station, RESIDUAL, hour, params)
                score = (residual[at] - median_change * bases[at]) / scale
                scores[at] = clipped(score, params.clip)
        closed = False
        for at in range(count):
            station, trained = state.stations[at], False
            if np.isfinite(residual[at]):
                predicted = neighbour_prediction(state.neighbour_weights[at], scores, at, params)
                common = median_change * bases[at]
                explained = common + predicted * hourly_scale(station, RESIDUAL, hour, params)
                expected[time, at] += explained
                trained = baseline.is_trained(station, params) and state.counts[at, 0, slot] > 2
                errors = (residual[at], residual[at] - common, residual[at] - explained)
                value, gauge = values[time, at], pressure[time, at]
                indicator[time, at] = _test_and_update(
                    state, at, now, value, errors, trained, gauge, gains, response, params
                )
            if not trained:
                expected[time, at] = np.nan
            for index in range(MAX_OPEN):
                closed |= state.events[at, index].status > OPEN
        if closed:
            return time + 1
    return len(values)


@compiled
def _residual(
    station: Any, events: np.ndarray, value: float, base: float, now: Step, params: Parameters
) -> float:
    """The reading less the baseline and the open events; NaN for a gap or a dead meter."""
    if not np.isfinite(value):
        return np.nan
    if baseline.is_dead(station, value, base, hourly_scale(station, RESIDUAL, now.hour, params)):
        return np.nan
    error = value - base - open_size(events, 0)
    return clipped(error, 10 * station.mean) if baseline.is_warmed_up(station) else error


@compiled
def _test_and_update(
    state: State,
    at: int,
    now: Step,
    value: float,
    errors: tuple[float, float, float],
    trained: bool,
    pressure: float,
    gains: np.ndarray,
    response: np.ndarray,
    params: Parameters,
) -> float:
    """``errors`` are the residual, then less the common mode, then less the neighbours' too."""
    station, seasonal, events = state.stations[at], state.seasonal[at], state.events[at]
    hypotheses, (residual, less_common, error) = state.hypotheses[at], errors
    inflation = params.holiday_inflation if now.holiday else 1.0
    inflation *= params.gap_inflation if now.row > station.last_row + 1 else 1.0
    baseline.count_reading(station, value, now.row, params)
    station.filters[FILTERS - 1] = seasonal[DAY_LAG, now.slot]
    innovation = error - ar_prediction(station, station.filters)
    error_scale = inflation * hourly_scale(station, IDIOSYNCRATIC, now.hour, params)
    innovation_scale = inflation * hourly_scale(station, INNOVATION, now.hour, params)
    best, normalised_llr = 0, 0.0
    if trained and baseline.is_trained(station, params):
        scale = innovation_scale * max(1 + station.volatility, 0.3)
        best = update_hypotheses(
            hypotheses, station, now.row, error, error_scale, innovation, scale, response, params
        )
        normalised_llr = hypotheses[best].normalised_llr
    hypothesis = hypotheses[best]

    event_open = newest_open(events) >= 0
    residual_scale = hourly_scale(station, RESIDUAL, now.hour, params)
    bound = params.clip * residual_scale if station.n_days > 7 else np.inf
    baseline.update_level(station, residual, bound, event_open, params)
    if state.counts[at, 0, now.slot] > 0:  # before that the error is the whole shape of the day
        if baseline.is_warmed_up(station):
            update_ar_weights(station, error, innovation, innovation_scale, params)
        baseline.update_scales(station, now.hour, (less_common, error, innovation), params)
        for term in range(FILTERS - 1):
            station.filters[term] += gains[term] * (error - station.filters[term])
        day_lag = seasonal[DAY_LAG, now.slot]
        seasonal[DAY_LAG, now.slot] += DAY_LAG_GAIN * (clipped(error, 4 * error_scale) - day_lag)
    if not now.holiday and station.n_readings > 1:
        clamped, counts = clipped(residual, bound), state.counts[at]
        baseline.update_seasonal(station, seasonal, counts, now.slot, now.weekday, clamped, params)
        if baseline.is_warmed_up(station):
            today = error + open_size(events, now.row - params.day) - station.drift
            floor = params.recurrence * error_scale
            baseline.update_recurrence(seasonal, now.slot, now.weekday, today, floor)

    rising = hypothesis.excess > 0
    if event_open and track_events(events, station, now.row, error, error_scale, params):
        reset_hypotheses(hypotheses, station)
    elif normalised_llr > 1 + (params.pressure_weight * min(pressure, 0.0) if rising else 0.0):
        if rising and pressure > 0.5:  # more pressure pushes more water through sound pipes too
            station.level = hypothesis.level + hypothesis.excess
        else:
            record_step(events, hypothesis, station, now.row, rising and pressure < -0.5, params)
        reset_hypotheses(hypotheses, station)
    newest = newest_open(events)
    if newest >= 0 and now.row - events[newest].raised < params.day:
        return events[newest].sign
    return min(normalised_llr, 1.0) * np.sign(hypothesis.excess)
