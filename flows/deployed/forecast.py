"""The flow behind ``fdcast run`` and the hourly schedule: each stage is one task."""

from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd
from prefect import flow
from prefect.runtime import flow_run

from fdcore.notes import Note, expendable
from fdcore.products.report.charts.peak_map import peak_map
from fdcore.settings import Network
from fdcore.text.formats import count_text, format_duration, local_text, zone_text
from fdcore.workdir.runs import read_record
from fdflows.arguments import parse_time
from fdflows.jobs import forecast as stages

from .artifacts import Artifacts
from .conduct import Config, Workdir, as_task, conduct, scheduled_time


@flow(persist_result=False)
def forecast(
    config: Config, workdir: Workdir = None, at: datetime | None = None, refit: bool = False
) -> Path:
    """Pull the network's readings, forecast, publish the products and send the alerts.

    Args:
        at: The issue time. By default the scheduled time, or else that of the newest reading.
        refit: Fit the models again first, even if good ones are stored.
    """

    def work(network: Network, workdir: Path, artifacts: Artifacts) -> Path:
        time = scheduled_time() if at is None else parse_time(at.isoformat(), network)
        scheduled = at is None and time is not None
        folder = stages.forecast(
            network, workdir, time, as_task, flow_run.id, scheduled=scheduled, afresh=refit
        )
        _show(network, folder, artifacts)
        return folder

    return conduct(config, workdir, work, by_hand=at is not None)


def _show(network: Network, folder: Path, artifacts: Artifacts) -> None:
    record, zone = read_record(folder), network.timezone
    artifacts.warnings[:0] = record["warnings"]
    issued = pd.Timestamp(record["issued"]).tz_localize(None)
    when = f"Issued {local_text(issued, zone, year=True)} ({zone_text(issued, zone)})"
    when += " from SIMULATED data." if network.simulated else "."
    artifacts.sentences("summary", [when, *record["summary"], f"The files are in {folder}"])
    for name, variable in record["variables"].items():
        if variable["status"] == "forecast":
            _show_scores(network, name, variable, artifacts)
            with expendable(Note("text", text=f"{name}: no map is shown"), artifacts.warnings):
                if picture := peak_map(folder, name, zone):
                    artifacts.image(f"{name}-map", *picture)


def _show_scores(
    network: Network, name: str, variable: dict[str, Any], artifacts: Artifacts
) -> None:
    if skill := variable["skill"]:
        scores = skill["by_lead"]
        caption = f"{name}: the last {count_text(skill['forecasts'], 'forecast')} against readings"
    else:
        scores = variable["fit"]["held_out"]
        caption = f"{name}: scores on held-out readings, until published forecasts can be scored"
    artifacts.table(f"{name}-scores", by_lead(scores, network), caption)


def by_lead(scores: dict[str, Any], network: Network) -> pd.DataFrame:
    table = pd.DataFrame(scores)
    table.insert(0, "lead", [format_duration((row + 1) * network.step) for row in table.index])
    return table
