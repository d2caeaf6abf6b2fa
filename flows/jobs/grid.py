"""Grids of past times, from the settings to the file and its summary."""

import logging
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr

from fdcore.errors import InputError, TooLittleData, unknown
from fdcore.impute import fill_gaps, filler_named
from fdcore.products.netcdf.analyses import RASTER_SUFFIXES, write_past
from fdcore.readings.dataset import span
from fdcore.settings import Network
from fdcore.settings.grid import Grid
from fdcore.settings.network import MOST_LEADS
from fdcore.spatial.field import Field
from fdcore.spatial.grid import on_the_same_cells, readings_grid
from fdcore.target import Target
from fdcore.text.formats import amount_text, local_text, zone_text
from fdflows.analysing import each_with_enough, load_until, period_text
from fdflows.arguments import parse_time
from fdflows.checks import pull_first

from .cluster import cluster

log = logging.getLogger(__name__)

_AROUND = 720  # steps on each side of the period, for the filler and the field to learn from


def run_grid(
    network: Network,
    workdir: Path,
    *,
    at: str | None = None,
    start: str | None = None,
    end: str | None = None,
    mean: bool = False,
    variable: str | None = None,
    method: str = "auto",
    output: Path,
) -> str:
    """Pull, fill the period's gaps, map it and write ``output``. Returns a summary."""
    filler_named(method)
    targets = _targets(network, variable, output)
    if (start is None) != (end is None) or (at and start) or (mean and not start):
        raise InputError("give --at for one time, or both --start and --end for a period or --mean")
    asked = [None if text is None else parse_time(text, network) for text in (start, at or end)]
    pull_first(network, workdir)
    record = span(network, workdir)
    times = _steps(network, record, *asked)
    if not mean and len(times) > MOST_LEADS:
        raise InputError(
            f"the period has {len(times):,} steps, and a file holds up to {MOST_LEADS:,}; "
            "shorten it, or add --mean"
        )
    margin = _AROUND * network.step
    first, last = max(times[0] - margin, record[0]), min(times[-1] + margin, record[1])
    readings = load_until(network, workdir, first, last)

    steps = len(times) if mean else 1
    sources: dict[str, tuple[Field, xr.DataArray]] = {}
    filled: dict[str, float] = {}

    def mapped(name: str, settings: Grid) -> xr.Dataset:
        return readings_grid(*sources[name], settings, steps)

    def first_map(target: Target) -> xr.Dataset:
        name, field = target.variable, Field.fit(readings, target)
        values, filled[name] = _filled(readings, target, times, method)
        sources[name] = field, values.mean("time").expand_dims(time=times[-1:]) if mean else values
        return mapped(name, network.grid)

    with cluster(network):
        grids, _ = each_with_enough(targets, first_map, "{name} is not mapped: {error}")
    summary = [_summary(readings[name], grid, filled[name]) for name, grid in grids.items()]
    grids = on_the_same_cells(grids, network.grid, mapped)
    write_past(network, readings, grids, steps * network.step, method, output)
    log.info("The grid is in %s", output)
    return "\n".join(summary)


def _targets(network: Network, variable: str | None, output: Path) -> list[Target]:
    suffix = output.suffix.lower()
    if output.is_dir() or suffix not in (".nc", *RASTER_SUFFIXES):
        raise InputError(f"{output}: give -o the name of a file that ends in .nc or .tif")
    targets = {target.variable: target for target in network.targets}
    if variable is None:
        return network.targets[:1] if suffix in RASTER_SUFFIXES else network.targets
    if variable not in targets:
        raise InputError(unknown("forecast variable", variable, targets))
    return [targets[variable]]


def _steps(
    network: Network,
    record: tuple[pd.Timestamp, pd.Timestamp],
    start: pd.Timestamp | None,
    end: pd.Timestamp | None,
) -> pd.DatetimeIndex:
    """The steps that end after ``start`` and by ``end``; with no start, the last of them."""
    (oldest, newest), step = record, network.step
    end = newest if end is None else end
    last = oldest + (end - oldest) // step * step
    first = last if start is None else oldest + ((start - oldest) // step + 1) * step
    clock = partial(local_text, zone=network.timezone, year=True)
    if first > last:
        raise InputError("no step ends between --start and --end; put --end later")
    if last < oldest or first > newest:
        raise InputError(
            f"that is outside the readings, which run from {period_text(*record, network)} "
            f"({zone_text(newest, network.timezone)}); choose a time between them"
        )
    if first < oldest or last > newest:
        first, last = max(first, oldest), min(last, newest)
        log.warning("the readings cover only %s", period_text(first - step, last, network))
    elif start is None and last != end:
        log.warning("%s is between two steps, so the map is of %s", clock(end), clock(last))
    return pd.date_range(first, last, freq=step, unit="ns")


def _filled(
    readings: xr.Dataset, target: Target, times: pd.DatetimeIndex, method: str
) -> tuple[xr.DataArray, float]:
    """The values at ``times``, and the share of them that was filled in."""
    name = target.variable
    values, live = readings[name].sel(time=times), readings[name].notnull().any("time")
    if not (values.isnull() & live).any():
        return values, 0.0
    log.info("%s: filling the gaps by %s", name, method)
    filled = fill_gaps(readings, target, method).sel(time=times)
    if filled[name].isnull().all():
        raise TooLittleData(f"it has no reading then, and {method} could not fill the gap")
    return filled[name], float(filled[f"{name}_filled"].sum() / filled[name].count())


def _summary(readings: xr.DataArray, grid: xr.Dataset, filled: float) -> str:
    median, units = grid["median"], readings.attrs.get("units")
    low, high = amount_text(float(median.min()), None), amount_text(float(median.max()), units)
    return f"{readings.name}: {low} to {high}; {filled:.1%} of the stations' values were filled in"
