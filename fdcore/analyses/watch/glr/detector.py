"""The step test as a detector: its state, and its events in times and names."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.analyses.watch.contract import Event
from fdcore.series.arrays import values_of
from fdcore.series.calendar import Calendar
from fdcore.settings.watch import Watch
from fdcore.stored import Stored
from fdcore.target import Target

from .baseline import ROWS, STATION
from .events import ACCEPTED, ENTRY, FREE, MOST_OPEN, OPEN
from .hypotheses import RUNGS, STARTS, SUSPECT
from .innovations import filter_gains, step_response
from .parameters import LEARNING_DAYS, Tuning
from .scan import Memory, judge_until_an_end

_PRESSURE_SIZES = 0.1  # a leak that adds 15 % to the flow takes far less off the pressure


@dataclass(eq=False)
class Steps(Stored, key="glr_detector"):
    """Finds steps in one variable. With a pressure, a second ``Steps`` follows that."""

    target: Target
    tuning: dict[str, Any]
    stations: np.ndarray
    first: pd.Timestamp
    rows: int  # judged so far
    memory: dict[str, np.ndarray]
    closed: list[Event]
    pressure: "Steps | None" = None

    @classmethod
    def start(cls, readings: xr.Dataset, target: Target, settings: Watch) -> Self:
        tuning = Tuning.of(target, settings)
        detector = cls._blank(readings, target, tuning)
        if settings.pressure is not None:
            gauge = Target(settings.pressure, target.step, 1, target.timezone, target.country)
            # One gauge often serves many districts, and would be discounted against itself.
            alone = tuning._replace(size_unit=_PRESSURE_SIZES, together=False, fall_cost=1.0)
            detector.pressure = cls._blank(readings, gauge, alone)
        return detector

    @property
    def needs(self) -> str:
        return f"more than {LEARNING_DAYS} days with readings"

    @property
    def events(self) -> list[Event]:
        still_open = np.argwhere(self.memory["entries"]["status"] == OPEN)
        return self.closed + [self._event(at, place) for at, place in still_open]

    def advance(self, readings: xr.Dataset) -> np.ndarray:
        return self._judge(readings)[0]

    @classmethod
    def _blank(cls, readings: xr.Dataset, target: Target, tuning: Tuning) -> Self:
        count = readings.sizes["station"]
        memory = Memory(
            stations=np.zeros(count, STATION),
            tables=np.zeros((count, ROWS, tuning.day)),
            counts=np.zeros((count, ROWS, tuning.day), np.int32),
            ties=np.zeros((count, count)),
            suspects=np.zeros((count, 2 * RUNGS * STARTS), SUSPECT),
            entries=np.zeros((count, MOST_OPEN), ENTRY),
            shared=np.zeros(2),
        )
        names, first = readings["station"].values.astype(str), readings.indexes["time"][0]
        return cls(target, tuning._asdict(), names, first, 0, memory._asdict(), [])

    def _judge(self, readings: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        values = np.array(values_of(readings, self.target.variable))
        pressure = self.pressure._judge(readings)[1] if self.pressure else np.zeros(values.shape)
        days = Calendar.of(readings["time"].values, self.target)
        calendar = np.column_stack([days.slot, days.day, days.holiday])
        tuning, memory = Tuning(**self.tuning), Memory(**self.memory)
        constants = (memory, filter_gains(tuning), step_response(tuning), tuning)
        expected, leaning, done = np.empty(values.shape), np.zeros(values.shape), 0
        while done < len(values):
            inputs = (values[done:], calendar[done:], pressure[done:], self.rows)
            judged = judge_until_an_end(*inputs, *constants, expected[done:], leaning[done:])
            done, self.rows = done + judged, self.rows + judged
            for at, place in np.argwhere(memory.entries["status"] > OPEN):
                self.closed.append(self._event(at, place))
                memory.entries["status"][at, place] = FREE
        return expected, leaning

    def _event(self, at: int, place: int) -> Event:
        entry = self.memory["entries"][at, place]
        over, steps = entry["status"] != OPEN, entry["end"] - entry["start"] + 1
        size = entry["last_size"] if entry["doubted"] else entry["size"]
        # Readings after an unnoticed end can drag the total through zero.
        total = float(entry["sign"] * max(entry["sign"] * entry["total"], 1e-12))
        return Event(
            station=str(self.stations[at]),
            variable=self.target.variable,
            start=self._time(entry["start"]),
            raised=self._time(entry["raised"]),
            size=float(total / steps if over else entry["sign"] * abs(size)),
            total=total,
            end=self._time(entry["end"]) if over else None,
            cleared=self._time(self.rows - 1) if over else None,
            accepted=bool(entry["status"] == ACCEPTED),
            pressure_fell=bool(entry["pressure_fell"]),
        )

    def _time(self, row: int) -> pd.Timestamp:
        return self.first + int(row) * self.target.step
