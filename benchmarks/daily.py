"""Warnings for daily limits, called at 08:00 for today and tomorrow, beside "same as yesterday".

python -m benchmarks.daily
python -m benchmarks.daily madrid-o3 --tuning
"""

import argparse
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

import fdcore
from fdcore.target import Target

from .networks import BENCHMARKS, DATA
from .tables import print_head, print_row

REFIT = pd.Timedelta(days=30)


@dataclass(frozen=True)
class DailyTask:
    city: str
    variable: str
    limit: dict
    period: tuple[str, str]
    tuning_period: tuple[str, str]  # defaults are chosen on these days

    def origins(self, tuning: bool = False) -> pd.DatetimeIndex:
        days = pd.date_range(*(self.tuning_period if tuning else self.period), unit="ns")
        local = (days + pd.Timedelta(hours=8)).tz_localize(BENCHMARKS[self.city].timezone)
        return local.tz_convert(None)

    def target(self, readings: xr.Dataset) -> Target:
        city = BENCHMARKS[self.city]
        return fdcore.target_for(
            readings,
            self.variable,
            "air-quality",
            thresholds=[],
            daily=[{"name": "limit", **self.limit}],
            horizon="40h",
            timezone=city.timezone,
            country=city.country,
        )

    def readings(self) -> xr.Dataset:
        table = BENCHMARKS[self.city].readings()
        if self.variable in table:
            return table
        ozone = {"beijing": _beijing_ozone, "madrid": _madrid_ozone}[self.city]()
        zone = BENCHMARKS[self.city].timezone
        times = ozone.index.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").tz_convert(None)
        ozone = ozone.set_axis(times)[times.notna()].reindex(table["time"].values)
        table = table.sel(station=ozone.columns.to_numpy(dtype=str))
        return xr.Dataset({"o3": (("time", "station"), ozone.to_numpy(float))}, table.coords)


def _beijing_ozone() -> pd.DataFrame:
    rows = pd.concat(map(pd.read_csv, sorted((DATA / "beijing").glob("PRSA_*.csv"))))
    rows["time"] = pd.to_datetime(rows[["year", "month", "day", "hour"]])
    return rows.pivot(index="time", columns="station", values="O3")


def _madrid_ozone() -> pd.DataFrame:
    rows = pd.concat(pd.read_csv(path, sep=";") for path in (DATA / "madrid").glob("*_mo20.csv"))
    rows = rows[rows["MAGNITUD"] == 14]
    dates = pd.to_datetime({"year": rows["ANO"], "month": rows["MES"], "day": rows["DIA"]})
    hours = pd.concat(
        pd.DataFrame(
            {
                "time": dates + pd.Timedelta(hours=hour),
                "station": rows["ESTACION"].astype(str),
                "o3": rows[f"H{hour:02}"].where(rows[f"V{hour:02}"] == "V", np.nan),
            }
        )
        for hour in range(1, 25)
    )
    return hours.pivot(index="time", columns="station", values="o3")


_OZONE = {"statistic": "max", "over": "8h"}
# fmt: off
TASKS = {
    "beijing-pm25": DailyTask("beijing", "pm25", {"statistic": "mean", "above": 75},
                              ("2016-03-01", "2017-02-26"), ("2015-03-01", "2016-02-23")),
    "beijing-o3": DailyTask("beijing", "o3", _OZONE | {"above": 160},
                            ("2016-04-15", "2016-09-30"), ("2015-04-15", "2015-09-30")),
    "madrid-o3": DailyTask("madrid", "o3", _OZONE | {"above": 120},
                           ("2020-06-01", "2020-08-29"), ("2020-04-01", "2020-05-29")),
}
# fmt: on


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=list(TASKS), help=", ".join(TASKS))
    parser.add_argument("--tuning", action="store_true", help="use the earlier period")
    options = parser.parse_args()
    counts = ("hits", "misses", "false_alarms")
    print_head("limit", "warning", "Brier", "CSI", "hits", "misses", "false alarms")
    for name in options.tasks:
        task = TASKS[name]
        readings = task.readings()
        result = fdcore.backtest(
            readings, task.target(readings), task.origins(options.tuning), REFIT
        )
        scores = fdcore.warning_scores(result, keep=["day"]).sel(limit="limit")
        for method in scores["model"].values:
            own = scores.sel(model=method)
            means = (f"{float(own[score].mean()):.4f}" for score in ("brier", "csi"))
            print_row(name, method, *means, *(int(own[count].sum()) for count in counts))


if __name__ == "__main__":
    main()
