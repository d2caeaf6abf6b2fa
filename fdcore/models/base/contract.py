"""The one contract that every model keeps."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.errors import InputError
from fdcore.stored import Stored
from fdcore.target import Target

# Enough for twelve weeks of cycles behind a week of lags, with room for filters to settle.
MEMORY = "100D"


@dataclass(frozen=True, eq=False)
class Model(Stored, ABC):
    """A fitted model: a frozen dataclass of arrays and plain values.

    Readings are a dataset on ``(time, station)``, with a regular UTC axis and NaN for gaps. A
    model is used on the stations that it was fitted on, in the same order.
    """

    target: Target

    # The most stations to fit as one job: few if each stands alone, None for the whole network.
    stations_per_job: ClassVar[int | None] = None

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.target.summary}>"

    @classmethod
    @abstractmethod
    def fit(cls, readings: xr.Dataset, target: Target) -> Self:
        """Estimate the model, or raise ``TooLittleData``. A model's own options are keywords.

        Parameters
        ----------
        readings
            The training record, with the target's covariates. All of it is used.
        target
            What to forecast.
        """

    @abstractmethod
    def predict(self, readings: xr.Dataset, origins: np.ndarray) -> np.ndarray:
        """The median forecast in the variable's units, ``(origin, lead, station)``.

        A station that cannot be forecast gets NaN.

        Parameters
        ----------
        readings
            Their time axis runs a horizon past the last origin.
        origins
            Rising row numbers. Each may use rows up to its own, and later ones of ``known_ahead``.
        """

    def predict_quantiles(self, readings: xr.Dataset, origins: np.ndarray) -> np.ndarray:
        """Optional: the model's own quantiles, ``(origin, lead, station, quantile)``.

        The levels are 0.05, 0.1, 0.2, ..., 0.9, 0.95. The blend pools these with its own in place
        of stacking the median, and asks only for the origins that it issues.

        Parameters
        ----------
        readings, origins
            As for ``predict``.
        """
        raise NotImplementedError(f"{type(self).__name__} gives only a median")

    @classmethod
    def gives_quantiles(cls) -> bool:
        return cls.predict_quantiles is not Model.predict_quantiles

    @classmethod
    def check_installed(cls) -> None:
        """Raise ``InputError`` if something that the model needs is missing. It must be quick."""

    @property
    def revision(self) -> str:
        """Names a pretrained model's weights. When it changes, its past forecasts are dropped."""
        return ""

    @property
    def memory(self) -> int:
        """How many steps before its origin a forecast needs."""
        return self.target.steps(MEMORY)

    def forecast(self, readings: xr.Dataset, origins: Any) -> xr.DataArray:
        """The median forecast, ``(origin, lead, station)``, each origin seeing only its past.

        Parameters
        ----------
        readings
            Of the stations that were fitted, in the same order.
        origins
            One UTC time or several, oldest first, on the readings' steps.
        """
        window, rows = window_for(readings, origins, self.target, self.memory)
        return xr.DataArray(
            self.predict(window, rows),
            dims=("origin", "lead", "station"),
            coords=forecast_coords(window, rows, self.target),
            name=self.target.variable,
            attrs=readings[self.target.variable].attrs,
        )


def window_for(
    readings: xr.Dataset, origins: Any, target: Target, memory: int
) -> tuple[xr.Dataset, np.ndarray]:
    """The readings that forecasts from ``origins`` may use, and the origins' rows in them."""
    times = pd.DatetimeIndex(pd.to_datetime(np.atleast_1d(origins), utc=True)).tz_localize(None)
    first = pd.Timestamp(readings["time"].values[0])
    if times.empty or not (times.is_monotonic_increasing and times.is_unique):
        raise InputError("origins must be one or more distinct times, oldest first")
    if times[0] < first:
        raise InputError(f"the origin {times[0]} is before the first reading, {first}")
    if ((times - first) % target.step != pd.Timedelta(0)).any():
        raise InputError(f"origins must be whole steps of {target.step} after {first}")
    start = max(first, times[0] - memory * target.step)
    axis = pd.date_range(start, times[-1] + target.horizon * target.step, freq=target.step)
    measured = readings[[target.variable, *target.covariates]].sel(time=slice(start, times[-1]))
    window = measured.reindex(time=axis.as_unit("ns"))
    for name in target.known_ahead:
        window[name] = readings[name].reindex(time=window["time"])
    return window, np.asarray((times - start) // target.step, dtype=np.int64)


def valid_times(readings: xr.Dataset, origins: np.ndarray, target: Target) -> np.ndarray:
    """The time that each forecast is for, ``(origin, lead)``."""
    return readings["time"].values[origins[:, None] + target.leads]


def forecast_coords(readings: xr.Dataset, origins: np.ndarray, target: Target) -> dict[Any, Any]:
    return {
        "origin": readings["time"].values[origins],
        "lead": target.leads,
        "time": (("origin", "lead"), valid_times(readings, origins, target)),
        **{name: c for name, c in readings.coords.items() if c.dims == ("station",)},
    }
