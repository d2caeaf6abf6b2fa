"""Turning members' forecasts into one distribution, as learned from a held-out period."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from fdcore.models.base.contract import valid_times
from fdcore.models.climatology import Climatology
from fdcore.numerics.quantiles import LEVELS, MEDIAN, NORMAL_SCORES
from fdcore.series.rolling import mean_of_observed
from fdcore.stored import Stored

from .copula import path_scores
from .error_model import Spread, situation_of
from .weights import combine, fit_weights


@dataclass(frozen=True)
class Distribution:
    """On the working scale, ``(origin, lead, station)``."""

    members: np.ndarray  # with a model axis in front
    centre: np.ndarray
    size: np.ndarray  # the expected absolute error
    offsets: np.ndarray  # the error's quantiles, on a last axis


@dataclass(frozen=True, eq=False)
class Calibration(Stored, key="calibration"):
    usual: Climatology
    unit: np.ndarray  # each station's mean absolute departure from the usual
    weights: np.ndarray  # (model, lead)
    spread: Spread
    member_shapes: np.ndarray  # (model, lead, quantile), in units of the blend's error size
    path_scores: np.ndarray  # (lead, path)

    @classmethod
    def fit(
        cls, readings: xr.Dataset, origins: np.ndarray, forecasts: np.ndarray, usual: Climatology
    ) -> Self:
        """``forecasts`` are the members' held-out ones, ``(model, origin, lead, station)``."""
        target, scale = usual.target, usual.scale
        times = valid_times(readings, origins, target)
        members = scale.forward(forecasts, times)
        working = scale.transformed(readings)
        observed = working[origins[:, None] + target.leads]
        days = max(1.0, np.ptp(origins) / max(target.steps("1D"), target.horizon / 2, 4))
        unit = _typical_departure(readings, usual)
        # Scores are in the variable's units, where an error at a high level costs more.
        stakes = scale.slope(mean_of_observed(members, axis=0), times)
        weights = fit_weights(members, observed, stakes, days, target.seed)
        centre = combine(members, weights)
        situation = situation_of(readings, origins, members, centre, usual, unit)
        spread = Spread.fit(observed - centre, situation, unit, stakes, days, target.seed)
        size, _ = spread.predict(situation)
        shapes = np.array([_shape_by_lead((observed - member) / size) for member in members])
        scores = path_scores((observed - centre) / size, target.seed)
        return cls(usual, unit, weights, spread, shapes, scores)

    def apply(
        self, readings: xr.Dataset, origins: np.ndarray, forecasts: np.ndarray
    ) -> Distribution:
        times = valid_times(readings, origins, self.usual.target)
        members = self.usual.scale.forward(forecasts, times)
        centre = combine(members, self.weights)
        situation = situation_of(readings, origins, members, centre, self.usual, self.unit)
        return Distribution(members, centre, *self.spread.predict(situation))


def _typical_departure(readings: xr.Dataset, usual: Climatology) -> np.ndarray:
    """Per station; one with few readings takes after the network."""
    working = usual.scale.transformed(readings)
    departures = np.abs(working - usual.profile.past(working, readings["time"].values))
    count = np.isfinite(departures).sum(axis=0)
    own = mean_of_observed(departures, axis=0, empty=0.0)
    network = float(own @ count / max(count.sum(), 1))
    level = float(mean_of_observed(np.abs(working).ravel(), axis=0, empty=0.0))
    if count.max() < 8:  # too few to show any variation
        network = max(network, 0.2 * level)
    trust = np.minimum(count / 48, 1)
    return np.maximum(trust * own + (1 - trust) * network, 1e-6 * max(level, 1e-3))


def _shape_by_lead(errors: np.ndarray) -> np.ndarray:
    """Quantiles ``(lead, quantile)`` about the median, which stays the member's own forecast."""
    shapes = np.tile(NORMAL_SCORES * np.sqrt(np.pi / 2), (errors.shape[1], 1))
    for lead, shape in enumerate(shapes):
        seen = errors[:, lead][np.isfinite(errors[:, lead])]
        if len(seen) >= 40:
            shape[:] = np.quantile(seen, LEVELS)
            shape[:MEDIAN], shape[MEDIAN] = np.minimum(shape[:MEDIAN], 0), 0
            shape[MEDIAN:] = np.maximum(shape[MEDIAN:], 0)
    return shapes
