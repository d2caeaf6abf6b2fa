"""What a period changed, from the settings to the file and its page."""

import logging
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from fdcore.analyses.impact import impact
from fdcore.errors import ArgumentError, unknown
from fdcore.notes import Note, notes_of
from fdcore.products.netcdf.analyses import write_impact
from fdcore.products.report.pages.impact import write_impact_page
from fdcore.products.report.render import page_beside
from fdcore.settings import Network

from .common import Analysis, Workspace, check_period, per_variable, warn

log = logging.getLogger(__name__)

_DEFAULT_PERIOD = pd.Timedelta(days=28)
_MAX_HISTORY = pd.Timedelta(days=5 * 365)


def run_impact(
    workspace: Workspace,
    output: Path,
    start: pd.Timestamp | None = None,
    end: pd.Timestamp | None = None,
    covariates: Sequence[str] | None = None,
) -> Analysis[dict[str, xr.Dataset]]:
    """Pull, compare, and write ``output`` and its page. Returns each variable's ``impact``.

    By default the period is the 28 days up to the newest reading.
    """
    check_period(start, end)
    if start is not None and start == end:
        raise ArgumentError("{end} must be after {start}")
    network, page = workspace.network, page_beside(output)
    chosen = {t.variable: _covariates(network, t.variable, covariates) for t in network.targets}
    workspace.pull()
    oldest, newest = workspace.record().span()
    first = start or (end or newest) - _DEFAULT_PERIOD
    if first >= newest or (end or newest) < oldest:
        raise workspace.no_readings((oldest, newest))
    if end is not None and end > newest + network.step:
        log.warning(Note("impact_period_cut", first=oldest, last=newest))
    last = min(end or newest, newest)
    readings = workspace.load(max(oldest, first - _MAX_HISTORY), last)
    results, refusals = per_variable(
        network.targets, lambda t: impact(readings, t, first, last, chosen[t.variable])
    )
    warn(notes_of(results))
    notes = [*readings.attrs["warnings"], *notes_of(results), *refusals]
    write_impact(results, notes, network, output)
    picture = write_impact_page(results, readings, notes, network, page)
    log.info("The result is in %s, and its page is %s", output, page)
    return Analysis(results, picture)


def _covariates(network: Network, variable: str, names: Sequence[str] | None) -> list[str]:
    """One in the variable's own units, such as another pollutant, is likely to share its fate,
    and would then explain the change away."""
    if names is None:
        own = network.variables[variable].units
        others = network.variables.items()
        return [n for n, v in others if v.role != "forecast" and (own is None or v.units != own)]
    for name in names:
        if name not in network.variables:
            raise ArgumentError(
                "{covariates}: {why}", why=unknown("variable", name, network.variables)
            )
    return [name for name in dict.fromkeys(names) if name != variable]
