"""The stages of a forecast, in order. The Prefect flow and ``--direct`` both run this."""

import dataclasses
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from fdcore.alerts.notices import announce, damaged_files
from fdcore.errors import InputError, TooLittleData
from fdcore.forecaster import Forecaster
from fdcore.impute import fill_gaps
from fdcore.notes import Note, expendable
from fdcore.outlook.result import Run, steps_shown
from fdcore.products.publish import publish
from fdcore.readings.dataset import load, span
from fdcore.readings.ingest import pull
from fdcore.series.arrays import places_of
from fdcore.settings import Network
from fdcore.spatial.grid import forecast_grid
from fdcore.text.formats import local_text, zone_text
from fdcore.verify.live import WINDOW
from fdcore.workdir.locks import turn
from fdcore.workdir.model_store import Fit, Fits, held_out_scores, live_skill
from fdcore.workdir.runs import latest_issue, prune_runs
from fdflows.checks import check_network, unattended

from .cluster import cluster
from .logs import collecting_warnings

log = logging.getLogger(__name__)

Result = TypeVar("Result")
Runner = Callable[[str, Callable[[], Any]], Any]  # does the work of the stage of that name

KEPT_BY_THE_SERVICE = pd.Timedelta(days=30)
_LATE_READINGS = pd.Timedelta(days=2)  # beyond this, a time that a person gives is taken for a slip
# For the report's charts, which show the last of these steps. `auto` would cost more than the
# rest of an hourly run.
_FILLER, _FILLER_STEPS = "sarh", 720


def directly(name: str, work: Callable[[], Result]) -> Result:
    return work()


def forecast(
    network: Network,
    workdir: Path,
    at: pd.Timestamp | None = None,
    runner: Runner = directly,
    flow_run: str | None = None,
    *,
    scheduled: bool = False,
    afresh: bool = False,
) -> Path:
    """Pull, forecast from ``at`` or the newest reading, publish and alert. Returns the folder.

    A ``scheduled`` run is issued at ``at`` however old the newest reading. The stored models are
    used if they are good, unless the run is to fit them ``afresh``.
    """
    timings: dict[str, float] = {}
    warnings: list[str] = []

    def stage(name: str, work: Callable[..., Result], *inputs: Any) -> Result:
        started = time.perf_counter()
        result = runner(name, partial(work, *inputs))
        timings[name] = time.perf_counter() - started
        return result

    check_network(network, workdir)
    with turn(workdir, "forecast"):
        with collecting_warnings(warnings), cluster(network):
            read = stage("pull", pull, network, workdir, unattended.get())
            warnings += read["warnings"]
            fits = _fits_for(network, workdir, at, scheduled, warnings)
            run = stage("forecast", _issue, fits, stage("fit", _fit, fits, afresh))
            filled = stage("fill", _fill, run)
            grids = stage("grid", _grid, run)
            skill = stage("score", _score, run, workdir)
        run = dataclasses.replace(
            run, filled=filled, grids=grids, skill=skill, read=read, timings=timings
        )
        run = dataclasses.replace(run, warnings=_all_of(warnings, workdir), flow_run=flow_run)
        folder = stage("publish", publish, run, workdir)
        stage("alert", _alert, run, workdir)
        if keep := network.schedule.keep or (KEPT_BY_THE_SERVICE if scheduled else None):
            prune_runs(workdir, before=run.issued - keep)
    return folder


def refit(
    network: Network, workdir: Path, scheduled: pd.Timestamp | None, runner: Runner = directly
) -> dict[str, Forecaster]:
    """Pull, fit on the readings up to the ``scheduled`` time or the newest, and store the models.

    Forecasts go on meanwhile, from the models that were stored before.
    """
    check_network(network, workdir)
    with turn(workdir, "refit"), cluster(network):
        warnings = runner("pull", partial(pull, network, workdir, unattended.get()))["warnings"]
        fits = _fits_for(network, workdir, scheduled, True, warnings)
        fitted: dict[str, Fit] = runner("fit", partial(_fit, fits, afresh=True))
    warnings += [f"{name}: {note}" for name in fitted for note in fitted[name].forecaster.notes]
    for warning in _all_of(warnings, workdir):
        log.warning("%s", warning)
    return {name: fit.forecaster for name, fit in fitted.items()}


def _fits_for(
    network: Network, workdir: Path, at: pd.Timestamp | None, scheduled: bool, warnings: list[str]
) -> Fits:
    """The issue time is the last step that has ended by ``at``."""
    first, newest = span(network, workdir)
    at = newest if at is None else at
    issued = first + (at - first) // network.step * network.step
    clock = partial(local_text, zone=network.timezone, year=True)
    latest = newest + max(network.horizon, _LATE_READINGS)
    if issued < first or (issued > latest and not scheduled):
        raise InputError(
            f"the issue time, {clock(at)} ({zone_text(at, network.timezone)}), is outside the "
            f"readings, which run from {clock(first)} to {clock(newest)}; choose a time between "
            "them, or leave out --at to forecast from the newest"
        )
    if issued > newest and not scheduled:
        warnings.append(f"the newest reading, of {clock(newest)}, is before the issue time")
    if issued != at and not scheduled:
        warnings.append(f"{clock(at)} is between two steps, so the issue time is {clock(issued)}")
    return Fits(network, workdir, (first, newest), issued, warnings, unattended.get())


def _fit(fits: Fits, afresh: bool) -> dict[str, Fit]:
    variables = [target.variable for target in fits.network.targets]
    return _each_that_works(variables, partial(fits.get, afresh=afresh), fits.warnings)


def _issue(fits: Fits, fitted: dict[str, Fit]) -> Run:
    network, issued, warnings = fits.network, fits.issued, fits.warnings
    log.info("Forecasting from %s", local_text(issued, network.timezone, year=True))
    forecasters = {name: fit.forecaster for name, fit in fitted.items()}
    steps = max(
        max(f.memory, steps_shown(f.target), f.target.steps(WINDOW), _FILLER_STEPS)
        for f in forecasters.values()
    )
    start = issued - min(steps, (issued - fits.record[0]) // network.step) * network.step
    recent = load(network, fits.workdir, start, issued)
    warnings += recent.attrs["warnings"]
    forecasts = _each_that_works(
        list(forecasters),
        lambda name: forecasters[name].issue(recent, [issued]).isel(origin=0),
        warnings,
    )
    learned = {
        name: {
            "since": fit.since,
            "until": fit.until,
            "refitted": fits.reasons.get(name),
            "held_out": held_out_scores(fit.forecaster),
        }
        for name, fit in fitted.items()
    }
    lat, lon = places_of(recent)  # the products want them, if only as NaN
    past = recent.sel(time=slice(None, issued))
    past = past.assign_coords(lat=("station", lat), lon=("station", lon))
    run = Run(network, issued, past, {}, forecasters, forecasts, {}, warnings, fits=learned)
    warnings += [f"{name}: {note}" for name in forecasts for note in run.notes(name)]
    return run


def _each_that_works(
    variables: list[str], work: Callable[[str], Result], warnings: list[str]
) -> dict[str, Result]:
    """A variable that fails costs only its own forecast, unless it was the last hope."""
    results: dict[str, Result] = {}
    for name in variables:
        if name == variables[-1] and not results:
            return {name: work(name)}
        with expendable(Note("text", text=f"{name} is not forecast"), warnings):
            results[name] = work(name)
    return results


def _fill(run: Run) -> dict[str, xr.Dataset]:
    """The recent gaps, filled for the report's charts."""
    filled = {}
    for name in run.forecasts:
        target = run.network.target(name)
        shown = steps_shown(target) + 1
        if run.readings[name].isel(time=slice(-shown, None)).isnull().any():
            log.info("%s: filling the recent gaps", name)
            recent = run.readings.isel(time=slice(-max(shown, _FILLER_STEPS), None))
            loss = f"{name}: the report's gaps are not filled"
            with expendable(Note("text", text=loss), run.warnings), suppress(TooLittleData):
                filled[name] = fill_gaps(recent, target, _FILLER)
    return filled


def _grid(run: Run) -> dict[str, xr.Dataset]:
    grids = {}
    for name, issued in run.forecasts.items():
        if (field := run.forecasters[name].field) is not None:
            log.info("%s: mapping the forecast between the stations", name)
            with expendable(Note("text", text=f"{name} has no grid"), run.warnings):
                grids[name] = forecast_grid(field, issued, run.network.grid)
    return grids


def _score(run: Run, workdir: Path) -> dict[str, dict[str, Any]]:
    skill = {}
    for name in run.forecasts:
        with expendable(
            Note("text", text=f"{name}: earlier forecasts were not scored"), run.warnings
        ):
            if summary := live_skill(run.network, workdir, run.readings[name]):
                skill[name] = summary
    return skill


def _alert(run: Run, workdir: Path) -> None:
    """A run for a past time tells nobody."""
    if latest_issue(workdir) == run.issued:
        for warning in announce(run, workdir):
            log.warning("%s", warning)


def _all_of(warnings: list[str], workdir: Path) -> list[str]:
    """Each warning once, and a reminder of every damaged file that still waits for a person."""
    waiting = [
        f"a damaged file of the archive is set aside as {path}; remove it once it is dealt with"
        for path in damaged_files(workdir)
        if not any(path.name in warning for warning in warnings)
    ]
    return list(dict.fromkeys([*warnings, *waiting]))
