"""Gathers what a reader samples, field by field, into datasets of raw parts."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.errors import InputError, some_of
from fdcore.notes import Note

from .meshes import Mesh
from .quantities import SPREAD, Key, Quantity, names_of
from .sampling import REACH, Sampler, lattice

_VALUES_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class RunFile:
    """Raw parts, for ``assemble``.

    A part is named ``name|level|method|member|role``. The role is ``value``; ``start``, the lead in
    hours at which its interval begins; or ``turn``, the grid's angle for a wind component.
    """

    runs: xr.Dataset  # on (run, lead, station)
    maps: xr.Dataset  # on (run, lead, y, x), which are rising latitudes and longitudes
    warnings: list[Note]
    offered: list[str]  # the variables that the file has, wanted or not


class When(NamedTuple):
    """Of each of some fields."""

    run: np.ndarray
    lead: np.ndarray
    start: np.ndarray  # hours; NaN for an instant, or if it is not known


class Collector:
    def __init__(
        self,
        path: Path,
        places: pd.DataFrame,
        variables: Collection[str] | None,
        maps: Collection[str],
    ) -> None:
        self.path, self.variables, self.mapped = path, variables, set(maps)
        self.stations = places.index.to_numpy(str)
        self.lat, self.lon = places.reindex(columns=["lat", "lon"]).to_numpy(float).T
        self.warnings: list[Note] = []
        self._offered: set[Key] = set()
        self._ensembles: set[Key] = set()
        self._samplers: dict[tuple[Mesh, bool], Sampler] = {}
        self._lattice: dict[str, np.ndarray] = {}
        self._blocks: dict[tuple[bool, Key, str], list[tuple[When, np.ndarray]]] = {}
        self._about: dict[tuple[bool, Key], tuple[Quantity, Sampler]] = {}
        self._size, self._run = 0, None

    def wants(self, quantity: Quantity, in_ensemble: bool) -> bool:
        self._offered.update(quantity.gives)
        self._ensembles.update(quantity.gives if in_ensemble else ())
        return self.variables is None or quantity.is_among({*self.variables, *self.mapped})

    def samplers(self, mesh: Mesh, quantity: Quantity) -> list[Sampler]:
        """For the stations, and then for the map if the quantity has one."""
        if (mesh, False) not in self._samplers:
            self._samplers[mesh, False] = self._at_stations(mesh)
        if not quantity.is_among(self.mapped) or quantity.categorical:
            return [self._samplers[mesh, False]]
        if (mesh, True) not in self._samplers:
            if not self._lattice:
                self._lattice["y"], self._lattice["x"] = lattice(mesh, self.lat, self.lon)
            lat, lon = np.meshgrid(*self._lattice.values(), indexing="ij")
            nodes = Sampler.on(mesh, lat.ravel(), lon.ravel(), reach=1)
            self._samplers[mesh, True] = replace(nodes, nearby=nodes.nearby[:, :1])
        return [self._samplers[mesh, False], self._samplers[mesh, True]]

    def add(
        self,
        quantity: Quantity,
        member: str,
        when: When,
        fields: np.ndarray,
        samplers: list[Sampler],
    ) -> None:
        """Sample ``(field, cell)``."""
        for number, sampler in enumerate(samplers):
            values = sampler.sample(fields, quantity)
            self._blocks.setdefault((number > 0, quantity.key, member), []).append((when, values))
            self._about[number > 0, quantity.key] = quantity, sampler
            self._size += values.size

    def before(self, run: Any) -> Iterator[RunFile]:
        """What has been gathered, if it is much and ``run`` is another run."""
        if self._size > _VALUES_AT_ONCE and run != self._run:
            yield self.take()
        self._run = run

    def take(self) -> RunFile:
        runs, maps = self._dataset(False, {"station": self.stations}), xr.Dataset()
        if self._lattice:
            maps = self._dataset(True, self._lattice)
        names = names_of(self._offered, [*(self.variables or ()), *self.mapped])
        spreads = [f"{name}_{SPREAD}" for name, key in names.items() if key in self._ensembles]
        warnings = list(dict.fromkeys(self.warnings + self._masked(runs, names)))
        self._blocks, self._size, self.warnings = {}, 0, []
        return RunFile(runs, maps, warnings, [*names, *spreads])

    def _at_stations(self, mesh: Mesh) -> Sampler:
        if not len(self.stations) or (unplaced := np.isnan(self.lat + self.lon)).any():
            which = some_of(self.stations[unplaced]) if len(self.stations) else "any station"
            raise InputError(
                f"{self.path} is a grid, and no place is known for {which}; give every station "
                "its `lat` and `lon` in the station list"
            )
        sampler = Sampler.on(mesh, self.lat, self.lon)
        if not sampler.inside.all():
            listed = zip(self.stations, self.lat, self.lon, sampler.inside, strict=True)
            outside = [f"{name} ({lat:g}, {lon:g})" for name, lat, lon, ok in listed if not ok]
            lat, lon = mesh.degrees(np.array([0, mesh.shape[0] * mesh.shape[1] - 1]))
            first, last = (f"{lat[n]:.2f}, {(lon[n] + 180) % 360 - 180:.2f}" for n in (0, 1))
            raise InputError(
                f"{self.path}: {some_of(outside)} {'are' if outside[1:] else 'is'} outside the "
                f"grid, which runs from ({first}) to ({last}); check `lat` and `lon` in the "
                "station list, or use files of an area that holds every station"
            )
        return sampler

    def _dataset(self, is_map: bool, axes: dict[str, np.ndarray]) -> xr.Dataset:
        held = {key[1:]: blocks for key, blocks in self._blocks.items() if key[0] == is_map}
        whens = [when for blocks in held.values() for when, _ in blocks]
        runs = np.unique(np.concatenate([np.empty(0, "M8[ns]"), *(when.run for when in whens)]))
        leads = np.unique(np.concatenate([np.empty(0, "m8[ns]"), *(when.lead for when in whens)]))
        dims, shape = ("run", "lead", *axes), (len(runs), len(leads), *map(len, axes.values()))
        parts: dict[str, tuple] = {}

        def put(part: str, cells: np.ndarray, values: np.ndarray, attrs: dict[str, str]) -> None:
            if part not in parts:
                parts[part] = dims, np.full(shape, np.nan, np.float32), attrs
            parts[part][1].reshape(len(runs) * len(leads), -1)[cells] = values

        for (key, member), blocks in held.items():
            quantity, sampler = self._about[is_map, key]
            run, lead, start = map(np.concatenate, zip(*(when for when, _ in blocks), strict=True))
            values = np.concatenate([values for _, values in blocks])
            cells = np.searchsorted(runs, run) * len(leads) + np.searchsorted(leads, lead)
            # Of a total since the start and a bucket, the total needs no other lead to be whole.
            order = np.lexsort((start, cells))
            cells, start, values = cells[order], start[order], values[order]
            again = np.append(False, np.diff(cells) == 0)
            twins = np.flatnonzero(again[1:] & ~(np.diff(start) > 0))
            if not np.array_equal(values[twins], values[twins + 1], equal_nan=True):
                self.warnings.append(Note("run_field_repeated", file=self.path, name=key.name))
            put(key.part("value", member), cells[~again], values[~again], quantity.attrs)
            if np.isfinite(start).any():
                put(key.part("start"), cells[~again], start[~again, None], {})
            if quantity.grid_relative and sampler.turn.any():
                put(key.part("turn"), cells, sampler.turn, {})
        return xr.Dataset(parts, {"run": runs, "lead": leads, **axes})

    def _masked(self, runs: xr.Dataset, names: dict[str, Key]) -> list[Note]:
        """Names the stations that have nothing of a field, such as waves on land."""
        empty: dict[tuple[str, ...], list[str]] = {}
        for name, key in names.items():
            if members := [k[2] for k in self._blocks if k[:2] == (False, key)]:
                seen = [np.isfinite(runs[key.part("value", m)].values) for m in members]
                lacking = self._about[False, key][1].inside & ~np.any(seen, axis=(0, 1, 2))
                empty.setdefault(tuple(self.stations[lacking]), []).append(name)
        return [
            Note("run_masked", stations=stations, names=variables, cells=REACH)
            for stations, variables in empty.items()
            if stations
        ]
