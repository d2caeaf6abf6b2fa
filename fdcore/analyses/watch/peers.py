"""Peer groups of stations. A sum is never compared with its parts: a leak shows in both."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from fdcore.notes import Note
from fdcore.readings.derived import Sums
from fdcore.stored import Stored

from .contract import Detector, Event


def peer_groups(stations: Sequence[str], sums: Sums) -> list[list[str]]:
    """The measured stations; then the sums, apart wherever they have an inflow in common.

    >>> sums = {"north": {"a": 1, "b": -1}, "south": {"b": 1}, "town": {"north": 1, "south": 1}}
    >>> peer_groups(["a", "b", *sums], sums)
    [['a', 'b'], ['north', 'south'], ['town']]
    """
    inflows: dict[str, set[str]] = {}
    for name, parts in sums.items():
        added = (inflows.get(part, {part}) for part, weight in parts.items() if weight > 0)
        inflows[name] = set().union(*added)
    groups: list[list[str]] = []
    for name in filter(sums.__contains__, stations):
        apart = (g for g in groups if not any(inflows[name] & inflows[other] for other in g))
        if (group := next(apart, None)) is None:
            groups.append([name])
        else:
            group.append(name)
    measured = [name for name in stations if name not in sums]
    return [measured, *groups] if measured else groups


@dataclass(eq=False)
class Peers(Stored, key="watch_peers"):
    """A detector for each group of stations."""

    groups: list[list[str]]
    detectors: list[Detector]

    @property
    def needs(self) -> Note:
        return self.detectors[0].needs

    @property
    def events(self) -> list[Event]:
        events = (event for detector in self.detectors for event in detector.events)
        return sorted(events, key=lambda event: (event.raised, event.station))

    def advance(self, readings: xr.Dataset) -> np.ndarray:
        expected = np.empty((readings.sizes["time"], readings.sizes["station"]))
        for group, detector in zip(self.groups, self.detectors, strict=True):
            columns = readings.indexes["station"].get_indexer(group)
            expected[:, columns] = detector.advance(readings.isel(station=columns))
        return expected
