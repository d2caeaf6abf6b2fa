"""One forecast from the command line: check, run with or without Prefect, and tell the result."""

import logging
from pathlib import Path

import pandas as pd

from fdcore.alerts.channels import Audience
from fdcore.settings import Network
from fdcore.text.formats import count_text, format_duration, local_text, zone_text
from fdcore.workdir.runs import latest_issue, read_record
from fdflows.arguments import open_network, parse_time
from fdflows.checks import check_network
from fdflows.jobs import forecast as stages
from fdflows.jobs.failures import reporting
from fdflows.service.prefect_setup import prefect_server

log = logging.getLogger(__name__)

_MOST_WARNINGS = 20


def launch(
    config: Path, workdir: Path | None, at: str | None, direct: bool, refit: bool = False
) -> None:
    network, workdir = open_network(config, workdir)
    issued = None if at is None else parse_time(at, network)
    check_network(network, workdir)
    if direct:
        with reporting("forecast", Audience.of(network, workdir), by_hand=at is not None):
            folder = stages.forecast(network, workdir, issued, afresh=refit)
    else:
        with prefect_server():
            from fdflows.deployed.forecast import forecast

            time = None if issued is None else issued.tz_localize("UTC").to_pydatetime()
            folder = forecast(config.resolve(), workdir, time, refit)
    _tell(network, workdir, folder)


def _tell(network: Network, workdir: Path, folder: Path) -> None:
    record = read_record(folder)
    warnings, zone = record["warnings"], network.timezone
    for warning in warnings[:_MOST_WARNINGS]:
        log.warning("%s", warning)
    if len(warnings) > _MOST_WARNINGS:
        log.warning("%d more are in run.json", len(warnings) - _MOST_WARNINGS)

    issued, latest = pd.Timestamp(record["issued"]).tz_localize(None), latest_issue(workdir)
    forecast = {name: v for name, v in record["variables"].items() if v["status"] == "forecast"}
    stations = len(next(iter(forecast.values()))["stations"])
    print(
        f"\n{network.name}{' (SIMULATED data)' if network.simulated else ''}: "
        f"{', '.join(forecast)} forecast at {count_text(stations, 'station')} for the "
        f"{format_duration(network.horizon)} after {local_text(issued, zone, year=True)} "
        f"({zone_text(issued, zone)}), with {count_text(record['alerts'], 'alert')} and "
        f"{count_text(len(warnings), 'warning')}."
    )
    print(*record["summary"], sep="\n")
    if latest is not None and latest > issued:
        print(f"latest/ keeps the newer run of {local_text(latest, zone, year=True)}.")
    else:
        folder = workdir / "latest"
    written = [name for name, outcome in record["products"].items() if outcome == "written"]
    print(f"\nFiles:  {folder} ({', '.join([*written, 'run.json'])})")
    if "report.html" in written:
        print(f"Report: {folder / 'report.html'}")
