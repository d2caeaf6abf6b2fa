"""Unusual days, from the settings to their table and its page."""

import logging
from pathlib import Path

from fdcore.analyses.days.day_curves import WHOLE_DAY, Window
from fdcore.analyses.days.outliers import unusual_days
from fdcore.curves.detectors import VOTE, check_detector
from fdcore.disk import replacing
from fdcore.products.report.pages.outliers import outliers_csv, write_outliers_page
from fdcore.products.report.render import page_beside
from fdcore.readings.dataset import load
from fdcore.settings import Network
from fdflows.analysing import warn
from fdflows.checks import pull_first

from .cluster import cluster

log = logging.getLogger(__name__)


def run_outliers(
    network: Network,
    workdir: Path,
    *,
    method: str = VOTE,
    window: str | None = None,
    variable: str | None = None,
    output: Path | None = None,
) -> str:
    """Pull, judge every day, and write ``output`` and its page. Returns the CSV."""
    check_detector(method)
    hours = WHOLE_DAY if window is None else Window.parse(window)
    first, *others = network.targets
    target = first if variable is None else network.target(variable)
    output = output or workdir / "outliers" / f"{target.variable}.csv"
    page = page_beside(output)
    if variable is None and others:
        names = ", ".join(other.variable for other in others)
        log.warning("only %s is judged; --variable chooses another: %s", target.variable, names)
    pull_first(network, workdir)
    readings = load(network, workdir)
    with cluster(network):
        judged = unusual_days(readings, target, method, hours)
    warn([*readings.attrs["warnings"], *judged.attrs["notes"]])
    text = outliers_csv(judged)
    with replacing(output) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")
    write_outliers_page(judged, network, target.variable, page)
    log.info("The unusual days are in %s, and drawn in %s", output, page)
    return text
