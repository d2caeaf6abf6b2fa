"""Filling a network's gaps, from the settings to the file and its summary."""

import logging
from pathlib import Path

import numpy as np
import xarray as xr

from fdcore.impute import fill_gaps, filler_named
from fdcore.products.netcdf.analyses import write_filled
from fdcore.products.report.pages.impute import write_filled_page
from fdcore.products.report.render import page_beside
from fdcore.readings.archive import Archive
from fdcore.readings.dataset import network_roster, span
from fdcore.readings.derived import with_sums
from fdcore.settings import Network
from fdcore.target import Target
from fdflows.analysing import each_with_enough, load_until
from fdflows.checks import pull_first

from .cluster import cluster

log = logging.getLogger(__name__)


def run_impute(network: Network, workdir: Path, *, method: str, output: Path) -> str:
    """Pull, fill each variable that is forecast, and write ``output``. Returns a summary."""
    filler_named(method)
    page = page_beside(output)
    pull_first(network, workdir)
    readings = load_until(network, workdir, *span(network, workdir))
    sums = network_roster(network, Archive(workdir)).sums
    measured = readings.drop_sel(station=list(sums), errors="ignore")

    def filled(target: Target) -> xr.Dataset:
        log.info("%s: filling the gaps by %s", target.variable, method)
        return with_sums(fill_gaps(measured, target, method), readings[target.variable], sums)

    with cluster(network):
        refusal = method + " cannot fill {name}: {error}"
        results, refusals = each_with_enough(network.targets, filled, refusal)
    write_filled(results, network, method, output, refusals)
    write_filled_page(results, network, method, page, refusals)
    log.info("The filled record is in %s, and its page is %s", output, page)
    return "\n".join(_summary(name, result) for name, result in results.items())


def _summary(name: str, result: xr.Dataset) -> str:
    filled, empty = int(result[f"{name}_filled"].sum()), int(np.isnan(result[name]).sum())
    size = result[name].size
    text = f"{name}: {filled:,} of {size:,} values filled ({filled / size:.1%})"
    text += f", {empty:,} left empty" if empty else ""
    return "\n  ".join([text, *result.attrs["notes"]])
