"""How a network's service is doing, from its workdir alone. Nothing is pulled or sent."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.alerts.channels import Audience
from fdcore.errors import InputError
from fdcore.guidance.dataset import freshness
from fdcore.outlook.trust import is_silent, silence_limit
from fdcore.readings.dataset import load
from fdcore.series.rolling import outage_steps
from fdcore.series.transform import Transform
from fdcore.settings import Network
from fdcore.settings.service import cron_times
from fdcore.target import Target
from fdcore.text.formats import local_text
from fdcore.verify.live import WINDOW
from fdcore.workdir import paths
from fdcore.workdir.runs import latest_issue, read_record
from fdcore.workdir.state import live_skill

from .common import Workspace, check_workdir
from .failures import standing_failures

FORMAT_VERSION = 1
GRACE = pd.Timedelta(hours=1)  # that a scheduled forecast may be late
LOOKBACK = pd.Timedelta(days=90)  # for a station's newest reading
_RUN_KEYS = ("issued", "published", "flow_run", "summary", "alerts", "warnings")


def status_of(workspace: Workspace, now: pd.Timestamp) -> dict[str, Any]:
    network, workdir = workspace.network, workspace.workdir
    check_workdir(workdir)
    issued = latest_issue(workdir)
    why = _why_stale(network, issued, now)
    record = None if issued is None else read_record(paths.latest(workdir))
    return {
        "format_version": FORMAT_VERSION,
        "network": network.name,
        "simulated": network.simulated,
        "checked": now,
        "stale": why is not None,
        "why_stale": why,
        "last_run": record and {key: record.get(key) for key in _RUN_KEYS},
        "failures": standing_failures(workdir),
        "undelivered_alerts": Audience.of(network, workdir).undelivered(),
        "variables": _variables(workspace, issued, now),
        "guidance": {each.name: freshness(each, workdir, now) for each in network.guidance},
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
    workspace: Workspace, issued: pd.Timestamp | None, now: pd.Timestamp
) -> dict[str, Any]:
    network, workdir = workspace.network, workspace.workdir
    try:
        first, newest = workspace.record().span()
    except InputError:  # nothing has been pulled yet
        return {}
    end = newest if issued is None else max(newest, min(issued, newest + WINDOW))
    readings = load(network, workdir, max(first, newest - LOOKBACK), end)
    readings = readings.sel(time=slice(None, end))
    return {
        target.variable: {
            "units": readings[target.variable].attrs.get("units"),
            "skill": live_skill(workdir, readings[target.variable], target, save=False),
            "stations": _freshness(readings, target, network, now),
        }
        for target in network.targets
    }


def _freshness(
    readings: xr.Dataset, target: Target, network: Network, now: pd.Timestamp
) -> dict[str, Any]:
    values, times, step = readings[target.variable], readings.indexes["time"], target.step
    present = times[-1] + max((now - times[-1]) // step, 0) * step
    steps = (LOOKBACK + silence_limit(network)) // step + 1
    recent = pd.date_range(end=present, periods=steps, freq=step)
    dark = Transform.fit(readings, target).dark(recent.to_numpy())
    outages = outage_steps(values.reindex(time=recent).to_numpy(), dark)[-1]
    stations = {}
    for number, station in enumerate(values["station"].values):
        reported = times[np.isfinite(values.values[:, number])]
        stations[str(station)] = {
            "newest_reading": reported[-1] if len(reported) else None,
            "age_seconds": round((now - reported[-1]).total_seconds()) if len(reported) else None,
            "silent": not len(reported) or bool(is_silent(outages[number], network)),
        }
    return stations
