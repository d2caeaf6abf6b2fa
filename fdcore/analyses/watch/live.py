"""Watching from one run to the next."""

import copy
from dataclasses import dataclass, field

import pandas as pd
import xarray as xr

from fdcore.readings.derived import Sums
from fdcore.settings.watch import Watch
from fdcore.stored import Stored
from fdcore.target import Target

from .contract import Event
from .peers import Peers
from .replay import Watched, start

PATIENCE = pd.Timedelta(days=7)
_NEWS = pd.Timedelta(days=1)


@dataclass(eq=False)
class Vigil(Stored, key="watch_state"):
    """One variable's detector as it stood a week ago, and the events that have been told.

    Every run judges the last week again. So a logger that reports late, or corrects itself, is
    judged as a replay would judge it.
    """

    basis: str = ""  # what the detector was started on; if that changes it starts again
    detector: Peers | None = None
    settled: pd.Timestamp | None = None  # the last reading that the detector has seen
    newest: pd.Timestamp | None = None  # the last that any run has
    told: dict[str, Event] = field(default_factory=dict)

    def restart(self, basis: str) -> None:
        """Forget the readings, but not what has been told."""
        self.basis, self.detector, self.settled = basis, None, None

    def advance(self, readings: xr.Dataset, target: Target, settings: Watch, sums: Sums) -> Watched:
        """Judge ``readings``, which must begin right after ``settled``."""
        if self.detector is None:
            self.detector = start(readings, target, settings, sums)
        times = readings.indexes["time"]
        old = int((times <= times[-1] - PATIENCE).sum())
        if old:
            self.detector.advance(readings.isel(time=slice(old)))
            self.settled = times[old - 1]
        recent = readings.isel(time=slice(old, None))
        return Watched.of(copy.deepcopy(self.detector), recent, target.variable)

    def news(self, events: list[Event], now: pd.Timestamp) -> dict[str, Event]:
        """The events that are open or just over, each under a key that it keeps for good.

        Late readings can move an event in time. It is still the one that was told.
        """
        since = min(now, self.newest or now) - _NEWS
        current = [event for event in events if event.cleared is None or event.cleared > since]
        earlier = {_identity(event): key for key, event in self.told.items()}
        news = {earlier[_identity(e)]: e for e in current if _identity(e) in earlier}
        for event in current:
            if _identity(event) not in earlier:
                moved = (k for k, e in self.told.items() if k not in news and _overlap(e, event))
                news[next(moved, _identity(event))] = event
        self.told, self.newest = news, now
        return news


def _identity(event: Event) -> str:
    return f"{event.variable}/{event.station}/{event.raised:%Y-%m-%dT%H:%M:%S}Z"


def _overlap(one: Event, other: Event) -> bool:
    ends = [event.end for event in (one, other) if event.end is not None]
    alike = one.station == other.station and (one.size > 0) == (other.size > 0)
    return alike and all(max(one.start, other.start) <= end for end in ends)
