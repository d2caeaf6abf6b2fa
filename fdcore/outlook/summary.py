"""The forecast in a sentence or two: how bad, where, when and how sure."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fdcore.numerics.quantiles import MEDIAN
from fdcore.target import Threshold
from fdcore.text.formatter import Formatter
from fdcore.text.i18n import Language

from .result import Run

VERY_LIKELY = 0.9
_LATELY = pd.Timedelta(days=14)


@dataclass(frozen=True)
class Peaks:
    """Each station's worst lead: the highest median, or the lowest if only lows are feared."""

    lowest: bool
    lead: np.ndarray  # (station,), from 0
    quantiles: np.ndarray  # (station, quantile), at that lead
    order: np.ndarray  # the stations, worst first and those without a forecast last

    @classmethod
    def of(cls, run: Run, variable: str) -> "Peaks":
        thresholds = run.network.target(variable).thresholds
        lowest = bool(thresholds) and all(threshold.below for threshold in thresholds)
        quantiles = run.forecasts[variable]["quantiles"].transpose("station", "lead", ...).values
        badness = np.nan_to_num(quantiles[..., MEDIAN] * (-1 if lowest else 1), nan=-np.inf)
        lead = badness.argmax(axis=1)
        order = np.argsort(-badness.max(axis=1), kind="stable")
        return cls(lowest, lead, quantiles[np.arange(len(lead)), lead], order)


def answer(
    run: Run, variable: str, alerts: list[dict[str, Any]], language: Language = "en"
) -> list[str]:
    """What the thresholds will do and then the peak; without any, the peak and its precedent."""
    say, peaks = Formatter(language, run.network.timezone), Peaks.of(run, variable)
    label, peak = say.name(run.label(variable)), _peak(run, variable, peaks, say)
    if not run.network.target(variable).thresholds:
        first = say("{label} is highest at {peak}.", label=label, peak=peak)
        return [first, *_precedent(run, variable, peaks.order[0], say)]
    alerts = [alert for alert in alerts if alert["variable"] == variable]
    threshold = leading_threshold(run, variable, alerts)
    crossed = [alert for alert in alerts if alert["threshold"] == threshold.name]
    return [
        _crossing(run, variable, threshold, crossed, say),
        say("It is lowest at {peak}." if peaks.lowest else "It is highest at {peak}.", peak=peak),
    ]


def leading_threshold(run: Run, variable: str, alerts: list[dict[str, Any]]) -> Threshold:
    """The most extreme of the thresholds likely to be crossed, or else the one that is nearest."""
    thresholds = run.network.target(variable).thresholds
    names = {alert["threshold"] for alert in alerts if alert["variable"] == variable}
    if crossed := [threshold for threshold in thresholds if threshold.name in names]:
        return max(crossed, key=lambda t: -t.level if t.below else t.level)
    return max(thresholds, key=lambda t: _highest_chance(run, variable, t))


def _highest_chance(run: Run, variable: str, threshold: Threshold) -> float:
    return float(run.forecasts[variable]["exceed"].sel(threshold=threshold.name).fillna(0).max())


def _crossing(
    run: Run, variable: str, threshold: Threshold, alerts: list[dict[str, Any]], say: Formatter
) -> str:
    label = say.name(run.label(variable))
    crossing = say.threshold(threshold, run.network.step, run.units(variable))
    if not alerts:
        return say(
            "{label} is not expected to be {crossing}: the highest chance is {chance}.",
            label=label,
            crossing=crossing,
            chance=say.chance(_highest_chance(run, variable, threshold)),
        )
    return say(
        "{label} is very likely to be {crossing} at {where}, starting {start}."
        if min(alert["probability"] for alert in alerts) >= VERY_LIKELY
        else "{label} is likely to be {crossing} at {where}, starting {start}.",
        label=label,
        crossing=crossing,
        where=say.stations([alert["station"] for alert in alerts], len(run.stations)),
        start=say.local(min(alert["start"] for alert in alerts)),
    )


def _peak(run: Run, variable: str, peaks: Peaks, say: Formatter) -> str:
    worst = peaks.order[0]
    low, median, high = peaks.quantiles[worst, [0, MEDIAN, -1]]
    return say(
        "{station} on {time}: {value}, with a 90 % range of {low} to {high}",
        station=say.station(run.stations[worst]),
        time=say.local(run.times[peaks.lead[worst]]),
        value=say.amount(median, run.units(variable)),
        low=say.number(low),
        high=say.number(high),
    )


def _precedent(run: Run, variable: str, station: int, say: Formatter) -> list[str]:
    """Where no threshold says how bad a value is, the recent readings give it a scale."""
    step = run.network.step
    lately = run.readings[variable].isel(
        station=station, time=slice(-max(_LATELY // step, 2), None)
    )
    if not lately.count():
        return []
    span, value = say.span(len(lately) * step), say.amount(float(lately.max()), run.units(variable))
    return [
        say("The highest reading there in the last {span} was {value}.", span=span, value=value)
    ]
