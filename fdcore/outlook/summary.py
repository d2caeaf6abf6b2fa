"""The forecast in a sentence or two: how bad, where, when and how sure."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.numerics.quantiles import MEDIAN
from fdcore.target import Threshold
from fdcore.text.formatter import Formatter

from .drivers import GuidanceUse, driver_sentences
from .exceedances import LIKELY
from .result import Run

VERY_LIKELY = 0.9
_RECENT = pd.Timedelta(days=14)
_AROUND_PEAK = pd.Timedelta(hours=1)


@dataclass(frozen=True)
class Peaks:
    """Each station's worst lead: the highest median, or the lowest if all thresholds are lows."""

    lowest: bool
    lead: np.ndarray  # (station,), from 0
    quantiles: np.ndarray  # (station, quantile), at that lead
    order: np.ndarray  # the stations, worst first and those without a forecast last

    @classmethod
    def of(cls, run: Run, variable: str) -> "Peaks":
        thresholds = run.network.target(variable).thresholds
        lowest = bool(thresholds) and all(threshold.below for threshold in thresholds)
        quantiles = run.forecasts[variable]["quantiles"].transpose("station", "lead", ...).values
        severity = np.nan_to_num(quantiles[..., MEDIAN] * (-1 if lowest else 1), nan=-np.inf)
        lead = severity.argmax(axis=1)
        order = np.argsort(-severity.max(axis=1), kind="stable")
        return cls(lowest, lead, quantiles[np.arange(len(lead)), lead], order)


def summarise(run: Run, variable: str, fmt: Formatter) -> list[str]:
    """What the thresholds will do and then the peak; without any, the peak and the recent high.

    With guidance, its drivers follow the crossing or else the peak, and its limits come last.
    """
    peaks, forecast = Peaks.of(run, variable), run.forecasts[variable]
    peak, drivers, limits = _peak(run, variable, peaks, fmt), [], []
    if use := GuidanceUse.of(run, variable):
        drivers = driver_sentences(forecast, headline_cells(run, variable), fmt)
        limits = use.sentences(len(run.stations), fmt)
    if not run.network.target(variable).thresholds:
        first = fmt("{label} is highest at {peak}.", label=fmt.name(run.label(variable)), peak=peak)
        return [first, *drivers, *_recent_maximum(run, variable, peaks.order[0], fmt), *limits]
    first = _crossing(run, variable, leading_threshold(run, variable), fmt)
    peak = fmt("It is lowest at {peak}." if peaks.lowest else "It is highest at {peak}.", peak=peak)
    return [first, *([*drivers, peak] if _crosses(run, variable) else [peak, *drivers]), *limits]


def headline_cells(run: Run, variable: str) -> xr.DataArray:
    """A mask of the steps that make up the likely crossings, or else of those around the peak."""
    forecast = run.forecasts[variable].transpose("lead", "station", ...)
    cells = np.zeros(forecast["quantiles"].shape[:2], dtype=bool)
    if _crosses(run, variable):
        threshold = leading_threshold(run, variable)
        likely = forecast["exceed"].sel(threshold=threshold.name).values >= LIKELY
        for back in range(min(threshold.steps, len(cells))):
            cells[: len(cells) - back] |= likely[back:]
    else:
        peaks, near = Peaks.of(run, variable), _AROUND_PEAK // run.network.step
        lead = peaks.lead[peaks.order[0]]
        cells[max(lead - near, 0) : lead + near + 1, peaks.order[0]] = True
    return xr.DataArray(cells, dims=("lead", "station"))


def _crosses(run: Run, variable: str) -> bool:
    return any(each.variable == variable for each in run.exceedances)


def leading_threshold(run: Run, variable: str) -> Threshold:
    """The most extreme of the thresholds likely to be crossed, or else the one that is nearest."""
    thresholds = run.network.target(variable).thresholds
    likely = {each.threshold.name for each in run.exceedances if each.variable == variable}
    if crossed := [threshold for threshold in thresholds if threshold.name in likely]:
        return max(crossed, key=lambda t: -t.level if t.below else t.level)
    return max(thresholds, key=lambda t: _highest_chance(run, variable, t))


def _highest_chance(run: Run, variable: str, threshold: Threshold) -> float:
    return float(run.forecasts[variable]["exceed"].sel(threshold=threshold.name).fillna(0).max())


def _crossing(run: Run, variable: str, threshold: Threshold, fmt: Formatter) -> str:
    crossed = [e for e in run.exceedances if (e.variable, e.threshold) == (variable, threshold)]
    label = fmt.name(run.label(variable))
    crossing = fmt.threshold(threshold, run.network.step, run.units(variable))
    if not crossed:
        return fmt(
            "{label} is not expected to be {crossing}: the highest chance is {chance}.",
            label=label,
            crossing=crossing,
            chance=fmt.chance(_highest_chance(run, variable, threshold)),
        )
    return fmt(
        "{label} is very likely to be {crossing} at {where}, starting {start}."
        if min(round(each.probability, 4) for each in crossed) >= VERY_LIKELY
        else "{label} is likely to be {crossing} at {where}, starting {start}.",
        label=label,
        crossing=crossing,
        where=fmt.stations([each.station for each in crossed], len(run.stations)),
        start=fmt.local(min(each.start for each in crossed)),
    )


def _peak(run: Run, variable: str, peaks: Peaks, fmt: Formatter) -> str:
    worst = peaks.order[0]
    low, median, high = peaks.quantiles[worst, [0, MEDIAN, -1]]
    return fmt(
        "{station} on {time}: {value}, with a 90 % range of {low} to {high}",
        station=fmt.station(run.stations[worst]),
        time=fmt.local(run.times[peaks.lead[worst]]),
        value=fmt.amount(median, run.units(variable)),
        low=fmt.number(low),
        high=fmt.number(high),
    )


def _recent_maximum(run: Run, variable: str, station: int, fmt: Formatter) -> list[str]:
    """Where no threshold says how bad a value is, the recent readings give it a scale."""
    step = run.network.step
    steps = slice(-max(_RECENT // step, 2), None)
    recent = run.readings[variable].isel(station=station, time=steps)
    if not recent.count():
        return []
    span, value = fmt.span(len(recent) * step), fmt.amount(float(recent.max()), run.units(variable))
    return [
        fmt("The highest reading there in the last {span} was {value}.", span=span, value=value)
    ]
