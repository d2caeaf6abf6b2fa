"""Filling a network's gaps, from the settings to the file and its page."""

import logging
from pathlib import Path

import xarray as xr

from fdcore.impute import fill_gaps, filler_named
from fdcore.notes import Note
from fdcore.products.netcdf.analyses import write_filled
from fdcore.products.report.pages.impute import write_filled_page
from fdcore.products.report.render import page_beside
from fdcore.target import Target

from .cluster import cluster
from .common import Workspace, per_variable

log = logging.getLogger(__name__)


def run_impute(workspace: Workspace, output: Path, method: str = "auto") -> dict[str, xr.Dataset]:
    """Pull, fill each variable that is forecast, and write ``output`` and its page."""
    filler_named(method)
    network, page = workspace.network, page_beside(output)
    workspace.pull()
    readings = workspace.load(*workspace.record().span())

    def fill(target: Target) -> xr.Dataset:
        log.info("%s: filling the gaps by %s", target.variable, method)
        return fill_gaps(readings, target, method)

    with cluster(workspace):
        results, refusals = per_variable(
            network.targets, fill, lambda name: Note("filler_cannot_fill", name, method=method)
        )
    write_filled(results, network, method, output, refusals)
    write_filled_page(results, network, method, page, refusals)
    log.info("The filled record is in %s, and its page is %s", output, page)
    return results
