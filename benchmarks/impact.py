"""The counterfactual: placebo periods in which nothing happened, and Madrid's lockdown.

python -m benchmarks.impact [--tuning]
"""

import argparse

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.analyses.impact import impact
from fdcore.target import Target

from .measuring import timed
from .networks import BENCHMARKS, DATA
from .tables import print_table

DAY = pd.Timedelta(days=1)
PERIOD = 28 * DAY
WEATHER = ["TEMP", "PRES", "DEWP", "RAIN", "WSPM"]
LOCKDOWN = pd.Timestamp("2020-03-13 23:00")  # midnight in Madrid
# Each network's first placebo period, and the end of its last.
SCORED = {"beijing": ("2015-03-01", "2017-02-28")}
TUNING = {
    "beijing": ("2013-06-01", "2015-03-01"),
    "water": ("2021-04-01", "2023-03-01"),
    "waves": ("2015-01-01", "2018-01-01"),
    "solar": ("2022-04-01", "2024-12-01"),
}


def with_weather(readings: xr.Dataset) -> xr.Dataset:
    rows = pd.concat(map(pd.read_csv, sorted((DATA / "beijing").glob("PRSA_*.csv"))))
    rows["time"] = pd.to_datetime(rows[["year", "month", "day", "hour"]]) - pd.Timedelta(hours=8)
    weather = rows.set_index(["time", "station"])[WEATHER].to_xarray()
    return readings.merge(weather, join="left")


def placebos(
    readings: xr.Dataset,
    target: Target,
    span: tuple[str, str],
    covariates: list[str],
    history: pd.Timedelta = 3650 * DAY,
) -> dict[str, float]:
    """Over consecutive periods of 28 days, each analysed from the readings before it."""

    def analysed(start: pd.Timestamp) -> xr.Dataset:
        known = readings.sel(time=slice(start - history, None))
        return impact(known, target, start, start + PERIOD, covariates).drop_dims("time")

    starts = pd.date_range(span[0], pd.Timestamp(span[1]) - PERIOD, freq=PERIOD)
    seconds, results = timed(lambda: list(map(analysed, starts)))
    runs = xr.concat(results, "period", coords="minimal", compat="override")
    table = {"periods": len(results)}
    for prefix, name in (("", "stations"), ("network_", "network")):
        lower, upper = (runs[f"{prefix}change_{end}"].values for end in ("lower", "upper"))
        bounded = np.isfinite(lower)
        table[f"{name}: holds 0, %"] = 100 * np.mean(((lower <= 0) & (upper >= 0))[bounded])
        table[f"{name}: width"] = np.median((upper - lower)[bounded])
    return table | {"CPU s": seconds / len(results)}


def lockdown(end: str) -> dict[str, float]:
    madrid = BENCHMARKS["madrid"]
    result = impact(madrid.readings(), madrid.target(), LOCKDOWN, pd.Timestamp(end))
    table = {
        name: float(result[f"network_{name}"])
        for name in ("change", "change_lower", "change_upper")
    }
    return table | {
        "stations with a clear fall, %": 100 * float((result["change_upper"] < 0).mean())
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="earlier years and other networks")
    tuning = parser.parse_args().tuning
    table = {}
    for name, span in (TUNING if tuning else SCORED).items():
        readings, target = BENCHMARKS[name].readings(), BENCHMARKS[name].target()
        table[name] = placebos(readings, target, span, [])
        table[f"{name}, 10 weeks of history"] = placebos(readings, target, span, [], 70 * DAY)
        if name == "beijing":
            table["beijing, weather"] = placebos(with_weather(readings), target, span, WEATHER)
    print_table("placebos", pd.DataFrame(table).T, ".1f")
    if not tuning:
        ends = ("2020-04-11", "2020-05-01", "2020-06-21")
        madrid = pd.DataFrame({f"madrid to {end}": lockdown(end) for end in ends})
        print_table("lockdown", madrid.T, ".1f")


if __name__ == "__main__":
    main()
