"""Watching a network: live, with its state and its alerts, or as a replay of a period."""

import json
import logging
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import xarray as xr

from fdcore.alerts.channels import notify
from fdcore.alerts.events import as_alert, as_notice, reported, rise_is_leak
from fdcore.analyses.watch import DETECTORS, Vigil, Watched, watch
from fdcore.errors import InputError, TooLittleData, unknown
from fdcore.products.report.pages.watch import write_watch_page
from fdcore.products.report.render import page_beside
from fdcore.readings.archive import Archive
from fdcore.readings.dataset import network_roster, span
from fdcore.settings import Network
from fdcore.settings.watch import Watch
from fdcore.stored import UnreadableState
from fdcore.text.formats import count_text, local_text
from fdcore.text.strict_json import write_json
from fdcore.workdir.locks import turn
from fdflows.analysing import load_until, parse_period, period_text, warn
from fdflows.checks import pull_first

log = logging.getLogger(__name__)

_MOST_PRINTED = 20


def run_watch(
    network: Network,
    workdir: Path,
    *,
    start: str | None = None,
    end: str | None = None,
    method: str | None = None,
    output: Path,
) -> str:
    """Pull, judge, and write ``output`` and its page. Returns the newest events as text.

    With ``start``, ``end`` or ``method`` it is a replay, which keeps nothing and tells nobody.
    """
    first, last = parse_period(start, end, network)
    page, live = page_beside(output), start is None and end is None and method is None
    network = _for_watching(network, method)
    pull_first(network, workdir)
    if live:
        with turn(workdir, "watch"):
            results, skipped = _live(network, workdir)
    else:
        results, skipped = _replay(network, workdir, first, last)
    warn(skipped)
    events = sorted((e for r in results for e in r.events), key=lambda event: event.raised)
    alerts = [as_alert(event, network) for event in events]
    write_json(alerts, output)
    write_watch_page(results, skipped, network, page)
    log.info("The events are in %s, and their page is %s", output, page)
    still_open = sum(event.end is None for event in events)
    shown = sorted(alerts, key=lambda alert: alert["status"] == "open")[-_MOST_PRINTED:]
    lines = [alert["message"] for alert in shown]
    return "\n".join([f"{count_text(len(events), 'event')}, {still_open} open", *lines])


def _for_watching(network: Network, method: str | None) -> Network:
    """Without the quality checks, to which the start of a burst is a spike."""
    settings = network.watch
    if method is not None:
        if method not in DETECTORS:
            raise InputError(unknown("method", method, DETECTORS))
        settings = settings.model_copy(update={"method": method})
    if settings.pressure is not None and settings.pressure not in network.variables:
        raise InputError(
            f"watch.pressure: {unknown('variable', settings.pressure, network.variables)}"
        )
    variables = {name: v.model_copy(update={"checks": ()}) for name, v in network.variables.items()}
    return network.model_copy(update={"watch": settings, "variables": variables})


def _settings(network: Network, variable: str) -> Watch:
    pressure = network.watch.pressure or "pressure"
    used = pressure in network.variables and rise_is_leak(network, variable)
    return network.watch.model_copy(update={"pressure": pressure if used else None})


def _load(network: Network, workdir: Path, start: pd.Timestamp, end: pd.Timestamp) -> xr.Dataset:
    readings = load_until(network, workdir, start, end)
    names = readings["station"].values.tolist()
    for name in network.watch.stations:
        if name not in names:
            raise InputError(f"watch.stations: {unknown('station', name, names)}")
    return readings.sel(station=list(dict.fromkeys(network.watch.stations)) or names)


def _replay(
    network: Network, workdir: Path, first: pd.Timestamp | None, last: pd.Timestamp | None
) -> tuple[list[Watched], list[str]]:
    oldest, newest = span(network, workdir)
    record = period_text(oldest, newest, network)
    if (first is not None and first > newest) or (last is not None and last < oldest):
        raise TooLittleData(f"there are no readings in that period; they run from {record}")
    readings = _load(network, workdir, oldest, min(last or newest, newest))
    sums, results = network_roster(network, Archive(workdir)).sums, []
    for target in network.targets:
        result = watch(readings, target, _settings(network, target.variable), sums)
        if first is not None and first < oldest + pd.Timedelta(days=1):
            raise TooLittleData(
                f"there is no history before --start: the readings run from {record}, and a "
                f"station needs {result.needs}; start later, or leave --start out"
            )
        events = [e for e in reported(result.events, network) if e.raised >= (first or oldest)]
        judged = result.expected.notnull().any("station")
        if first is not None and judged.any() and not judged.sel(time=slice(first)).any():
            since = local_text(pd.Timestamp(judged.idxmax().values), network.timezone, year=True)
            log.warning(
                "%s is judged only from %s: it needs %s", target.variable, since, result.needs
            )
        shown = {"time": slice(first, None)}
        results.append(
            Watched(events, result.observed.sel(shown), result.expected.sel(shown), result.needs)
        )
    return results, _skipped(results)


def _live(network: Network, workdir: Path) -> tuple[list[Watched], list[str]]:
    oldest, newest = span(network, workdir)
    roster, results, notices = network_roster(network, Archive(workdir)), [], []
    for target in network.targets:
        name, path = target.variable, workdir / "state" / f"watch-{target.variable}.npz"
        vigil, settings = _vigil(path), _settings(network, name)
        rests_on = [
            version("fdcast"),
            settings.model_dump(mode="json"),
            network.variables[name].model_dump(include={"units", "min", "max"}),
            [oldest, target.step, target.timezone, target.country],
            [roster.places.index.tolist(), roster.sums],
        ]
        basis = json.dumps(rests_on, default=str)
        if vigil.basis != basis or (vigil.settled or oldest) >= newest:
            log.info("%s: learning from the whole record", name)
            vigil.restart(basis)
        since = oldest if vigil.settled is None else vigil.settled + network.step
        result = vigil.advance(
            _load(network, workdir, since, newest), target, settings, roster.sums
        )
        results.append(replace(result, events=reported(result.events, network)))
        news = vigil.news(results[-1].events, newest)
        notices += [as_notice(key, event, network) for key, event in news.items()]
        vigil.save(path)
    warn(notify(network, workdir, "watch", notices))
    return results, _skipped(results)


def _vigil(path: Path) -> Vigil:
    try:
        return Vigil.load(path) if path.exists() else Vigil()
    except UnreadableState as error:
        log.warning("%s; it is rebuilt from the archive", error)
        return Vigil()


def _skipped(results: list[Watched]) -> list[str]:
    """What was not judged, and why. It is an error only if nothing was."""
    notes, refusals = [], []
    for result in results:
        try:
            left_out = result.unjudged().items()
        except TooLittleData as error:
            refusals.append(str(error))
        else:
            notes += [f"{result.observed.name} at {s} is not watched: {why}" for s, why in left_out]
    if len(refusals) == len(results):
        raise TooLittleData("; ".join(refusals))
    return refusals + notes
