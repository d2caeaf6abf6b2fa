"""What the models that predict a curve from the last one have in common."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from fdcore.curves.pairs import historical_matrix
from fdcore.errors import TooLittleData
from fdcore.series.arima import Arima
from fdcore.series.arima_lags import Factor
from fdcore.series.calendar import Calendar
from fdcore.series.climatology import Profile
from fdcore.series.per_station import fit_stations, newest_stretch, stretches
from fdcore.series.transform import Transform
from fdcore.stored import Stored
from fdcore.target import Target

from .station import StationModel

_FEWEST_PAIRS = 10
_MOST_PAIR_VALUES = 1_000_000
_FEWEST_POINTS = 6
_OBSERVED_SHARE = 0.25  # of a successor; under a half, since nights count as gaps


class Moments(NamedTuple):
    """What one station shows at some origins."""

    curves: np.ndarray  # (origin, point), ending at the origin
    usual: np.ndarray  # what the curves depart from, at the origin
    clock: np.ndarray  # the share of the local day that has passed

    def at(self, chosen: np.ndarray) -> "Moments":
        return Moments(self.curves[chosen], self.usual[chosen], self.clock[chosen])


class Pairs(NamedTuple):
    """One station's past moments, oldest first, with the curve that followed each."""

    moments: Moments
    successors: np.ndarray
    rows: np.ndarray

    def at(self, chosen: np.ndarray) -> "Pairs":
        return Pairs(self.moments.at(chosen), self.successors[chosen], self.rows[chosen])


class Predictor(Stored, key="curve_predictor"):
    """One station's rule from the last curve to the next."""

    @abstractmethod
    def successors(self, moments: Moments) -> np.ndarray:
        """``(origin, lead)``"""


@dataclass(frozen=True, eq=False)
class CurveModel(StationModel):
    """Cuts each station's series into the curve before an origin and the horizon after it.

    A pair may start at any step, so that any step can be an origin. A small autoregression
    bridges the gaps, each from the readings before it.
    """

    profile: Profile | None
    stations: list[tuple[Arima, Predictor] | None]

    @classmethod
    def _fit(
        cls,
        readings: xr.Dataset,
        target: Target,
        learn: Callable[[Pairs], Predictor],
        anomalies: bool,
        historical: bool,
    ) -> Self:
        scale = Transform.fit(readings, target)
        working, times = scale.transformed(readings), readings["time"].values
        running = Profile.fit(working, times, target) if anomalies else None
        usual = running.past(working, times) if running else np.zeros_like(working)
        clock = _clock(times, target)

        def fit_station(station: int) -> tuple[Arima, Predictor]:
            series = working[:, station] - usual[:, station]
            rows = _pair_rows(series, target)
            bridge = Arima.fit(newest_stretch(series, 4000), _bridge_order(target, rows), "css")
            points = _points(target)
            windows = sliding_window_view(bridge.continued(series), points + target.horizon)
            if historical:
                rows = rows[historical_matrix(windows[rows - points + 1, points:])]
            else:
                rows = spread_over(rows, max(_MOST_PAIR_VALUES // windows.shape[1], 4000), target)
            cut = windows[rows - points + 1]
            moments = Moments(cut[:, :points], usual[rows, station], clock[rows])
            return bridge, learn(Pairs(moments, cut[:, points:], rows))

        model = cls(target, scale, running, fit_stations(range(working.shape[1]), fit_station))
        return model._with_onset(working, times) if anomalies else model

    def _ahead(self, working: np.ndarray, times: np.ndarray, origins: np.ndarray) -> np.ndarray:
        target, usual = self.target, np.zeros_like(working)
        ahead = np.zeros((len(origins), target.horizon, len(self.stations)))
        if self.profile is not None:
            usual = self.profile.past(working, times)
            ahead = self.profile.ahead(working, times, origins)
        clock, points = _clock(times[origins], target), _points(target)
        groups = list(stretches(times, target.step, origins, self._settling))
        for station, fitted in enumerate(self.stations):
            if fitted is None:
                ahead[..., station] = np.nan
                continue
            bridge, predictor = fitted
            series = working[:, station] - usual[:, station]
            curves = np.empty((len(origins), points))
            for group, rows, within in groups:
                places = np.maximum(within[:, None] + np.arange(1 - points, 1), 0)
                curves[group] = bridge.continued(series[rows])[places]
            ahead[..., station] += predictor.successors(
                Moments(curves, usual[origins, station], clock)
            )
        return ahead

    @property
    def _settling(self) -> int:
        return max(self.target.steps("7D"), _points(self.target))


def spread_over(rows: np.ndarray, most: int, target: Target) -> np.ndarray:
    """At most ``most`` of the rows, evenly, with a jitter so that no time of day is favoured."""
    if len(rows) <= most:
        return rows
    edges = np.linspace(0, len(rows), most + 1).astype(int)
    return rows[np.random.default_rng(target.seed).integers(edges[:-1], edges[1:])]


def _points(target: Target) -> int:
    return max(target.horizon, _FEWEST_POINTS)


def _clock(times: np.ndarray, target: Target) -> np.ndarray:
    calendar = Calendar.of(times, target)
    return calendar.slot / calendar.slots * ("day" in target.cycles)


def _bridge_order(target: Target, rows: np.ndarray) -> list[Factor]:
    day = target.steps("1D")
    echo = day > 3 and "day" in target.cycles and len(rows) > 4 * day
    return [Factor(ar=1, ma=1), Factor(day, ar=int(echo))]


def _pair_rows(series: np.ndarray, target: Target) -> np.ndarray:
    """The origins whose curve and successor both hold enough readings."""
    points, horizon = _points(target), target.horizon
    seen = np.append(0, np.cumsum(np.isfinite(series)))
    rows = np.arange(points - 1, len(series) - horizon)
    before, after = (
        seen[rows + 1] - seen[rows + 1 - points],
        seen[rows + 1 + horizon] - seen[rows + 1],
    )
    rows = rows[(before >= _OBSERVED_SHARE * points) & (after >= _OBSERVED_SHARE * horizon)]
    if len(rows) < max(_FEWEST_PAIRS, horizon):
        needed = points + horizon + max(_FEWEST_PAIRS, horizon) - 1
        raise TooLittleData(
            f"pairs of curves for a horizon of {horizon} steps need {needed} steps of readings "
            f"({needed * target.step}) at a station"
        )
    return rows
