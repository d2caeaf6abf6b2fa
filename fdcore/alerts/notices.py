"""What a published run has to tell people."""

from itertools import compress
from pathlib import Path

import numpy as np

from fdcore.outlook.exceedances import threshold_alerts
from fdcore.outlook.result import Run
from fdcore.text.formats import local_text, threshold_text, zone_text

from .channels import Audience, Notice

# An alert is raised at a chance of 50 % and clears below this one, so that it does not flicker.
CLEARS_BELOW = 0.3


def announce(run: Run, workdir: Path) -> list[str]:
    """Send what is new since the last run. Returns warnings."""
    audience = Audience.of(run.network, workdir)
    if not audience.urls:
        return []
    failed = [t.variable for t in run.network.targets if t.variable not in run.forecasts]
    unknown = {f"{name}/{station}" for name in failed for station in run.stations}
    warnings = [
        *audience.tell("threshold", _crossings(run), _still_possible(run)),
        *audience.tell("silent", _silences(run), unknown),
        *audience.tell("source", _sources(run)),
        *audience.tell("archive", _damage(workdir)),
        *audience.tell("failure:variables", _losses(run, failed)),
    ]
    return list(dict.fromkeys(warnings))


def damaged_files(workdir: Path) -> list[Path]:
    """The archive's files that were set aside, and that nobody has dealt with yet."""
    return sorted((workdir / "archive" / "set-aside").glob("*.nc"))


def _crossings(run: Run) -> list[Notice]:
    notices = []
    for alert in threshold_alerts(run):
        name, station = alert["variable"], alert["station"]
        thresholds = run.network.target(name).thresholds
        threshold = next(t for t in thresholds if t.name == alert["threshold"])
        crossing = threshold_text(threshold, run.network.step, run.units(name))
        cleared = f"{run.label(name)} at {station} is no longer likely to be {crossing}."
        key = f"{name}/{threshold.name}/{station}"
        notices.append(Notice(key, "threshold", alert["message"], cleared))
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


def _silences(run: Run) -> list[Notice]:
    zone, notices = run.network.timezone, []
    for name in run.forecasts:
        stations = zip(run.stations, run.newest_readings(name), strict=True)
        for station, newest in compress(stations, run.silent(name)):
            since = "for months"
            if newest is not None:
                since = f"since {local_text(newest, zone)} ({zone_text(newest, zone)})"
            raised = f"{station} is silent: it has sent no usable {run.label(name)} {since}."
            cleared = f"{station} is sending {run.label(name)} again."
            notices.append(Notice(f"{name}/{station}", "silent", raised, cleared))
    return notices


def _sources(run: Run) -> list[Notice]:
    return [
        Notice(
            report["source"],
            "source",
            f"The source {report['source']} {_trouble(report['status'])}. The forecast went out "
            "from the readings at hand; `fdcast status` gives the cause.",
            f"The source {report['source']} is being read again.",
        )
        for report in run.read.get("sources", ())
        if report["status"] != "read"
    ]


def _trouble(status: str) -> str:
    return "failed" if status == "failed" else "could not be read in full"


def _damage(workdir: Path) -> list[Notice]:
    return [
        Notice(
            path.name,
            "archive",
            f"A file of the archive was damaged, and is set aside as {path}. Restore that month "
            "from a backup if the sources no longer hold it, then remove the file.",
            f"The damaged file {path.name} has been removed.",
        )
        for path in damaged_files(workdir)
    ]


def _losses(run: Run, failed: list[str]) -> list[Notice]:
    def cause(name: str) -> str:
        loss = f"{name} is not forecast"
        return next((warning for warning in run.warnings if warning.startswith(loss)), loss)

    return [Notice(name, "failure", cause(name), f"{name} is forecast again.") for name in failed]
