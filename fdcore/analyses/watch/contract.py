"""The contract of an online event detector, and the events that it returns."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.notes import Note
from fdcore.settings.watch import Watch
from fdcore.stored import Stored
from fdcore.target import Target


@dataclass(frozen=True)
class Event(Stored, key="watch_event"):
    """A time in which a station read more than it should, or less. Times are those of readings."""

    station: str
    variable: str
    start: pd.Timestamp  # the first reading that it changed
    raised: pd.Timestamp  # the reading that raised the alarm
    size: float  # above the expected, or below if negative: now, or once it is over, on average
    total: float  # the size summed over its steps so far
    end: pd.Timestamp | None = None  # the last reading that it changed
    cleared: pd.Timestamp | None = None  # the reading that showed it to be over
    accepted: bool = False  # it never ended, but has lasted long enough to count as normal
    pressure_fell: bool = False


class Detector(Protocol):
    """Tests readings in order. How they are cut into calls must make no difference."""

    @classmethod
    def start(cls, readings: xr.Dataset, target: Target, settings: Watch) -> Self:
        """A detector for these stations, that has yet to see the first of these readings."""

    @property
    def needs(self) -> Note:
        """What a station must have before it is tested."""

    @property
    def events(self) -> list[Event]:
        """All so far, open or over."""

    def advance(self, readings: xr.Dataset) -> np.ndarray:
        """Test the readings that follow the last ones, and learn from them.

        Returns what each would have been with no event, ``(time, station)``; NaN where the
        reading was not tested.
        """
