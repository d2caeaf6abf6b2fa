"""Fitting and running many models side by side, so that a failure costs only its own part."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from fdcore.errors import TooLittleData, some_of
from fdcore.models import Model, model_named
from fdcore.parallel import fan_out
from fdcore.series.arrays import places_of, values_of
from fdcore.stored import Stored
from fdcore.target import Target

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Part(Stored, key="fitted_member"):
    """One model on one group of stations: either fitted, or with the reason why not."""

    name: str
    stations: np.ndarray  # positions in the network
    model: Model | None
    problem: str = ""


def fit_parts(readings: xr.Dataset, target: Target, names: Sequence[str]) -> list[Part]:
    """Fit each named model, in jobs of as many stations as it asks for."""
    reporting = np.flatnonzero(np.isfinite(values_of(readings, target.variable)).any(axis=0))
    used = readings[[target.variable, *target.covariates, *target.known_ahead]]
    classes = {name: model_named(name) for name in names}
    groups = [
        (name, group)
        for name, model in classes.items()
        for group in _nearby_groups(reporting, places_of(readings), model.stations_per_job)
    ]
    # The largest start first, or one worker would be left to finish them alone.
    groups.sort(key=lambda job: (classes[job[0]].stations_per_job is not None, -len(job[1])))
    jobs = [partial(_fit, n, classes[n], _only(used, group), group, target) for n, group in groups]
    parts = [part for parts in fan_out(jobs) for part in parts]
    return sorted(parts, key=lambda part: (names.index(part.name), part.stations[0]))


def predict_parts(
    parts: Sequence[Part],
    names: Sequence[str],
    readings: xr.Dataset,
    origins: np.ndarray,
    leads: int,
) -> tuple[np.ndarray, list[str]]:
    """Each model's forecast, ``(model, origin, lead, station)``, and notes on what failed."""
    fitted = [part for part in parts if part.model is not None and part.name in names]
    jobs = [partial(_predict, part, _only(readings, part.stations), origins) for part in fitted]
    forecasts = np.full((len(names), len(origins), leads, readings.sizes["station"]), np.nan)
    failed = []
    for part, outcome in zip(fitted, fan_out(jobs), strict=True):
        if isinstance(outcome, str):
            failed.append(Part(part.name, part.stations, None, outcome))
        else:
            forecasts[names.index(part.name)][..., part.stations] = outcome
    return forecasts, problems_of(failed, readings)


def problems_of(parts: Sequence[Part], readings: xr.Dataset) -> list[str]:
    """One sentence per model and cause, naming the stations unless it is all of them."""
    stations: dict[tuple[str, str], list[str]] = {}
    for part in parts:
        if part.model is None:
            names = readings["station"].values[part.stations]
            stations.setdefault((part.name, part.problem), []).extend(map(str, names))
    notes = []
    for (name, problem), at in stations.items():
        where = "" if len(at) == readings.sizes["station"] else f" at {some_of(at, 8)}"
        notes.append(f"{name} is left out{where}: {problem}")
    return notes


def _only(readings: xr.Dataset, stations: np.ndarray) -> xr.Dataset:
    everyone = len(stations) == readings.sizes["station"]
    return readings if everyone else readings.isel(station=stations)


def _nearby_groups(
    stations: np.ndarray, places: tuple[np.ndarray, np.ndarray], most: int | None
) -> list[np.ndarray]:
    """Halve the network across its longer side until no group is larger than ``most``."""
    if most is None or len(stations) <= most:
        return [np.sort(stations)] if len(stations) else []
    lat, lon = (np.nan_to_num(degrees[stations]) for degrees in places)
    along = max(lat, lon * np.cos(np.radians(lat.mean())), key=np.ptp)
    halves = np.array_split(stations[np.argsort(along, kind="stable")], 2)
    return [group for half in halves for group in _nearby_groups(half, places, most)]


def _fit(
    name: str, model: type[Model], readings: xr.Dataset, stations: np.ndarray, target: Target
) -> list[Part]:
    try:
        return [Part(name, stations, model.fit(readings, target))]
    except TooLittleData as error:
        return [Part(name, stations, None, str(error))]
    except Exception as error:  # a model may be anyone's code, and must not stop the others
        log.debug("%s could not be fitted", name, exc_info=True)
        if model.stations_per_job is None or len(stations) == 1:
            return [Part(name, stations, None, _failure(error))]
    # One station may be the cause, so try each half without the other.
    halves = np.array_split(np.arange(len(stations)), 2)
    return [
        part
        for half in halves
        for part in _fit(name, model, _only(readings, half), stations[half], target)
    ]


def _predict(part: Part, readings: xr.Dataset, origins: np.ndarray) -> np.ndarray | str:
    assert part.model is not None
    target = part.model.target
    try:
        forecast = np.asarray(part.model.predict(readings, origins), dtype=float)
        expected = (len(origins), target.horizon, len(part.stations))
        if forecast.shape != expected:
            raise ValueError(f"its forecast has the shape {forecast.shape}, not {expected}")
    except Exception as error:
        log.debug("%s could not forecast", part.name, exc_info=True)
        return _failure(error)
    return np.where(np.isfinite(forecast), np.clip(forecast, target.lower, target.upper), np.nan)


def _failure(error: Exception) -> str:
    return f"it failed ({type(error).__name__}: {error})"
