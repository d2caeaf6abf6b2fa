"""Episodes beyond the record, planted into the six networks: coverage and alert delay.

    python -m benchmarks.episodes [--no-qc] [NETWORK ...]

With --no-qc it needs only the public interface, so it also runs as a script on another release.
"""

import argparse
from collections.abc import Iterator
from itertools import product

import dask
import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.networks import BENCHMARKS, Benchmark
from fdcore.forecaster import Forecaster
from fdcore.settings import Network

FACTORS, HOURS, EXTENTS = (2, 5, 20), (6, 48), {"one": 0, "a third": 1 / 3, "all": 1}
DURING = np.array([0, 1, 2, 3, 4, 8, 14, 20, 32, 44])  # origins, in hours from the first reading
AFTER = np.array([2, 12, 48])  # and from the last
_TRAINING, _SPACING = 365 * 24, 13  # hours; each episode has a copy of the readings to itself
_QC_HOURS = 70 * 24
SHARES = ["covered during", "covered after", "warned 12 h ahead"]


def episodes(benchmark: Benchmark, qc: bool) -> Iterator[dict]:
    """A row for each station of each episode."""
    name = benchmark.variable  # with no physical maximum, which would reject the larger episodes
    network = Network.model_validate(benchmark.settings() | {"variables": {name: {"max": 1e9}}})
    readings = benchmark.readings()
    end = readings.indexes["time"].get_loc(benchmark.start + " 00:00")
    readings = readings.isel(time=slice(max(end - _TRAINING, 0), end + 30 * 24))
    end = min(end, _TRAINING)
    forecaster = Forecaster.fit(readings.isel(time=slice(end + 1)), network.target(name))
    values, times = readings[name].values, readings["time"].values
    record = readings[name][: end + 1].max("time").values
    rng, onset = np.random.default_rng(0), end
    for factor, hours, extent in product(FACTORS, HOURS, EXTENTS):
        onset += _SPACING
        # It begins when most stations read something, which for sunshine is by day.
        start = onset + int(np.argmax((values[onset:] > 0.02 * record).mean(axis=1) >= 0.5))
        during = slice(start, start + hours)
        usable = (np.isfinite(values[during]).mean(axis=0) > 0.75) & np.isfinite(record)
        usable = np.flatnonzero(usable & (values[start] > 0))
        stations = rng.permutation(usable)[: max(round(EXTENTS[extent] * len(usable)), 1)]
        planted = readings.copy(deep=True)
        shape = values[during, stations] / np.nanmean(values[during, stations], axis=0)
        planted[name].values[during, stations] = factor * record[stations] * shape
        truth = planted[name].values.copy()
        if qc:
            _reject_bad(planted[name][max(start - _QC_HOURS, 0) :], network)
        ages = DURING[hours > DURING]
        rows = start + np.concatenate([ages, hours - 1 + AFTER])
        issued = forecaster.issue(planted, times[rows])["quantiles"].values
        valid = rows[:, None] + 1 + np.arange(issued.shape[1])
        for station in stations:
            episode = {"factor": factor, "hours": hours, "extent": extent}
            seen = truth[:, station]
            scores = _scores(issued[:, :, station], seen, rows, valid, during, record[station])
            yield {"network": benchmark.name} | episode | scores


def _reject_bad(series: xr.DataArray, network: Network) -> None:
    from benchmarks.quality import BAD, flags_of

    series.values[flags_of(series, network) == BAD] = np.nan


def _scores(
    quantiles: np.ndarray,
    truth: np.ndarray,
    rows: np.ndarray,
    valid: np.ndarray,
    during: slice,
    record: float,
) -> dict:
    """Of one station. The limit is its record, and a warning is a median above that."""
    observed, (low, median, high) = truth[valid], np.moveaxis(quantiles[..., [0, 5, -1]], -1, 0)
    scored = np.isfinite(observed) & (high > low)
    inside = (low <= observed) & (observed <= high)
    on, after = scored & (valid < during.stop), scored & (rows >= during.stop)[:, None]
    ahead = on & (observed > record) & (valid - rows[:, None] >= 12)
    crossed = during.start + np.argmax(truth[during] > record)
    warned = rows[(median > record).any(axis=1) & (rows < during.stop)]
    late = scored & (rows >= during.stop + 11)[:, None]

    def mean(cells: np.ndarray) -> float:
        return float(cells.mean()) if cells.size else np.nan

    shares = mean(inside[on]), mean(inside[after]), mean(median[ahead] > record)
    return dict(zip(SHARES, shares, strict=True)) | {
        "delay": max(warned[0] - crossed, 0) if len(warned) else np.nan,
        "never warned": not len(warned),
        "warned after": bool((median[after] > record).any()),
        "p95 after": mean(high[late]) / record,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=list(BENCHMARKS))
    parser.add_argument("--no-qc", action="store_true", help="leave out quality control")
    options = parser.parse_args()
    with dask.config.set(scheduler="synchronous"):
        rows = [r for n in options.networks for r in episodes(BENCHMARKS[n], not options.no_qc)]
    keys = ["network", "factor", "hours", "extent"]
    table = pd.DataFrame(rows).groupby(keys, sort=False).mean().astype(float)
    print("| |", " | ".join(table.columns), "|\n" + "|---" * (table.shape[1] + 1) + "|")
    for key in keys:
        for name, *cells in table.groupby(key, sort=False).mean().itertuples():
            print(f"| {key} {name} |", " | ".join(f"{cell:.2f}" for cell in cells), "|")
    print("| all |", " | ".join(f"{cell:.2f}" for cell in table.mean()), "|")


if __name__ == "__main__":
    main()
