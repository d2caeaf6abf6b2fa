"""Next month's mean day, from the settings to its file and its page."""

import logging
from pathlib import Path

import pandas as pd
import xarray as xr

from fdcore.analyses.days.monthly_profile import MIN_MONTHS, check_method, next_profile
from fdcore.notes import notes_of
from fdcore.products.netcdf.analyses import write_profile
from fdcore.products.report.pages.profile import write_profile_page
from fdcore.products.report.render import page_beside

from .common import Analysis, Workspace, per_variable, warn

log = logging.getLogger(__name__)

_MAX_AHEAD = pd.Timedelta(days=365)  # of the newest reading; later is more likely a slip


def run_profile(
    workspace: Workspace, output: Path, at: pd.Timestamp | None = None, method: str = "seasonal"
) -> Analysis[dict[str, xr.Dataset]]:
    """Pull, predict, and write ``output`` and its page. Returns each variable's profile."""
    check_method(method)
    network, page = workspace.network, page_beside(output)
    workspace.pull()
    oldest, newest = workspace.record().span()
    if at is not None and not oldest <= at <= newest + _MAX_AHEAD:
        cure = f"a profile needs {MIN_MONTHS} months of them before it"
        raise workspace.outside("{at}", at, (oldest, newest), cure)
    readings = workspace.load(oldest, min(at or newest, newest))
    profiles, _ = per_variable(network.targets, lambda t: next_profile(readings, t, at, method))
    warn(notes_of(profiles))
    write_profile(profiles, network, output)
    picture = write_profile_page(profiles, network, page)
    log.info("The profile is in %s, and drawn in %s", output, page)
    return Analysis(profiles, picture)
