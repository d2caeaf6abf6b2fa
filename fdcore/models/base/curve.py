"""The base of the functional models, which predict a station's next curve from its last."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from fdcore.curves.pairs import historical_matrix
from fdcore.errors import TooLittleData
from fdcore.notes import Note
from fdcore.series.arima import Arima
from fdcore.series.arima_lags import Factor
from fdcore.series.calendar import Calendar
from fdcore.series.climatology import RunningClimatology
from fdcore.series.per_station import fit_stations, newest_stretch, stretches
from fdcore.series.transform import Transform
from fdcore.stored import Stored
from fdcore.target import Target

from .station import StationModel

_MIN_PAIRS = 10
_MAX_PAIR_VALUES = 1_000_000
_MIN_POINTS = 6
_OBSERVED_SHARE = 0.25  # of a successor; under a half, since nights count as gaps


class CurveInputs(NamedTuple):
    """One station's predictors at some origins."""

    curves: np.ndarray  # (origin, point), ending at the origin
    baseline: np.ndarray  # what the curves depart from, at the origin
    clock: np.ndarray  # the share of the local day that has passed

    def at(self, chosen: np.ndarray) -> "CurveInputs":
        return CurveInputs(self.curves[chosen], self.baseline[chosen], self.clock[chosen])


class Pairs(NamedTuple):
    """One station's past inputs, oldest first, with the curve that followed each."""

    inputs: CurveInputs
    successors: np.ndarray
    rows: np.ndarray

    def at(self, chosen: np.ndarray) -> "Pairs":
        return Pairs(self.inputs.at(chosen), self.successors[chosen], self.rows[chosen])


class Predictor(Stored, key="curve_predictor"):
    """One station's rule from the last curve to the next."""

    @abstractmethod
    def successors(self, inputs: CurveInputs) -> np.ndarray:
        """``(origin, lead)``"""


@dataclass(frozen=True, eq=False)
class CurveModel(StationModel):
    """Cuts each station's series into the curve before an origin and the horizon after it.

    A pair may start at any step, so that any step can be an origin. A small autoregression
    bridges the gaps, each from the readings before it.
    """

    climatology: RunningClimatology | None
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
        transform = Transform.fit(readings, target)
        transformed, times = transform.transformed(readings), readings["time"].values
        running = RunningClimatology.fit(transformed, times, target) if anomalies else None
        baseline = running.past(transformed, times) if running else np.zeros_like(transformed)
        clock = _clock(times, target)

        def fit_station(station: int) -> tuple[Arima, Predictor]:
            series = transformed[:, station] - baseline[:, station]
            rows = _pair_rows(series, target)
            gap_filler = Arima.fit(
                newest_stretch(series, 4000), _gap_filler_order(target, rows), "css"
            )
            points = _points(target)
            windows = sliding_window_view(gap_filler.continued(series), points + target.horizon)
            if historical:
                rows = rows[historical_matrix(windows[rows - points + 1, points:])]
            else:
                rows = thin_evenly(rows, max(_MAX_PAIR_VALUES // windows.shape[1], 4000), target)
            cut = windows[rows - points + 1]
            inputs = CurveInputs(cut[:, :points], baseline[rows, station], clock[rows])
            return gap_filler, learn(Pairs(inputs, cut[:, points:], rows))

        model = cls(
            target, transform, running, fit_stations(range(transformed.shape[1]), fit_station)
        )
        return model._with_first_lead_correction(transformed, times) if anomalies else model

    def _predict_transformed(
        self, transformed: np.ndarray, times: np.ndarray, origins: np.ndarray
    ) -> np.ndarray:
        target, baseline = self.target, np.zeros_like(transformed)
        ahead = np.zeros((len(origins), target.horizon, len(self.stations)))
        if self.climatology is not None:
            baseline = self.climatology.past(transformed, times)
            ahead = self.climatology.ahead(transformed, times, origins)
        clock, points = _clock(times[origins], target), _points(target)
        groups = list(stretches(times, target.step, origins, self._spin_up))
        for station, fitted in enumerate(self.stations):
            if fitted is None:
                ahead[..., station] = np.nan
                continue
            gap_filler, predictor = fitted
            series = transformed[:, station] - baseline[:, station]
            curves = np.empty((len(origins), points))
            for group, rows, within in groups:
                places = np.maximum(within[:, None] + np.arange(1 - points, 1), 0)
                curves[group] = gap_filler.continued(series[rows])[places]
            ahead[..., station] += predictor.successors(
                CurveInputs(curves, baseline[origins, station], clock)
            )
        return ahead

    @property
    def _spin_up(self) -> int:
        return max(self.target.steps("7D"), _points(self.target))


def thin_evenly(rows: np.ndarray, most: int, target: Target) -> np.ndarray:
    """At most ``most`` of the rows, evenly, with a jitter so that no time of day is favoured."""
    if len(rows) <= most:
        return rows
    edges = np.linspace(0, len(rows), most + 1).astype(int)
    return rows[np.random.default_rng(target.seed).integers(edges[:-1], edges[1:])]


def _points(target: Target) -> int:
    return max(target.horizon, _MIN_POINTS)


def _clock(times: np.ndarray, target: Target) -> np.ndarray:
    calendar = Calendar.of(times, target)
    return calendar.slot / calendar.slots * ("day" in target.cycles)


def _gap_filler_order(target: Target, rows: np.ndarray) -> list[Factor]:
    day = target.steps("1D")
    seasonal = day > 3 and "day" in target.cycles and len(rows) > 4 * day
    return [Factor(ar=1, ma=1), Factor(day, ar=int(seasonal))]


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
    if len(rows) < max(_MIN_PAIRS, horizon):
        needed = points + horizon + max(_MIN_PAIRS, horizon) - 1
        span = needed * target.step
        raise TooLittleData(Note("too_few_pairs", horizon=horizon, needed=needed, span=span))
    return rows
