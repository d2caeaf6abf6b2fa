"""The default detector: a sequential generalised likelihood ratio (GLR) test for a step.

``baseline`` predicts each reading, ``common_mode`` removes what the stations share, and
``innovations`` whitens the residual. ``hypotheses`` tests the innovations for a step (Willsky &
Jones 1976), and ``events`` tracks each alarm to its end. ``scan`` runs them in that order.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.analyses.watch.contract import Event
from fdcore.notes import Note
from fdcore.series.arrays import values_of
from fdcore.series.calendar import Calendar, weekday_ranks
from fdcore.settings.watch import Watch
from fdcore.stored import Stored
from fdcore.target import Target

from .baseline import ROWS, STATION
from .events import ACCEPTED, EVENT, FREE, MAX_OPEN, OPEN
from .hypotheses import HYPOTHESIS, SIZES, STARTS
from .innovations import filter_gains, step_response
from .parameters import LEARNING_DAYS, Parameters
from .scan import State, scan_until_closed

_PRESSURE_UNIT = 0.1  # a leak that adds 15 % to the flow takes far less off the pressure


@dataclass(eq=False)
class GlrDetector(Stored, key="glr_detector"):
    """GLR detector of steps in one variable. A second one follows the ``pressure``, if any."""

    target: Target
    params: dict[str, Any]  # the fields of Parameters
    stations: np.ndarray
    first: pd.Timestamp
    n_rows: int  # scanned so far
    state: dict[str, np.ndarray]  # the fields of State
    closed: list[Event]
    pressure: "GlrDetector | None" = None
    weekdays: tuple[int, ...] = tuple(
        range(7)
    )  # their rows in the seasonal table, the weekend last

    @classmethod
    def start(cls, readings: xr.Dataset, target: Target, settings: Watch) -> Self:
        params = Parameters.of(target, settings)
        detector = cls._initial(readings, target, params)
        if settings.pressure is not None:
            gauge = Target(settings.pressure, target.step, 1, target.timezone, target.country)
            # One gauge often serves many districts, and would be discounted against itself.
            alone = params._replace(size_unit=_PRESSURE_UNIT, common_mode=False, fall_factor=1.0)
            detector.pressure = cls._initial(readings, gauge, alone)
        return detector

    @property
    def needs(self) -> Note:
        return Note("glr_needs", days=LEARNING_DAYS)

    @property
    def events(self) -> list[Event]:
        still_open = np.argwhere(self.state["events"]["status"] == OPEN)
        return self.closed + [self._event(at, index) for at, index in still_open]

    def advance(self, readings: xr.Dataset) -> np.ndarray:
        return self._scan(readings)[0]

    @classmethod
    def _initial(cls, readings: xr.Dataset, target: Target, params: Parameters) -> Self:
        n_stations = readings.sizes["station"]
        state = State(
            stations=np.zeros(n_stations, STATION),
            seasonal=np.zeros((n_stations, ROWS, params.day)),
            counts=np.zeros((n_stations, ROWS, params.day), np.int32),
            neighbour_weights=np.zeros((n_stations, n_stations)),
            hypotheses=np.zeros((n_stations, 2 * SIZES * STARTS), HYPOTHESIS),
            events=np.zeros((n_stations, MAX_OPEN), EVENT),
            common_mode=np.zeros(2),
        )
        names, first = readings["station"].values.astype(str), readings.indexes["time"][0]
        weekdays = weekday_ranks(first, target.country)
        return cls(target, params._asdict(), names, first, 0, state._asdict(), [], None, weekdays)

    def _scan(self, readings: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        values = np.array(values_of(readings, self.target.variable))
        pressure = self.pressure._scan(readings)[1] if self.pressure else np.zeros(values.shape)
        days = Calendar.of(readings["time"].values, self.target)
        calendar = np.column_stack([days.slot, np.take(self.weekdays, days.day), days.holiday])
        params, state = Parameters(**self.params), State(**self.state)
        constants = (state, filter_gains(params), step_response(params), params)
        expected, indicator, done = np.empty(values.shape), np.zeros(values.shape), 0
        while done < len(values):
            inputs = (values[done:], calendar[done:], pressure[done:], self.n_rows)
            scanned = scan_until_closed(*inputs, *constants, expected[done:], indicator[done:])
            done, self.n_rows = done + scanned, self.n_rows + scanned
            for at, index in np.argwhere(state.events["status"] > OPEN):
                self.closed.append(self._event(at, index))
                state.events["status"][at, index] = FREE
        return expected, indicator

    def _event(self, at: int, index: int) -> Event:
        event = self.state["events"][at, index]
        closed, steps = event["status"] != OPEN, event["end"] - event["start"] + 1
        size = event["last_size"] if event["pending"] else event["size"]
        # Readings after an unnoticed end can drag the total through zero.
        total = float(event["sign"] * max(event["sign"] * event["total"], 1e-12))
        return Event(
            station=str(self.stations[at]),
            variable=self.target.variable,
            start=self._time(event["start"]),
            raised=self._time(event["raised"]),
            size=float(total / steps if closed else event["sign"] * abs(size)),
            total=total,
            end=self._time(event["end"]) if closed else None,
            cleared=self._time(self.n_rows - 1) if closed else None,
            accepted=bool(event["status"] == ACCEPTED),
            pressure_fell=bool(event["pressure_fell"]),
        )

    def _time(self, row: int) -> pd.Timestamp:
        return self.first + int(row) * self.target.step
