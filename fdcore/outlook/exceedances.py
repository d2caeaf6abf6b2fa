"""Which limits are crossed, where, and on what grounds: readings, forecasts or rejected values."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from fdcore.forecaster import NONE, OWN
from fdcore.kinds import kind_of
from fdcore.numerics.quantiles import MEDIAN
from fdcore.readings.quality.reasons import Reason, flag_reasons, rejected_values
from fdcore.series.arrays import values_of
from fdcore.series.rolling import COMPLETE
from fdcore.target import Threshold

from .alert import Exceedance, Limit, Reading, Spell
from .result import Run
from .trust import outage_limits

LIKELY = 0.5
_HOUR, _DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_REJECTED_STEPS = 3  # or a day, if that is longer: how far back a rejected reading counts


def likely_exceedances(run: Run, since: pd.Timestamp | None = None) -> list[Exceedance]:
    """One per station and limit, the most probable first, and of equals the earliest.

    Rejected readings count if they are recent, or later than ``since``.
    """
    recent = run.issued - max(_DAY, _REJECTED_STEPS * run.network.step)
    found: list[Exceedance] = []
    for variable in run.forecasts:
        limits = limits_of(run, variable)
        for limit in limits:
            found += _of_threshold(run, limit) if limit.date is None else _of_day(run, limit)
        found += _unconfirmed(run, limits, min(recent, since or recent))
    return sorted(found, key=lambda e: (-np.nan_to_num(round(e.probability, 4)), e.start))


def limits_of(run: Run, variable: str) -> list[Limit]:
    """Its thresholds, then each of its daily limits on each day."""
    target = run.network.target(variable)
    limits = [Limit(variable, each) for each in target.thresholds]
    if (daily := run.daily.get(variable)) is not None:
        keys = ("statistic", "level", "steps", "below", "warn_at", "method")
        for *settings, method in zip(*(daily[key].values.tolist() for key in keys), strict=True):
            threshold = replace(Threshold(*settings), total=kind_of(target).adds)
            if np.isfinite(threshold.level):
                limits += [Limit(variable, threshold, method, d) for d in daily.indexes["date"]]
    return limits


def highest_chances(run: Run, limit: Limit) -> np.ndarray:
    """Per station; NaN where it cannot be told."""
    name = limit.threshold.name
    if limit.date is not None:
        return run.daily[limit.variable]["chance"].sel(statistic=name, date=limit.date).values
    return run.forecasts[limit.variable]["exceed"].sel(threshold=name).max("lead").values


def alertable(run: Run, variable: str) -> np.ndarray:
    basis = run.forecasts[variable]["basis"].values
    return basis == OWN if run.network.alerts.measured_only else basis != NONE


def _of_threshold(run: Run, limit: Limit) -> Iterator[Exceedance]:
    threshold, forecast = limit.threshold, run.forecasts[limit.variable]
    own, readings = forecast["basis"].values == OWN, _readings_beyond(run, limit)
    forecast = forecast.sel(threshold=threshold.name)[["exceed", "threshold_quantiles"]]
    forecast = forecast.transpose("station", "lead", ...)
    chances, medians = forecast["exceed"].values, forecast["threshold_quantiles"].values
    warned = (chances >= threshold.warn_at) & alertable(run, limit.variable)[:, None]
    times, stations, highest = run.times, run.stations, highest_chances(run, limit)
    for number in sorted({*np.flatnonzero(warned.any(axis=1)), *readings}):
        reading = readings.get(number)
        yield Exceedance(
            limit,
            stations[number],
            "expected" if reading is None else "already",
            measured=bool(own[number]) or reading is not None,
            probability=float(highest[number]),
            spells=_spells(threshold, times, medians[number, :, MEDIAN], warned[number]),
            reading=reading,
        )


def _readings_beyond(run: Run, limit: Limit) -> dict[int, Reading]:
    """By station, where the newest mean that was measured is fresh, and beyond the level."""
    threshold, times = limit.threshold, run.readings.indexes["time"]
    values = values_of(run.readings, limit.variable)
    means = kind_of(run.network.target(limit.variable)).running(values, threshold.steps, COMPLETE)
    newest = len(values) - 1 - np.isfinite(values)[::-1].argmax(axis=0)
    fresh = len(values) - 1 - newest < outage_limits(run.network)[0]
    beyond, found = _beyond(threshold, means), {}
    saturated = flag_reasons(run.readings, limit.variable).values == Reason.SATURATED
    for number in np.flatnonzero(fresh & beyond[newest, np.arange(len(newest))]).tolist():
        last = newest[number]
        within = np.flatnonzero(np.isfinite(means[:last, number]) & ~beyond[:last, number])
        after = within[-1] + 1 if len(within) else 0
        first = after + beyond[after:, number].argmax()
        at_least = saturated[max(last - threshold.steps + 1, 0) : last + 1, number].any()
        found[number] = Reading(times[last], means[last, number], times[first], bool(at_least))
    return found


def _of_day(run: Run, limit: Limit) -> Iterator[Exceedance]:
    day = run.daily[limit.variable].sel(statistic=limit.threshold.name, date=limit.date)
    already, chances, medians = (day[key].values for key in ("already", "chance", "median"))
    own, stations = run.forecasts[limit.variable]["basis"].values == OWN, run.stations
    start, end = limit.day_in(run.network.timezone)
    for number in np.flatnonzero(day["warned"].values & alertable(run, limit.variable)):
        yield Exceedance(
            limit,
            stations[number],
            "already" if already[number] else "expected",
            measured=bool(own[number]),
            probability=float(chances[number]),
            spells=(Spell(start, end, end, float(medians[number])),),
        )


def _unconfirmed(run: Run, limits: list[Limit], since: pd.Timestamp) -> Iterator[Exceedance]:
    """Per station and direction, the furthest level that a rejected reading has passed.

    One reading is enough, whatever the limit's averaging time: the others may be lost too.
    """
    if not limits:
        return
    recent = run.readings.isel(time=run.readings.indexes["time"] > since)
    rejected, times = rejected_values(recent, limits[0].variable).values, recent.indexes["time"]
    partial = flag_reasons(recent, limits[0].variable).values == Reason.INCOMPLETE
    stations, taken, step = run.stations, set(), run.network.step
    for limit in sorted(limits, key=lambda each: -each.sign * each.threshold.level):
        beyond = _beyond(limit.threshold, rejected)
        span = _DAY if limit.statistic in ("mean", "sum") else limit.threshold.steps * step
        if span > max(step, _HOUR):  # a step with too few readings is routine, and says little
            beyond &= ~partial
        for number in np.flatnonzero(beyond.any(axis=0)):
            if (number, limit.sign) not in taken:
                taken.add((number, limit.sign))
                spells = _spells(limit.threshold, times, rejected[:, number], beyond[:, number])
                place = limit.undated(), stations[number]
                yield Exceedance(*place, "unconfirmed", True, np.nan, spells, rejected=True)


def _beyond(threshold: Threshold, values: np.ndarray) -> np.ndarray:
    return values < threshold.level if threshold.below else values > threshold.level


def _spells(
    threshold: Threshold, times: pd.DatetimeIndex, values: np.ndarray, inside: np.ndarray
) -> tuple[Spell, ...]:
    """Each unbroken stretch of ``inside``, with the worst of its ``values``."""
    spells, worst = [], np.argmin if threshold.below else np.argmax
    for first, stop in np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2):
        peak = first + worst(values[first:stop])
        spells.append(Spell(times[first], times[stop - 1], times[peak], float(values[peak])))
    return tuple(spells)
