"""The detectors on Poblenou's NOx, and on simulated days with outliers of each kind.

python -m benchmarks.outliers poblenou
python -m benchmarks.outliers simulated [--samples 50]
python -m benchmarks.outliers networks
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.analyses.days.outliers import outlier_table, score_days
from fdcore.curves.detectors import DETECTORS, KINDS, VOTE, outlier_kinds, outlier_scores, vote
from fdcore.settings import Network
from tests.curves.odd_curves import with_outliers

from .measuring import timed
from .networks import BENCHMARKS, DATA
from .tables import print_table

METHODS = [*DETECTORS, VOTE]
POBLENOU_DAYS = {"2005-03-18", "2005-03-19", "2005-04-29", "2005-04-30"}
DAYS, ODD = 65, 2  # a season's working days, and how many of them are outliers


def poblenou() -> pd.DataFrame:
    """The file does not say which end of its hour a column stands for, so both are tried."""
    table = pd.read_csv(DATA / "poblenou" / "poblenou.csv", index_col="date", parse_dates=True)
    values = table.asfreq("D").filter(regex=r"^H\d").to_numpy(float).reshape(-1, 1)
    settings = {"name": "poblenou", "preset": "air-quality", "country": "ES"}
    target = Network.model_validate(settings | {"variables": {"nox": {}}}).target("nox")
    columns = {}
    for stamp, hour in (("H0 starts the day", 1), ("H0 is stamped 00:00", 0)):
        first = table.index[0] + pd.Timedelta(hours=hour)
        times = pd.date_range(first, periods=len(values), freq="h", unit="ns")
        readings = xr.Dataset(
            {"nox": (("time", "station"), values)}, {"time": times, "station": ["Poblenou"]}
        )
        found = [set(outlier_table(score_days(readings, target, m))["date"]) for m in METHODS]
        columns[stamp, "of the 4"] = [len(days & POBLENOU_DAYS) for days in found]
        columns[stamp, "others"] = [len(days - POBLENOU_DAYS) for days in found]
    return pd.DataFrame(columns, METHODS)


def simulated(samples: int) -> pd.DataFrame:
    """Per cent of the outliers found, of ordinary days flagged, and of kinds named rightly."""
    rng, columns, beside = np.random.default_rng(0), {}, []
    for kind in [*KINDS, None]:
        flagged, named = [], []
        for _ in range(samples):
            curves = with_outliers(kind, DAYS, ODD if kind else 0, rng)
            scores = np.array([outlier_scores(curves, name) for name in DETECTORS])
            flagged.append(np.vstack([scores, vote(scores)]) > 1)
            named.append(outlier_kinds(curves[:ODD], curves[ODD:]) == kind)
        shares = np.mean(flagged, axis=0)
        if kind:
            columns[kind] = [*shares[:, :ODD].mean(axis=1), np.mean(named)]
            beside.append(shares[:, ODD:].mean(axis=1))
        else:
            columns["false, beside outliers"] = [*np.mean(beside, axis=0), np.nan]
            columns["false, without"] = [*shares.mean(axis=1), np.nan]
    return 100 * pd.DataFrame(columns, [*METHODS, "named rightly"])


def networks() -> pd.DataFrame:
    """Per cent of the days that the vote flags, and its cost, at 3 stations of each network."""
    rows = {}
    for name, benchmark in BENCHMARKS.items():
        readings = benchmark.readings().isel(station=slice(3))
        seconds, scored = timed(partial(score_days, readings, benchmark.target()))
        scores = scored["score"]
        days = int(scores.count())
        rows[name] = {
            "days": days,
            "flagged": 100 * int((scores > 1).sum()) / days,
            "cpu_s per 365 days": 365 * seconds / days,
        }
    return pd.DataFrame.from_dict(rows, "index")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["poblenou", "simulated", "networks"])
    parser.add_argument("--samples", type=int, default=50, help="for each kind of outlier")
    arguments = parser.parse_args()
    parts = {
        "poblenou": poblenou,
        "simulated": lambda: simulated(arguments.samples),
        "networks": networks,
    }
    table = parts[arguments.part]()
    print_table(arguments.part, table, ".1f")
    if arguments.part == "poblenou":
        found, others = table.loc[VOTE].to_numpy().reshape(-1, 2).T
        met = found.min() >= 3 and others.max() <= 4
        print(f"the vote finds 3 of the 4 and at most 4 others: {'met' if met else 'MISSED'}")


if __name__ == "__main__":
    main()
