"""Bringing the stores of runs up to date.

Each part of a run is stamped with its arrival and with the last pull that lacked it, unless it
comes as history. Whether it was late is judged on loading, by the ``delay`` of that day.
"""

import hashlib
import json
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np
import pandas as pd

from fdcore.errors import InputError, some_of
from fdcore.notes import Note, cause_of, expendable
from fdcore.readings.archive import Archive
from fdcore.readings.dataset import network_axis, network_roster
from fdcore.settings import Network
from fdcore.settings.guidance import GuidanceSetting
from fdcore.sources.batch import SourceDown

from . import KINDS
from .batch import RunBatch
from .cube import Cube, merged
from .dataset import at_stations, cells_as_stations, finished
from .store import RECENT, RunStore

_BACKFILL = np.timedelta64(7, "D")  # what is new and so much overdue is history, not a late run
_BUFFER_VALUES = 20_000_000
_WEB_BATCHES_PER_COMMIT = 50
_SAME_RUNS = {"name", "delay", "units", "timeout", "time_limit", "key_env"}  # whatever these say
_CLOCK_KEYS = {"timezone", "stamp", "run", "time", "lead", "date_order", "interval"}


def pull_guidance(
    network: Network, workdir: Path, unattended: bool = False, now: pd.Timestamp | None = None
) -> tuple[list[dict[str, Any]], list[Note]]:
    """Store the runs that are new or changed. Returns a record of each source, and the warnings.

    A wrong setting raises ``InputError``, unless the pull is ``unattended``. Whatever else goes
    wrong is a warning.
    """
    reports, warnings = [], list[Note]()
    for setting in network.guidance:
        report: dict[str, Any] = {"kind": setting.kind, "source": setting.label}
        report |= {"guidance": setting.name, "status": "failed", "new": 0, "changed": 0}
        reports.append(report)
        refusal = None
        with expendable(Note("guidance_not_pulled", name=setting.name), warnings):
            try:
                with RunStore.transaction(workdir, setting.name) as store:
                    ingester = _Ingester(store, setting, network, Archive(workdir), unattended, now)
                    report |= ingester.pull()
                warnings += [*store.warnings, *ingester.warnings]
            except InputError as error:
                if unattended:
                    raise
                refusal = error
        if refusal is not None:
            raise refusal
    return reports, list(dict.fromkeys(warnings))


class _Ingester:
    def __init__(
        self,
        store: RunStore,
        setting: GuidanceSetting,
        network: Network,
        archive: Archive,
        unattended: bool,
        now: pd.Timestamp | None,
    ) -> None:
        self.store, self.setting, self.network, self.archive = store, setting, network, archive
        self.unattended, self.status = unattended, "read"
        self.now = np.datetime64(now or "now", "s")
        self.warnings: list[Note] = []
        self.outcomes: dict[np.datetime64, str] = {}  # "new" or "changed", by run
        self._buffer: dict[np.datetime64, list[Cube]] = defaultdict(list)  # by month
        self._maps: dict[np.datetime64, list[Cube]] = defaultdict(list)  # by run
        self._held = 0
        self._newest_before, self._rereading = store.recent()[-1:], False

    def pull(self) -> dict[str, Any]:
        store, setting = self.store, self.setting
        places = network_roster(self.network, self.archive).places
        key = _fingerprint(setting, self.network, places)
        self._rereading = key not in store.cursors
        store.cursors = {key: store.cursors.get(key, {})}
        store.index["service"].setdefault("first_pull", str(self.now))
        read = resolve_name(KINDS[setting.kind])
        try:
            batches = read(setting, self.network, places, dict(store.cursors[key]))
            for number, batch in enumerate(batches, 1):
                self._add(batch)
                store.cursors.get(key, {}).update(batch.cursor)  # damage resets the cursors
                if setting.kind != "files" and not number % _WEB_BATCHES_PER_COMMIT:
                    self._stage()
                    store.commit()
        except SourceDown as error:
            self.status = "failed"
            self.warnings.append(
                Note("pull_source_failed", source=setting.label, cause=error.args[0])
            )
        self._stage()
        self._check_newest_run(places.index)
        self._check_clock()
        store.commit()
        store.prune_maps()
        store.mark_pull(self.now)
        return {"status": self.status, **Counter(self.outcomes.values())}

    def _refuse(self, problem: InputError) -> None:
        if not self.unattended:
            raise problem
        self.warnings.append(cause_of(problem))
        self.status = "partly read"

    def _add(self, batch: RunBatch) -> None:
        self.warnings += batch.warnings
        if batch.refusal is not None:
            self._refuse(InputError(batch.refusal))
        if batch.runs is not None and batch.runs.data_vars:
            cube = Cube.of(batch.runs)
            if batch.gives_way is not None:
                cube = self._unstored(cube, batch.gives_way.to_timedelta64())
            months = cube.run.astype("M8[M]")
            for month in np.unique(months):
                if any(cube.units_differ(held) for held in self._buffer[month][-20:]):
                    self._stage()
                self._buffer[month].append(cube.parts(months == month))
            self._held += cube.values.size
        if batch.maps is not None and batch.maps.data_vars:
            cube = cells_as_stations(batch.maps)
            for run in cube.run:
                self._maps[run].append(cube.parts(cube.run == run))
            self._held += cube.values.size
        if self._held > _BUFFER_VALUES:
            self._stage()

    def _unstored(self, cube: Cube, within: np.timedelta64) -> Cube:
        """Without the series that the store has of the same run, or of one ``within`` before it."""
        values = cube.values.copy()
        for stored in self.store.cubes(cube.run.min() - within, cube.run.max()):
            age = cube.run[:, None] - stored.run
            near = (age >= np.timedelta64(0)) & (age <= within)
            columns = pd.Index(stored.station).get_indexer(cube.station)
            held = dict(zip(stored.variables, np.isfinite(stored.values).any(axis=2), strict=True))
            for name, own in zip(cube.variables, values, strict=True):
                if name in held:
                    has = (near @ held[name])[:, columns] & (columns >= 0)
                    np.copyto(own, np.nan, where=has[:, None])
        return replace(cube, values=values)

    def _stage(self) -> None:
        for cubes in filter(None, self._buffer.values()):
            if len((given := merged(cubes).trimmed()).run):
                self._check_agreement(cubes, given)
                self._stage_changes(given)
        for run in sorted(self._maps)[-RECENT:]:
            *earlier, last = filter(None, [self.store.maps_of(run), *self._maps[run]])
            same_grid = [cube for cube in earlier if np.array_equal(cube.station, last.station)]
            self.store.stage_maps(merged([*same_grid, last]))
        self._buffer.clear()
        self._maps.clear()
        self._held = 0

    def _check_agreement(self, cubes: list[Cube], given: Cube) -> None:
        """Files that come together and disagree are seldom corrections of each other."""
        firsts = merged(cubes[::-1], like=given).values
        differs = (np.abs(firsts - given.values) > 0).any(axis=(2, 3))
        for variable, part in np.argwhere(differs)[:1]:
            name, run = [*given.variables][variable].partition("|")[0], given.run[part]
            about = {"name": self.setting.name, "column": name, "run": pd.Timestamp(run)}
            if not any(note.code == "guidance_files_disagree" for note in self.warnings):
                self.warnings.append(Note("guidance_files_disagree", **about))

    def _stage_changes(self, given: Cube) -> None:
        cubes = list(self.store.cubes(given.run[0], given.run[-1]))
        stored = merged(cubes, like=given).values
        known = np.isin(given.run, np.concatenate([given.run[:0], *(cube.run for cube in cubes)]))
        relabelled = bool(cubes) and cubes[-1].units_differ(given)
        changes = np.isfinite(given.values) & ((given.values != stored) | relabelled)
        corrected = (changes & np.isfinite(stored)).any(axis=(0, 2, 3))
        for run, was_there, differs in zip(given.run, known, changes.any((0, 2, 3)), strict=True):
            if differs:
                self.outcomes.setdefault(run, "changed" if was_there else "new")
        if changes.any():
            parts = replace(given, values=np.where(changes, given.values, np.float32("nan")))
            self.store.append(self._stamped(parts, corrected).trimmed())

    def _stamped(self, cube: Cube, corrected: np.ndarray) -> Cube:
        """History is what fell due before the first pull, a backfill, or files that are read again
        for new settings or stations. The rest arrives in the present step."""
        missed, due = self.store.last_pull, cube.run + self.setting.delay.to_timedelta64()
        live = due >= np.datetime64(self.store.index["service"]["first_pull"])
        live &= (self.now - due <= _BACKFILL) | corrected
        live &= np.isnat(cube.arrived)  # else the source knows better
        if self._rereading and len(self._newest_before):
            live &= cube.run > self._newest_before[0]
        if np.isnat(missed) or not live.any():
            return cube
        step = network_axis(self.network, self.archive).floor(pd.Timestamp(self.now))
        arrived = max(np.datetime64(step, "s"), missed + 1)
        return replace(
            cube,
            missed=np.where(live, missed, cube.missed),
            arrived=np.where(live, arrived, cube.arrived),
        )

    def _check_newest_run(self, stations: pd.Index) -> None:
        """What would stop it from being loaded is better found now."""
        newest = self.store.recent()[-1:]
        if not (len(newest) and (cubes := list(self.store.cubes(newest[0], newest[0])))):
            return
        cube, name = merged(cubes), self.setting.name
        try:
            finished(cube.dataset(), self.setting, self.network)
        except InputError as error:
            self._refuse(error)
        ours = at_stations(cube, self.network, self.archive).trimmed().station
        if len(stations) and not len(ours):
            self._refuse(
                InputError(
                    f"{self.setting.label}: none of its stations ({some_of(cube.station, 5)}) is "
                    f"one of the network's ({some_of(stations, 5)}); check `station`, or give "
                    "`aliases` under [stations]. A table without stations holds for all of them"
                )
            )
        elif (
            self.outcomes and (lacking := stations.difference([*ours, *self.network.derived])).size
        ):
            self.warnings.append(Note("guidance_lacks_stations", stations=lacking, name=name))

    def _check_clock(self) -> None:
        """Runs keep the times that they were stored with, whatever the settings say later."""
        service, store = self.store.index["service"], self.store
        current = self.setting.model_dump(mode="json", include=_CLOCK_KEYS)
        before, service["clock"] = service.get("clock", current), current
        changes = [
            Note("pull_setting_change", key=key, old=repr(before.get(key)), new=repr(setting))
            for key, setting in current.items()
            if before.get(key) != setting
        ]
        if changes and self.outcomes and len(self._newest_before):
            name, folder = self.setting.name, store.folder
            note = Note("guidance_clock_changed", name=name, changes=changes, folder=folder)
            self.warnings.append(note)


def _fingerprint(setting: GuidanceSetting, network: Network, places: pd.DataFrame) -> str:
    """Changes with whatever decides what a source yields, which is then read from its start."""
    settings = setting.model_dump(mode="json", exclude_defaults=True, exclude=_SAME_RUNS)
    text = json.dumps([settings, network.timezone, places.to_csv()], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
