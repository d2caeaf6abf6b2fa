"""What raises and clears a run's alerts: thresholds, silence, sources, archive and failures."""

from itertools import compress
from pathlib import Path

import numpy as np

from fdcore.notes import Note
from fdcore.outlook.exceedances import exceedance_text
from fdcore.outlook.result import Run
from fdcore.readings.archive import damaged_files
from fdcore.text.formats import threshold_text, zoned_text

from .channels import Audience, Notice

# An alert is raised at a chance of 50 % and clears below this one, so that it does not flicker.
CLEARS_BELOW = 0.3


def send_run_alerts(run: Run, workdir: Path) -> list[Note]:
    """Send what is new since the last run. Returns warnings."""
    audience = Audience.of(run.network, workdir)
    if not audience.urls:
        return []
    failed = [t.variable for t in run.network.targets if t.variable not in run.forecasts]
    unknown = {f"{name}/{station}" for name in failed for station in run.stations}
    warnings = [
        *audience.send("threshold", _threshold_notices(run), _still_possible(run)),
        *audience.send("silent", _silence_notices(run), unknown),
        *audience.send("source", _source_notices(run)),
        *audience.send("archive", _archive_notices(workdir)),
        *audience.send("failure:variables", _failure_notices(run, failed)),
    ]
    return list(dict.fromkeys(warnings))


def _threshold_notices(run: Run) -> list[Notice]:
    notices = []
    for each in run.exceedances:
        name, threshold, station = each.variable, each.threshold, each.station
        crossing = threshold_text(threshold, run.network.step, run.units(name))
        cleared = f"{run.label(name)} at {station} is no longer likely to be {crossing}."
        key = f"{name}/{threshold.name}/{station}"
        notices.append(Notice(key, "threshold", exceedance_text(run, each), cleared))
    return notices


def _still_possible(run: Run) -> set[str]:
    keys = set()
    for target in run.network.targets:
        for threshold in target.thresholds:
            possible = np.ones(len(run.stations), dtype=bool)
            if target.variable in run.forecasts:
                chances = run.forecasts[target.variable]["exceed"].sel(threshold=threshold.name)
                possible = ~(chances.max("lead") < CLEARS_BELOW).to_numpy()
            prefix = f"{target.variable}/{threshold.name}"
            keys |= {f"{prefix}/{station}" for station in compress(run.stations, possible)}
    return keys


def _silence_notices(run: Run) -> list[Notice]:
    zone, notices = run.network.timezone, []
    for name in run.forecasts:
        stations = zip(run.stations, run.newest_readings(name), strict=True)
        for station, newest in compress(stations, run.silent(name)):
            since = "for months" if newest is None else f"since {zoned_text(newest, zone)}"
            raised = f"{station} is silent: it has sent no usable {run.label(name)} {since}."
            cleared = f"{station} is sending {run.label(name)} again."
            notices.append(Notice(f"{name}/{station}", "silent", raised, cleared))
    return notices


def _source_notices(run: Run) -> list[Notice]:
    notices = []
    for report in run.read.get("sources", ()):
        if report["status"] != "read":
            name = report["source"]
            faults = {"failed": "failed", "late": "is late with its next run"}
            fault = faults.get(report["status"], "could not be read in full")
            raised = (
                f"The source {name} {fault}. The forecast went out from the readings at hand; "
                "`fdcast status` gives the cause."
            )
            cleared = f"The source {name} is being read again."
            notices.append(Notice(name, "source", raised, cleared))
    return notices


def _archive_notices(workdir: Path) -> list[Notice]:
    return [
        Notice(
            path.name,
            "archive",
            f"A file of the archive was damaged, and is set aside as "
            f"{path.relative_to(workdir)} in the workdir. Restore that month from a backup if the "
            "sources no longer hold it, then remove the file.",
            f"The damaged file {path.name} has been removed.",
        )
        for path in damaged_files(workdir)
    ]


def _failure_notices(run: Run, failed: list[str]) -> list[Notice]:
    fmt, notices = run.network.formatter("en"), []
    causes = {
        note.variable: note.worded(fmt)
        for note in run.warnings
        if note.code == "because" and note.values["what"].code == "not_forecast"
    }
    for name in failed:
        raised = causes.get(name, f"{fmt.label(name)} is not forecast")
        notices.append(Notice(name, "failure", raised, f"{fmt.label(name)} is forecast again."))
    return notices
