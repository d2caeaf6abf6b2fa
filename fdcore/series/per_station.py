"""One model per station of a ``(time, station)`` array, and the stretches that each one sees."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from fdcore.errors import TooLittleData
from fdcore.notes import Note
from fdcore.target import Target

from .arima import Arima

Station = TypeVar("Station")
Fitted = TypeVar("Fitted")


def fit_stations(
    stations: Iterable[Station], fit: Callable[[Station], Fitted]
) -> list[Fitted | None]:
    """Fit each station. One with too little gets None, unless that is so for all."""
    fitted: list[Fitted | None] = []
    refusal = TooLittleData(Note("no_station_to_fit"))
    for station in stations:
        try:
            fitted.append(fit(station))
        except TooLittleData as error:
            fitted.append(None)
            refusal = error
    if all(model is None for model in fitted):
        raise refusal
    return fitted


def forecast_stations(
    models: Sequence[Arima | None],
    values: np.ndarray,
    times: np.ndarray,
    origins: np.ndarray,
    target: Target,
    spin_up: int,
) -> np.ndarray:
    """``(origin, lead, station)``, each from ``spin_up`` steps of its past or up to twice that."""
    ahead = np.full((len(origins), target.horizon, len(models)), np.nan)
    for group, rows, within in stretches(times, target.step, origins, spin_up):
        for station, model in enumerate(models):
            if model is not None:
                series = values[rows, station]
                ahead[group, :, station] = model.forecast(series, within, target.horizon)
    return ahead


def newest_stretch(series: np.ndarray, readings: int) -> np.ndarray:
    """The part of a series that holds its newest ``readings``."""
    seen = np.flatnonzero(np.isfinite(series))[-readings:]
    return series[seen[0] : seen[-1] + 1] if len(seen) else series[:0]


def stretches(
    times: np.ndarray, step: pd.Timedelta, origins: np.ndarray, length: int
) -> Iterator[tuple[np.ndarray, slice, np.ndarray]]:
    """Group rising origins by where their filter starts: one to two ``length`` before them.

    Starts are fixed on the clock, so an origin gets the same forecast alone as in a batch. Yields
    the numbers of a group's origins, the rows that they see, and their places within those rows.
    """
    since_epoch = (pd.Timestamp(times[0]) - pd.Timestamp(0)) // step
    starts = np.maximum(origins - (origins + since_epoch) % length - length, 0)
    for start in np.unique(starts):
        group = np.flatnonzero(starts == start)
        yield group, slice(start, origins[group[-1]] + 1), origins[group] - start
