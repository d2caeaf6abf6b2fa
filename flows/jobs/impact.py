"""What a period changed, from the settings to the file, its page and its table."""

import logging
from pathlib import Path

import pandas as pd
import xarray as xr

from fdcore.analyses.impact import impact
from fdcore.errors import InputError, TooLittleData, unknown
from fdcore.products.netcdf.analyses import write_impact
from fdcore.products.netcdf.notes import notes_of
from fdcore.products.report.pages.impact import verdict, write_impact_page
from fdcore.products.report.render import page_beside
from fdcore.readings.dataset import span
from fdcore.settings import Network
from fdflows.analysing import each_with_enough, load_until, parse_period, period_text, warn
from fdflows.checks import pull_first

log = logging.getLogger(__name__)

_USUAL_PERIOD = pd.Timedelta(days=28)
_LONGEST_HISTORY = pd.Timedelta(days=5 * 365)


def run_impact(
    network: Network,
    workdir: Path,
    *,
    start: str | None = None,
    end: str | None = None,
    covariates: str | None = None,
    output: Path,
) -> str:
    """Pull, compare, and write ``output`` and its page. Returns the changes as text.

    By default the period is the 28 days up to the newest reading.
    """
    first, last = parse_period(start, end, network)
    if first is not None and first == last:
        raise InputError(f"--end ({end}) must be after --start ({start})")
    page = page_beside(output)
    chosen = {t.variable: _covariates(network, t.variable, covariates) for t in network.targets}
    pull_first(network, workdir)
    oldest, newest = span(network, workdir)
    record = period_text(oldest, newest, network)
    first = first or (last or newest) - _USUAL_PERIOD
    if first >= newest or (last or newest) < oldest:
        raise TooLittleData(f"there are no readings in that period; they run from {record}")
    if last is not None and last > newest + network.step:
        log.warning("the period is cut short, since the readings run from %s", record)
    last = min(last or newest, newest)
    readings = load_until(network, workdir, max(oldest, first - _LONGEST_HISTORY), last)
    results, refusals = each_with_enough(
        network.targets, lambda t: impact(readings, t, first, last, chosen[t.variable])
    )
    warn(notes_of(results))
    notes = [*readings.attrs["warnings"], *notes_of(results), *refusals]
    write_impact(results, notes, network, output)
    write_impact_page(results, readings, notes, network, page)
    log.info("The result is in %s, and its page is %s", output, page)
    return "\n\n".join(_table(name, result, network) for name, result in results.items())


def _covariates(network: Network, variable: str, listed: str | None) -> list[str]:
    """One in the variable's own units, such as another pollutant, is likely to share its fate,
    and would then explain the change away."""
    if listed is None:
        own = network.variables[variable].units
        others = network.variables.items()
        return [n for n, v in others if v.role != "forecast" and (own is None or v.units != own)]
    names = [name.strip() for name in listed.split(",") if name.strip() not in ("", "none")]
    for name in names:
        if name not in network.variables:
            raise InputError(f"--covariates: {unknown('variable', name, network.variables)}")
    return [name for name in dict.fromkeys(names) if name != variable]


def _table(name: str, result: xr.Dataset, network: Network) -> str:
    table = result[["change", "change_lower", "change_upper"]].reset_coords(drop=True)
    rows = table.to_dataframe().set_axis(["change, %", "from", "to"], axis=1).reset_index()
    text = rows.to_string(index=False, float_format="{:+.1f}".format, na_rep="-")
    simulated = "SIMULATED: " if network.simulated else ""
    return f"{simulated}{' '.join(verdict(name, result))}\n\n{text}"
