"""Bringing the archive up to date from the network's sources."""

import hashlib
import json
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fdcore.errors import InputError
from fdcore.notes import Note, cause_of
from fdcore.settings import Network
from fdcore.settings.files import FilesSource
from fdcore.settings.sources import Source
from fdcore.sources import source_named
from fdcore.sources.batch import BAD, Batch, SourceDown
from fdcore.sources.files.source import absent_variables

from . import present
from .archive import Archive
from .archive.bad_dates import latest_plausible, outlying_hours
from .archive.staging import RowBuffer, upsert
from .dataset import network_axis, network_roster, stored_rows
from .quality.checks import beyond_limits, range_flags

_WEB_BATCHES_PER_COMMIT = 20  # a web service is slow to ask again, so its progress is saved often
_TRANSPORT_KEYS = {"timeout", "time_limit", "overlap", "key_env"}  # these change no reading
_CLOCK_KEYS = {"timezone", "stamp", "time", "date_order", "interval"}


def pull(network: Network, workdir: Path, unattended: bool = False) -> dict[str, Any]:
    """Store what the sources have that is new or corrected, and return a record of it.

    A file that cannot be read raises ``InputError`` and leaves the archive as it was; if the pull
    is ``unattended`` it is only a warning. A web service that is down is always only a warning.
    """
    with Archive.transaction(workdir) as archive:
        ingester = _Ingester(archive, network, unattended)
        # Files first: bad input among them must be found before anything is committed.
        files = ingester.file_sources
        reports = [ingester.read_source(source) for source in files]
        cursors = [archive.cursors.get(_fingerprint(source, network), {}) for source in files]
        if problem := absent_variables(network, cursors):
            ingester.refuse(problem)
        ingester.stage()
        stations = network_roster(network, archive)  # a faulty list of stations is bad input too
        if web := [source for source in network.sources if source not in files]:
            reports += [ingester.read_source(source) for source in web]
            ingester.commit()
            stations = network_roster(network, archive)
        if stations.derived_errors and all(report["status"] == "read" for report in reports):
            ingester.refuse(stations.derived_errors[0])
        ingester.commit()
    warnings = [*archive.warnings, *ingester.warnings, *stations.warnings]
    counts = {kind: ingester.counts[kind] for kind in ("new", "corrected", "bad")}
    ahead = {"ahead": ingester.misdated} if ingester.misdated else {}
    return {"sources": reports, **counts, **ahead, "warnings": list(dict.fromkeys(warnings))}


class _Ingester:
    def __init__(self, archive: Archive, network: Network, unattended: bool) -> None:
        self.archive, self.network, self.unattended = archive, network, unattended
        self.file_sources = [s for s in network.sources if isinstance(s, FilesSource)]
        self.warnings: list[Note] = []
        self.misdated: list[dict[str, Any]] = []  # set aside, though beyond a limit
        self.counts: Counter[str] = Counter()
        self._buffer = RowBuffer(archive.scratch)
        self._arrived = pd.Timestamp.min
        # Readings from over a day ahead were accepted before, so this clock has fallen behind.
        self._now, before = present.now(), archive.arrived
        if before is not None and before > self._now + pd.Timedelta(days=1):
            self._now = before

    def read_source(self, source: Source) -> dict[str, Any]:
        report: dict[str, Any] = {"kind": source.kind, "source": source.label, "status": "read"}
        report["readings"] = unsaved = 0
        cursor = self.archive.cursors.setdefault(_fingerprint(source, self.network), {})
        try:
            for batch in source_named(source.kind)(source, self.network, dict(cursor)):
                if batch.refusal is not None:
                    self.refuse(batch.refusal)
                    report["status"] = "partly read"
                readings = self._add_batch(batch)
                cursor.update(batch.cursor)
                report["readings"] += readings
                unsaved += readings > 0
                if unsaved >= _WEB_BATCHES_PER_COMMIT and not isinstance(source, FilesSource):
                    self.commit()
                    unsaved = 0
        except SourceDown as error:
            note = Note("pull_source_failed", source=source.label, cause=error.args[0])
            self.warnings.append(note)
            report["status"] = "failed"
        if report["readings"] and isinstance(source, FilesSource):
            self._check_clock(source)
        return report

    def stage(self) -> None:
        """Stage what has arrived, merged with what the archive has."""
        now = np.datetime64(self._now, "s")
        hours = np.array(sorted(self._buffer.hours), dtype="datetime64[h]")
        months = [month for name in self.network.variables for month in self.archive.months(name)]
        stored = np.unique(np.array(months, dtype="datetime64[M]"))
        outlying = outlying_hours(hours, stored, now)
        misdated = defaultdict(list)
        for name, month, rows in self._buffer.drain():
            ahead = self.network.variables[name].role == "known_ahead"
            times = rows["time"].to_numpy()
            bad_date = times > latest_plausible(hours, stored, now, ahead)
            if len(outlying):
                bad_date |= np.isin(times.astype("datetime64[h]"), outlying)
            if bad_date.any():
                misdated[name].append(rows[bad_date])
            if not bad_date.all():
                self._merge(name, month, rows[~bad_date])
        for name, parts in misdated.items():
            self._set_aside(name, pd.concat(parts))

    def commit(self) -> None:
        self.stage()
        network_axis(self.network, self.archive)
        in_use = {_fingerprint(source, self.network) for source in self.network.sources}
        for fingerprint in self.archive.cursors.keys() - in_use:
            del self.archive.cursors[fingerprint]
        self.archive.commit()

    def refuse(self, problem: str) -> None:
        if not self.unattended:
            raise InputError(problem)
        self.warnings.append(cause_of(InputError(problem)))

    def _add_batch(self, batch: Batch) -> int:
        self.warnings += batch.warnings
        for name, (lat, lon) in batch.places.items():
            if np.isfinite(lat + lon):
                self.archive.index["places"][name] = [float(lat), float(lon)]
        return 0 if batch.readings is None else self._buffer.add(batch.readings)

    def _merge(self, name: str, month: np.datetime64, rows: pd.DataFrame) -> None:
        variable = self.network.variables[name]
        stored = stored_rows(self.archive, name, variable, month)
        merged, changes = upsert(stored, rows)
        if changes.empty:
            return
        if variable.role == "forecast":
            self._arrived = max(self._arrived, changes["time"].max())
            self.archive.index["arrived"]["newest"] = self._arrived.isoformat()
        new = len(merged) - (0 if stored is None else len(stored))
        bad = int((range_flags(changes, variable) == BAD).sum())
        self.counts.update(new=new, corrected=len(changes) - new, bad=bad)
        merged = merged.assign(flag=range_flags(merged, variable))
        self.archive.stage(name, month, merged, variable.stored_units)

    def _set_aside(self, name: str, rows: pd.DataFrame) -> None:
        times = np.datetime_as_string(rows["time"].to_numpy(), "s", timezone="UTC")
        records = rows.assign(time=times)[["station", "time", "value"]].to_dict("records")
        text = json.dumps(records, ensure_ascii=False, indent=1)
        path = self.archive.set_aside(f"{name}-{_digest(text)}.json", text)
        station, stamp = records[0]["station"], str(times[0])
        self.warnings.append(
            Note("pull_bad_dates", name, count=len(rows), path=path, station=station, stamp=stamp)
        )
        beyond = rows[beyond_limits(rows["value"].to_numpy(), self.network.variables[name])]
        beyond = beyond[beyond["time"].between("1700", "2200")]
        for row in beyond.drop_duplicates("station", keep="last").itertuples():
            place = {"variable": name, "station": str(row.station)}
            self.misdated.append(place | {"time": row.time, "value": row.value})

    def _check_clock(self, source: FilesSource) -> None:
        """Readings keep the times that they were stored with, whatever the settings say later."""
        current = source.model_dump(mode="json", include=_CLOCK_KEYS)
        current["timezone"] = current["timezone"] or self.network.timezone
        clocks, key = self.archive.index["clocks"], source.path.name
        same_name = [other for other in self.file_sources if other.path.name == key]
        key += f" {same_name.index(source) + 1}"
        before, clocks[key] = clocks.get(key, current), current
        changes = [
            Note("pull_setting_change", key=name, old=repr(before.get(name)), new=repr(setting))
            for name, setting in current.items()
            if before.get(name) != setting
        ]
        if changes:
            label, folder = source.label, self.archive.folder
            note = Note("pull_clock_changed", source=label, changes=changes, folder=folder)
            self.warnings.append(note)


def _fingerprint(source: Source, network: Network) -> str:
    """Changes with whatever decides what a source yields, which is then read from its start."""
    keys = {"column", "spellings", "units", "molar_mass"}
    keys |= {"role"} if isinstance(source, FilesSource) else set()
    variables = {
        name: v.model_dump(mode="json", include=keys | {"kind"} if v.kind == "counter" else keys)
        for name, v in network.variables.items()
    }
    settings = source.model_dump(mode="json", exclude_defaults=True, exclude=_TRANSPORT_KEYS)
    return _digest(json.dumps([settings, variables, network.timezone], sort_keys=True))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
