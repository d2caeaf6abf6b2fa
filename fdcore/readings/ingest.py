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
from fdcore.sources.batch import Batch, SourceDown
from fdcore.sources.files import absent_variables

from .archive import Archive
from .archive.bad_dates import latest_believable, stray_hours
from .archive.staging import Arrivals, merged
from .dataset import network_roster, settle_axis, stored_rows
from .quality.flags import BAD, range_flags

_WEB_BATCHES_HELD = 20  # a web service is slow to ask again, so its progress is saved often
_HOW_TO_ASK = {"timeout", "time_limit", "overlap", "key_env"}  # these change no reading
_CLOCK_KEYS = {"timezone", "stamp", "time", "date_order", "interval"}


def pull(network: Network, workdir: Path, unattended: bool = False) -> dict[str, Any]:
    """Store what the sources have that is new or corrected, and say what was read.

    A file that cannot be read raises ``InputError`` and leaves the archive as it was; if the pull
    is ``unattended`` it is only a warning. A web service that is down is always only a warning.
    """
    with Archive.changing(workdir) as archive:
        intake = _Intake(archive, network, unattended)
        # Files first: bad input among them must be found before anything is committed.
        files = [source for source in network.sources if isinstance(source, FilesSource)]
        reports = [intake.take(source) for source in files]
        cursors = [archive.cursors.get(_fingerprint(source, network), {}) for source in files]
        if problem := absent_variables(network, cursors):
            intake.refuse(problem)
        intake.store()
        stations = network_roster(network, archive)  # a faulty list of stations is bad input too
        if web := [source for source in network.sources if source not in files]:
            reports += [intake.take(source) for source in web]
            intake.commit()
            stations = network_roster(network, archive)
        if stations.unmade and all(report["status"] == "read" for report in reports):
            intake.refuse(stations.unmade[0])
        intake.commit()
    warnings = [*archive.warnings, *intake.warnings, *stations.warnings]
    counts = {kind: intake.counts[kind] for kind in ("new", "corrected", "bad")}
    return {"sources": reports, **counts, "warnings": list(dict.fromkeys(warnings))}


class _Intake:
    def __init__(self, archive: Archive, network: Network, unattended: bool) -> None:
        self.archive, self.network, self.unattended = archive, network, unattended
        self.warnings: list[Note] = []
        self.counts: Counter[str] = Counter()
        self._arrivals = Arrivals(archive.scratch)

    def take(self, source: Source) -> dict[str, Any]:
        report: dict[str, Any] = {"kind": source.kind, "source": source.label, "status": "read"}
        report["readings"] = unsaved = 0
        cursor = self.archive.cursors.setdefault(_fingerprint(source, self.network), {})
        try:
            for batch in source_named(source.kind)(source, self.network, dict(cursor)):
                if batch.refusal is not None:
                    self.refuse(batch.refusal)
                    report["status"] = "partly read"
                readings = self._hold(batch)
                cursor.update(batch.cursor)
                report["readings"] += readings
                unsaved += readings > 0
                if unsaved >= _WEB_BATCHES_HELD and not isinstance(source, FilesSource):
                    self.commit()
                    unsaved = 0
        except SourceDown as error:
            self.warnings.append(
                Note("pull_source_failed", source=source.label, cause=error.args[0])
            )
            report["status"] = "failed"
        if report["readings"] and isinstance(source, FilesSource):
            self._check_clock(source)
        return report

    def store(self) -> None:
        """Stage what has arrived, merged with what the archive has."""
        now = np.datetime64("now")
        hours = np.array(sorted(self._arrivals.hours), dtype="datetime64[h]")
        months = [month for name in self.network.variables for month in self.archive.months(name)]
        stored = np.unique(np.array(months, dtype="datetime64[M]"))
        far = stray_hours(hours, stored, now)
        strays = defaultdict(list)
        for name, month, rows in self._arrivals.drain():
            ahead = self.network.variables[name].role == "known_ahead"
            times = rows["time"].to_numpy()
            stray = times > latest_believable(hours, stored, now, ahead)
            if len(far):
                stray |= np.isin(times.astype("datetime64[h]"), far)
            if stray.any():
                strays[name].append(rows[stray])
            if not stray.all():
                self._merge(name, month, rows[~stray])
        for name, parts in strays.items():
            self._set_aside(name, pd.concat(parts))

    def commit(self) -> None:
        self.store()
        settle_axis(self.network, self.archive)
        in_use = {_fingerprint(source, self.network) for source in self.network.sources}
        for fingerprint in self.archive.cursors.keys() - in_use:
            del self.archive.cursors[fingerprint]
        self.archive.commit()

    def refuse(self, problem: str) -> None:
        if not self.unattended:
            raise InputError(problem)
        self.warnings.append(cause_of(InputError(problem)))

    def _hold(self, batch: Batch) -> int:
        self.warnings += batch.warnings
        for name, (lat, lon) in batch.places.items():
            if np.isfinite(lat + lon):
                self.archive.index["places"][name] = [float(lat), float(lon)]
        return 0 if batch.readings is None else self._arrivals.add(batch.readings)

    def _merge(self, name: str, month: np.datetime64, rows: pd.DataFrame) -> None:
        variable = self.network.variables[name]
        stored = stored_rows(self.archive, name, variable, month)
        whole, changes = merged(stored, rows)
        if changes.empty:
            return
        new = len(whole) - (0 if stored is None else len(stored))
        bad = int((range_flags(changes, variable) == BAD).sum())
        self.counts.update(new=new, corrected=len(changes) - new, bad=bad)
        whole = whole.assign(flag=range_flags(whole, variable))
        self.archive.stage(name, month, whole, variable.units)

    def _set_aside(self, name: str, rows: pd.DataFrame) -> None:
        times = np.datetime_as_string(rows["time"].to_numpy(), "s", timezone="UTC")
        records = rows.assign(time=times)[["station", "time", "value"]].to_dict("records")
        text = json.dumps(records, ensure_ascii=False, indent=1)
        path = self.archive.keep_aside(f"{name}-{_digest(text)}.json", text)
        first = {"station": records[0]["station"], "stamp": str(times[0])}
        self.warnings.append(Note("pull_bad_dates", name, count=len(rows), path=path, **first))

    def _check_clock(self, source: FilesSource) -> None:
        """Readings keep the times that they were stored with, whatever the settings say later."""
        now = source.model_dump(mode="json", include=_CLOCK_KEYS)
        now["timezone"] = now["timezone"] or self.network.timezone
        clocks, key = self.archive.index["clocks"], source.path.name
        twins = [
            s for s in self.network.sources if isinstance(s, FilesSource) and s.path.name == key
        ]
        key += f" {twins.index(source) + 1}"
        before, clocks[key] = clocks.get(key, now), now
        changes = [
            Note("pull_setting_change", key=name, old=repr(before.get(name)), new=repr(setting))
            for name, setting in now.items()
            if before.get(name) != setting
        ]
        if changes:
            folder = self.archive.folder
            self.warnings.append(
                Note("pull_clock_changed", source=source.label, changes=changes, folder=folder)
            )


def _fingerprint(source: Source, network: Network) -> str:
    """Changes with whatever decides what a source yields, which is then read from its start."""
    keys = {"column", "spellings", "units", "molar_mass"}
    keys |= {"role"} if isinstance(source, FilesSource) else set()
    variables = {
        name: v.model_dump(mode="json", include=keys) for name, v in network.variables.items()
    }
    settings = source.model_dump(mode="json", exclude_defaults=True, exclude=_HOW_TO_ASK)
    return _digest(json.dumps([settings, variables, network.timezone], sort_keys=True))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
