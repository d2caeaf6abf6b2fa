"""A backtest from the settings to its file and its score tables."""

import logging
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.errors import InputError
from fdcore.products.netcdf.analyses import write_backtest
from fdcore.products.netcdf.notes import notes_of
from fdcore.products.report.pages.backtest import write_backtest_page
from fdcore.products.report.render import page_beside
from fdcore.readings.archive import Archive
from fdcore.readings.dataset import load, network_roster, span
from fdcore.settings import Network
from fdcore.settings.fields import parse_duration
from fdcore.text.formats import format_duration, local_text
from fdcore.verify.backtest import backtest
from fdcore.verify.scores import scores, threshold_scores
from fdcore.workdir.model_store import history_of
from fdflows.analysing import parse_period, warn
from fdflows.checks import pull_first

from .cluster import cluster

log = logging.getLogger(__name__)

_LEADS_SHOWN = 5
_USUAL_PERIOD = pd.Timedelta(days=30)
_MOST_QUANTILES = 250_000_000  # 2 GB, and scoring them takes as much again


def run_backtest(
    network: Network,
    workdir: Path,
    *,
    start: str | None,
    end: str | None,
    every: str | None,
    refit: str | None,
    models: str | None,
    output: Path,
) -> dict[str, pd.DataFrame]:
    """Pull, replay and write ``output``. Returns the score tables, by their titles.

    By default the period is the last 30 days, and the issue times move through the day.
    """
    first, last = parse_period(start, end, network)
    spacing = network.horizon + network.step
    if every is not None:
        spacing = _whole_steps("--every", every, network)
    refits = None if refit is None else parse_duration(refit)
    page = page_beside(output)
    if models is not None:
        network = _with_models(network, models)
    pull_first(network, workdir)
    record = span(network, workdir)
    origins = _origins(network, record, first, last, spacing)
    stations = len(network_roster(network, Archive(workdir)).places)
    _check_size(network, len(origins), stations)
    since = max(record[0], origins[0] - history_of(network, stations))
    readings = load(network, workdir, since, origins[-1] + network.horizon)
    warn(readings.attrs["warnings"])
    with cluster(network):
        results = {t.variable: backtest(readings, t, origins, refits) for t in network.targets}
    warn(notes_of(results))
    write_backtest(results, network, output)
    write_backtest_page(results, network, page)
    log.info("The forecasts are in %s, and their page is %s", output, page)
    return dict(table for name in results for table in _tables(name, results[name], network))


def as_text(tables: dict[str, pd.DataFrame]) -> str:
    shares = dict.fromkeys(("coverage", "skill", "hit_rate", "false_alarms"), "{:.1%}".format)
    style: dict[str, Any] = {"formatters": shares, "float_format": "{:#.4g}".format, "na_rep": "-"}
    return "\n\n".join(
        f"{title}\n\n{table.to_string(index=False, **style)}" for title, table in tables.items()
    )


def _whole_steps(flag: str, text: str, network: Network) -> pd.Timedelta:
    duration = parse_duration(text)
    if duration % network.step:
        step = format_duration(network.step)
        raise InputError(f"{flag} ({text}) must be a whole number of the network's steps ({step})")
    return duration


def _with_models(network: Network, listed: str) -> Network:
    """The blend is always scored; named alone, it is of the network's own models."""
    names = dict.fromkeys(name.strip() for name in listed.split(",") if name.strip())
    if not names:
        raise InputError("--models names no model; write it like persistence,sarh")
    members = tuple(name for name in names if name != "blend")
    # Asking for the blend means the one that is published, so its members stay.
    kept = network.models if "blend" in names else ()
    return network.model_copy(update={"models": tuple(dict.fromkeys([*kept, *members]))})


def _origins(
    network: Network,
    record: tuple[pd.Timestamp, pd.Timestamp],
    first: pd.Timestamp | None,
    last: pd.Timestamp | None,
    every: pd.Timedelta,
) -> pd.DatetimeIndex:
    oldest, newest = record
    last = newest if last is None else last
    first = last - min(_USUAL_PERIOD, (last - oldest) / 3) if first is None else first
    clock = partial(local_text, zone=network.timezone, year=True)
    for flag, time in (("--start", first), ("--end", last)):
        if not oldest <= time <= newest:
            raise InputError(
                f"{flag}, {clock(time)}, is outside the readings, which run from {clock(oldest)} "
                f"to {clock(newest)}; choose a time between them"
            )
    on_a_step = oldest + (first - oldest) // network.step * network.step
    return pd.date_range(on_a_step, last, freq=every, unit="ns")


def _check_size(network: Network, origins: int, stations: int) -> None:
    each = sum(11 * (len(t.models) + 1) * t.horizon * stations for t in network.targets)
    if each * origins > _MOST_QUANTILES:
        raise InputError(
            f"{origins:,} issue times at {stations:,} stations are too many to hold; lengthen "
            f"--every or shorten the period, to {max(1, _MOST_QUANTILES // each):,} at most"
        )


def _tables(name: str, result: xr.Dataset, network: Network) -> Iterator[tuple[str, pd.DataFrame]]:
    quantiles, observed = result["quantiles"], result["observed"]
    horizon = result.sizes["lead"]
    leads = np.unique(np.geomspace(1, horizon, _LEADS_SHOWN).round().astype(int))
    by_lead = scores(quantiles.sel(lead=leads), observed.sel(lead=leads), keep=["lead"])
    by_lead["lead"] = [format_duration(lead * network.step) for lead in leads]
    overall = scores(quantiles, observed).expand_dims(lead=["all"])
    table = xr.concat([overall, by_lead], "lead").reset_coords(drop=True)
    units = f" in {observed.attrs['units']}" if observed.attrs.get("units") else ""
    simulated = ", simulated" if network.simulated else ""
    title = f"{name}{units}{simulated}: {result.sizes['origin']:,} forecasts"
    yield title, table.to_dataframe(["lead", "model"]).reset_index()
    if result.sizes["threshold"]:
        crossings = threshold_scores(result["exceed"], result["crossed"])
        yield f"{name}: thresholds", crossings.to_dataframe().reset_index()
