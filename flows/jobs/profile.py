"""Next month's mean day, from the settings to its file and its page."""

import logging
from pathlib import Path

import pandas as pd
import xarray as xr

from fdcore.analyses.days.monthly_profile import FEWEST_MONTHS, check_method, next_profile
from fdcore.errors import InputError
from fdcore.products.netcdf.notes import notes_of
from fdcore.products.report.pages.profile import (
    month_text,
    peak_table,
    write_profile,
    write_profile_page,
)
from fdcore.products.report.render import page_beside
from fdcore.readings.dataset import span
from fdcore.settings import Network
from fdcore.text.formats import local_text, number_text
from fdflows.analysing import each_with_enough, load_until, period_text, warn
from fdflows.arguments import parse_time
from fdflows.checks import pull_first

log = logging.getLogger(__name__)

_LATEST = pd.Timedelta(days=365)  # after the newest reading; later is more likely a slip


def run_profile(
    network: Network,
    workdir: Path,
    *,
    at: str | None = None,
    method: str = "seasonal",
    output: Path,
) -> str:
    """Pull, predict, and write ``output`` and its page. Returns each station's peak as text."""
    check_method(method)
    time, page = None if at is None else parse_time(at, network), page_beside(output)
    pull_first(network, workdir)
    oldest, newest = span(network, workdir)
    if time is not None and not oldest <= time <= newest + _LATEST:
        raise InputError(
            f"--at, {local_text(time, network.timezone, year=True)}, is outside the readings, "
            f"which run from {period_text(oldest, newest, network)}; a profile needs "
            f"{FEWEST_MONTHS} months of them before it"
        )
    readings = load_until(network, workdir, oldest, newest if time is None else min(time, newest))
    profiles, _ = each_with_enough(
        network.targets, lambda target: next_profile(readings, target, time, method)
    )
    warn(notes_of(profiles))
    write_profile(profiles, network, output)
    write_profile_page(profiles, network, page)
    log.info("The profile is in %s, and drawn in %s", output, page)
    return "\n\n".join(_table(name, result, network) for name, result in profiles.items())


def _table(name: str, result: xr.Dataset, network: Network) -> str:
    units = f" in {text}" if (text := result["profile"].attrs.get("units")) else ""
    simulated = ", simulated" if network.simulated else ""
    table = peak_table(result).rename(columns={"lower": "lower_95", "upper": "upper_95"})
    heading = f"{name}{units}{simulated}: the mean day of {month_text(result.attrs['month'])}"
    return f"{heading}\n\n{table.to_string(index=False, float_format=number_text)}"
