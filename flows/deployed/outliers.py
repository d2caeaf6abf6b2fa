"""``fdcast outliers`` as a flow."""

from io import StringIO
from pathlib import Path
from typing import Any

import pandas as pd
from prefect import flow

from fdflows.jobs.outliers import run_outliers

from .analysis import analyse
from .conduct import Config, Workdir

_SHOWN = 200


@flow(persist_result=False)
def outliers(
    config: Config,
    workdir: Workdir = None,
    method: str = "vote",
    window: str | None = None,
    variable: str | None = None,
) -> Path:
    """Find the unusual days of the whole record.

    Args:
        method: One of boxplot, lrt, depth_trim, depth_weighted, robust_fpca and archetypes, or
            their vote.
        window: The local hours to compare, like 00:00-06:00. By default the whole day.
        variable: What to judge. By default the first that is forecast.
    """
    options = {"method": method, "window": window, "variable": variable}
    return analyse(config, workdir, _newest_days, ".csv", **options)


def _newest_days(*where: Any, **options: Any) -> dict[str, pd.DataFrame]:
    text = run_outliers(*where, **options)
    days = pd.read_csv(StringIO(text), dtype={"station": str}, keep_default_na=False)
    newest = days.sort_values("date", ascending=False, kind="stable").head(_SHOWN)
    return {f"The newest {len(newest):,} of {len(days):,} unusual days": newest}
