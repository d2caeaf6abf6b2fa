"""How far a forecast rests on guidance, and which of its variables drive it."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.forecaster import OWN
from fdcore.guidance.runs import WITHOUT_GUIDANCE
from fdcore.numerics.quantiles import MEDIAN
from fdcore.series.rolling import mean_of_observed
from fdcore.text.formats import names_text
from fdcore.text.formatter import Formatter
from fdcore.text.i18n import driver_phrases

from .result import Run

_USED = 0.05  # of ``guided``; up to it, a forecast is as good as without guidance
_MATERIAL = 0.05  # of the 90 % range's width, for one driver; twice that for all together
_UNUSUAL = 0.4  # standard deviations, before a variable is called high or low
_MAX_NAMED = 3


@dataclass(frozen=True)
class GuidanceUse:
    share: np.ndarray  # (lead,): the mean of ``guided`` over the stations with readings
    until: pd.Timestamp | None  # the last time that rests on guidance, if any does
    ends_early: bool
    stations_without: list[str]

    @classmethod
    def of(cls, run: Run, variable: str) -> Self | None:
        """None for a network without guidance."""
        forecast = run.forecasts[variable].transpose("lead", "station", ...)
        if "guided" not in forecast:
            if not run.network.guidance:
                return None
            forecast = forecast.assign(guided=0 * _width(forecast))
        own = forecast["basis"].values == OWN
        guided = np.nan_to_num(forecast["guided"].values[:, own])
        used = guided > _USED
        without = list(compress(compress(run.stations, own), ~used.any(axis=0)))
        if not used.any():
            return cls(guided.mean(axis=1), None, False, without)
        last = np.flatnonzero(used.any(axis=1))[-1]
        # The sun's night has no range, and needs no guidance.
        ends_early = bool((_width(forecast).values[last + 1 :] > 0).any())
        return cls(guided.mean(axis=1), run.times[last], ends_early, without)

    def sentences(self, stations: int, fmt: Formatter) -> list[str]:
        """Only what falls short of guidance throughout."""
        if self.until is None:
            return [fmt("This forecast does not rest on guidance from a numerical model.")]
        sentences = []
        if self.ends_early:
            time = fmt.local(self.until)
            sentences.append(fmt("It rests on numerical guidance only up to {time}.", time=time))
        if self.stations_without:
            where = fmt.stations(self.stations_without, stations)
            sentences.append(fmt("No numerical guidance is used at {where}.", where=where))
        return sentences


@dataclass(frozen=True)
class Driver:
    """One variable of the guidance, averaged over the cells that the headline is about."""

    name: str
    source: str
    long_name: str
    standard_name: str
    is_target: bool
    effect: float  # on the median, in the forecast variable's units
    anomaly: float  # in standard deviations from its recent normal; NaN for a direction

    def phrases(self, fmt: Formatter) -> tuple[str, str]:
        """What to call it when it is low, and when it is high; a raw forecast, by its model."""
        if self.is_target:
            return self.source, self.source
        if known := self._known():
            return known["low"][fmt.language], known["high"][fmt.language]
        name = fmt.name(self.long_name) or fmt.label(self.name)
        if np.isnan(self.anomaly):
            return name, name
        return fmt("low {name}", name=name), fmt("high {name}", name=name)

    def _known(self) -> dict[str, Any] | None:
        """A standard name decides, since short names mean other things in other fields."""
        if self.standard_name:
            key, names = "standard_names", {self.standard_name}
        else:
            words = (re.sub(r"\W+", "_", text.lower()) for text in (self.name, self.long_name))
            key, names = "names", {re.sub(r"_\d+m$", "", word) for word in words}  # any height
        return next((each for each in driver_phrases().values() if names & set(each[key])), None)


def drivers_at(forecast: xr.Dataset, cells: xr.DataArray) -> list[Driver]:
    """The strongest first. ``cells`` is a mask on ``lead`` and ``station``."""
    if "drivers" not in forecast:
        return []
    effects, anomalies = (
        _mean_over(cells, values)
        for values in (forecast["drivers"].fillna(0), forecast["driver_anomalies"])
    )
    keys = ("driver", "driver_source", "driver_long_name", "driver_standard_name")
    labels = zip(*(forecast[key].values.tolist() for key in keys), strict=True)
    drivers = [
        Driver(name, source, long_name, standard_name, bool(is_target), effect, anomaly)
        for (name, source, long_name, standard_name), is_target, effect, anomaly in zip(
            labels, forecast["driver_is_target"].values, effects, anomalies, strict=True
        )
    ]
    return sorted(drivers, key=lambda driver: -abs(driver.effect))


def driver_sentences(forecast: xr.Dataset, cells: xr.DataArray, fmt: Formatter) -> list[str]:
    """None unless a few unusual variables explain most of a material effect."""
    drivers = drivers_at(forecast, cells)
    if not drivers or not _mean_over(cells, forecast["guided"].fillna(0)) > _USED:
        return []
    net, material = sum(d.effect for d in drivers), _MATERIAL * _mean_over(cells, _width(forecast))
    # The terms are one regression's, and the blend as a whole may have gone the other way.
    without = forecast["references"].sel(reference=WITHOUT_GUIDANCE)
    moved = _mean_over(cells, (forecast["quantiles"] - without).isel(quantile=MEDIAN))
    if not (abs(net) > 2 * material and np.sign(net) * moved > material):
        return []
    # Two models' winds, or one's at two heights, are one cause, whose terms may well cancel.
    causes = defaultdict(list)
    for driver in drivers:
        if not driver.name.endswith("_spread"):  # an ensemble's doubt is no weather
            causes[driver.phrases(fmt)].append(driver)
    named, models = {}, set()
    for (low, high), alike in causes.items():
        effect = np.sign(net) * sum(driver.effect for driver in alike)
        anomaly = np.mean([driver.anomaly for driver in alike])
        is_unusual = low == high or abs(anomaly) >= _UNUSUAL
        if alike[0].is_target:
            is_unusual = np.sign(net) * anomaly >= _UNUSUAL
            models.add(low)
        if effect > material and is_unusual:
            named[high if anomaly > 0 else low] = effect
    strongest = sorted(named, key=named.__getitem__, reverse=True)[:_MAX_NAMED]
    if sum(named[phrase] for phrase in strongest) < abs(net) / 2:
        return []
    sentences = []
    if text := names_text([n for n in strongest if n not in models], language=fmt.language):
        sentences.append(
            fmt(
                "It is raised by {causes}." if net > 0 else "It is lowered by {causes}.",
                causes=text,
            )
        )
    if text := names_text([n for n in strongest if n in models], language=fmt.language):
        sentences.append(
            fmt(
                "The guidance from {sources} is higher than usual."
                if net > 0
                else "The guidance from {sources} is lower than usual.",
                sources=text,
            )
        )
    return sentences


def _width(forecast: xr.Dataset) -> xr.DataArray:
    quantiles = forecast["quantiles"]
    return quantiles.isel(quantile=-1, drop=True) - quantiles.isel(quantile=0, drop=True)


def _mean_over(cells: xr.DataArray, values: xr.DataArray) -> Any:
    chosen = values.transpose(..., *cells.dims).values[..., cells.values]
    return mean_of_observed(chosen, axis=-1).tolist()
