"""Forecasts at the stations without readings: from the field, or as a mixture of the others."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from fdcore.blend.daily.ahead import DayForecast, DaysAhead
from fdcore.guidance.runs import Guidance
from fdcore.kinds import kind_of
from fdcore.numerics.quantiles import LEVELS, MEDIAN
from fdcore.series.arrays import places_of
from fdcore.target import DAY, DailyStatistic, Target

from .field import Field
from .kinds import amounts_at

OWN, NEIGHBOURS, NETWORK, NONE = "own readings", "neighbours", "network", "none"


@dataclass(frozen=True)
class Borrower:
    target: Target
    basis: np.ndarray  # what each station's forecast rests on
    field: Field | None

    def day_at_every_station(
        self, day: DayForecast, statistic: DailyStatistic, ahead: DaysAhead, readings: xr.Dataset
    ) -> DayForecast:
        """A place without readings has no hours of its own to join, and its neighbours' days do."""
        own, added = self.basis == OWN, statistic.steps_added(self.target)
        day = day.among(own)
        dims = ("origin", "day", "station", "quantile")
        quantiles = xr.DataArray(day.quantiles / added, {"time": (dims[:2], ahead.ends)}, dims)
        self._borrow(self.field, quantiles, readings, self.target.steps(DAY))
        day.quantiles[:, :, ~own] = added * quantiles.values[:, :, ~own]
        day.share[..., ~own] = day.share[..., own].max(axis=-1, keepdims=True)
        return day

    def at_every_station(
        self, issued: xr.Dataset, readings: xr.Dataset, guidance: Sequence[Guidance]
    ) -> xr.Dataset:
        by_station = {name: c for name, c in readings.coords.items() if c.dims == ("station",)}
        never = {"age": np.inf, "missed": np.inf, "beyond_experience": False}
        issued = issued.reindex(station=readings["station"].values, fill_value=never)
        issued = issued.assign_coords(by_station)
        field = self.field and self.field.at_stations(guidance, issued)
        self._borrow(field, issued["quantiles"], readings, steps=1)
        for number, threshold in enumerate(self.target.thresholds):
            self._borrow(field, issued["threshold_quantiles"][number], readings, threshold.steps)
        if "without_guidance" in issued:
            self._borrow(self.field, issued["without_guidance"], readings, steps=1)
        if "latent" in issued:
            self._borrow_amounts(issued)
        issued["models"][-1] = issued["quantiles"].values[..., MEDIAN]
        if "model_quantiles" in issued:
            issued["model_quantiles"][-1] = issued["quantiles"].values
        return issued

    def _borrow_amounts(self, issued: xr.Dataset) -> None:
        nearby = self.basis == NEIGHBOURS
        for name in ("latent", "exceed"):
            issued[name][{"station": self.basis == NETWORK}] = issued[name].mean("station")
        if self.field is not None and nearby.any():
            lat, lon = (degrees[nearby] for degrees in places_of(issued))
            for name, values in amounts_at(self.field, issued, lat, lon).items():
                issued[name][{"station": nearby}] = values

    def _borrow(
        self, field: Field | None, quantiles: xr.DataArray, readings: xr.Dataset, steps: int
    ) -> None:
        """Fill in, in place, the quantiles of the stations that have none of their own."""
        nearby, values = self.basis == NEIGHBOURS, quantiles.values
        if field is not None and nearby.any():
            lat, lon = (degrees[nearby] for degrees in places_of(readings))
            values[:, :, nearby] = field.at(quantiles, lat, lon, steps).values
        if (self.basis == NETWORK).any():
            # It could be like any of the others, so its distribution is the mixture of theirs.
            others = values[:, :, self.basis == OWN].reshape(*values.shape[:2], -1)
            kind = kind_of(self.target)
            others = kind.nearest(others, others[..., [MEDIAN]])
            with warnings.catch_warnings(action="ignore"):  # a day that no station has
                mixture = np.nanquantile(others, LEVELS, axis=-1, method="hazen")
            values[:, :, self.basis == NETWORK] = kind.normalised(np.moveaxis(mixture, 0, -1))[
                :, :, None
            ]
