"""Next month's mean day, beside last month's and last year's.

python -m benchmarks.profile                       each month of 2024 on solar
python -m benchmarks.profile solar --method paper
python -m benchmarks.profile beijing waves water --day 15
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd

from fdcore.analyses.days.monthly_profile import METHODS, next_profile

from .measuring import timed
from .networks import BENCHMARKS
from .tables import print_table

# The first and last month predicted, and the hours scored.
PERIODS = {
    "solar": ("2024-01", "2024-12", range(8, 18)),
    "beijing": ("2016-03", "2017-02", range(24)),
    "waves": ("2017-01", "2018-12", range(24)),
    "water": ("2022-04", "2023-03", range(24)),
}
MIN_DAYS = 15  # for a month's mean at an hour to be taken as the truth


def score(name: str, method: str, day: int | None = None) -> dict[str, float]:
    """Issued at the end of the month before, or of its ``day``. The baselines see all of it."""
    benchmark, (first, last, hours) = BENCHMARKS[name], PERIODS[name]
    readings, target = benchmark.readings(), benchmark.target()
    table = readings[target.variable].to_pandas().tz_localize("UTC").tz_convert(target.timezone)
    local = table.index.tz_localize(None)
    cells = table.groupby([local.to_period("M"), local.hour])
    means = cells.mean().where(cells.count() >= MIN_DAYS)
    months = []
    for month in pd.period_range(first, last, freq="M"):
        issued = (
            month.start_time if day is None else (month - 1).start_time + pd.Timedelta(day, "D")
        )
        at = (issued - pd.Timedelta(minutes=1)).tz_localize(target.timezone).tz_convert(None)
        result = next_profile(readings, target, at, method).sel(hour=list(hours))
        truth, last_month, last_year = (
            means.loc[month - back].reindex(hours).to_numpy().T for back in (0, 1, 12)
        )
        errors = np.abs(np.array([result["profile"].values, last_month, last_year]) - truth)
        lower, upper = (result[b].transpose("level", ...).values for b in ("lower", "upper"))
        held = (lower <= truth) & (truth <= upper)
        months.append(np.concatenate([errors, held, (upper - lower)[:1]]).reshape(6, -1))
    scored = np.hstack(months)
    scored = scored[:, np.isfinite(scored).all(axis=0)]
    names = ["mae", "last_month", "last_year", "cover_95", "cover_99", "width_95"]
    scores = dict(zip(names, scored.mean(axis=1).tolist(), strict=True))
    return scores | {"ratio": scores["mae"] / min(scores["last_month"], scores["last_year"])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=["solar"], help=", ".join(PERIODS))
    parser.add_argument("--method", choices=METHODS, default=METHODS[0])
    parser.add_argument("--day", type=int, help="issue on this day of the month before")
    arguments, rows = parser.parse_args(), {}
    for name in arguments.networks:
        seconds, scores = timed(partial(score, name, arguments.method, arguments.day))
        rows[name] = scores | {"cpu_s": seconds}
    print_table("network", pd.DataFrame(rows).T, ".3f")
    if "solar" in rows and arguments.day is None and arguments.method == METHODS[0]:
        met = rows["solar"]["ratio"] <= 0.85 and 0.90 <= rows["solar"]["cover_95"] <= 0.99
        print(f"solar, a ratio up to 0.85 and 90 to 99 % covered: {'met' if met else 'MISSED'}")


if __name__ == "__main__":
    main()
