"""How a network's service is doing, from its workdir alone. Nothing is pulled or sent."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.alerts.channels import Audience
from fdcore.blend.error_model import missed_in_a_row
from fdcore.errors import InputError
from fdcore.outlook.result import silence_of
from fdcore.readings.dataset import load, span
from fdcore.series.transform import Transform
from fdcore.settings import Network
from fdcore.settings.service import cron_times
from fdcore.target import Target
from fdcore.text.formats import local_text
from fdcore.verify.live import WINDOW
from fdcore.workdir.model_store import live_skill
from fdcore.workdir.runs import latest_issue, read_record
from fdflows.checks import check_workdir

from .failures import standing_failures

FORMAT_VERSION = 1
GRACE = pd.Timedelta(hours=1)  # that a scheduled forecast may be late
LOOKS_BACK = pd.Timedelta(days=90)  # for a station's newest reading
_OF_THE_RUN = ("issued", "published", "flow_run", "summary", "alerts", "warnings")


def status_of(network: Network, workdir: Path, now: pd.Timestamp) -> dict[str, Any]:
    check_workdir(workdir)
    issued = latest_issue(workdir)
    why = _why_stale(network, issued, now)
    record = None if issued is None else read_record(workdir / "latest")
    return {
        "format_version": FORMAT_VERSION,
        "network": network.name,
        "simulated": network.simulated,
        "checked": now,
        "stale": why is not None,
        "why_stale": why,
        "last_run": record and {key: record.get(key) for key in _OF_THE_RUN},
        "failures": standing_failures(workdir),
        "undelivered_alerts": Audience.of(network, workdir).undelivered(),
        "variables": _variables(network, workdir, issued, now),
    }


def _why_stale(network: Network, issued: pd.Timestamp | None, now: pd.Timestamp) -> str | None:
    zone = network.timezone
    if issued is None:
        return "no forecast has been published"
    if issued + network.horizon < now:
        return f"the forecast ran out on {local_text(issued + network.horizon, zone, year=True)}"
    due = next(cron_times(network.schedule.forecast, zone, now - GRACE, backwards=True))
    if issued + network.step <= due:
        return f"the forecast due on {local_text(due, zone, year=True)} has not been published"
    return None


def _variables(
    network: Network, workdir: Path, issued: pd.Timestamp | None, now: pd.Timestamp
) -> dict[str, Any]:
    record = None
    with suppress(InputError):  # nothing has been pulled yet
        record = span(network, workdir)
    if record is None:
        return {}
    first, newest = record
    end = newest if issued is None else max(newest, min(issued, newest + WINDOW))
    readings = load(network, workdir, max(first, newest - LOOKS_BACK), end)
    readings = readings.sel(time=slice(None, end))
    return {
        target.variable: {
            "units": readings[target.variable].attrs.get("units"),
            "skill": live_skill(network, workdir, readings[target.variable], remember=False),
            "stations": _freshness(readings, target, silence_of(network), now),
        }
        for target in network.targets
    }


def _freshness(
    readings: xr.Dataset, target: Target, silence: pd.Timedelta, now: pd.Timestamp
) -> dict[str, Any]:
    values, times, step = readings[target.variable], readings.indexes["time"], target.step
    present = times[-1] + max((now - times[-1]) // step, 0) * step
    lately = pd.date_range(end=present, periods=(LOOKS_BACK + silence) // step + 1, freq=step)
    dark = Transform.fit(readings, target).dark(lately.to_numpy())
    missed = missed_in_a_row(values.reindex(time=lately).to_numpy(), dark)[-1]
    stations = {}
    for number, station in enumerate(values["station"].values):
        heard = times[np.isfinite(values.values[:, number])]
        stations[str(station)] = {
            "newest_reading": heard[-1] if len(heard) else None,
            "age_seconds": round((now - heard[-1]).total_seconds()) if len(heard) else None,
            "silent": not len(heard) or bool(missed[number] >= silence / step),
        }
    return stations
