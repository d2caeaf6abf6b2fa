"""Forecast skill on the six networks, beside the general libraries'.

python -m benchmarks.skill [NETWORK ...] [--no-peers] [--tuning] [--cache DIR]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import xarray as xr

from fdcore.verify.backtest import backtest
from fdcore.verify.scores import scores

from .networks import BENCHMARKS, Benchmark
from .tables import print_table

PEERS = ("recent days", "MLForecast", "StatsForecast")


def peer_forecast(
    peer: str, benchmark: Benchmark, origins: pd.DatetimeIndex, folder: Path
) -> tuple[np.ndarray, float]:
    """A peer's quantiles and its CPU seconds. One that ``folder`` holds is not run again."""
    output = folder / f"{benchmark.name}-{origins[0]:%Y%m%d}-{peer}.npz"
    if not output.exists():
        readings, target = benchmark.readings(), benchmark.target()
        values = readings[target.variable].values
        rows = np.searchsorted(readings["time"].values, origins.to_numpy())
        job = output.with_suffix(".job.npz")
        np.savez(
            job,
            values=values,
            origins=rows,
            horizon=target.horizon,
            day=target.steps("1D"),
            cycles=target.cycles,
            lower=target.lower,
            shift=0.05 * np.nanmean(values[: rows[0]]) if target.transform == "log" else 0,
        )
        script = Path(__file__).with_name("peer_forecasts.py")
        command = [sys.executable, "-m", "uv", "run", "--quiet", "--script", script]
        subprocess.run([*command, peer, job, output], check=True)
    with np.load(output) as result:
        return result["quantiles"], float(result["seconds"])


def measure(benchmark: Benchmark, tuning: bool, peers: Path | None) -> dict[str, pd.Series]:
    """One column of each table."""
    readings, target, origins = benchmark.readings(), benchmark.target(), benchmark.origins(tuning)
    started = time.process_time()
    with dask.config.set(scheduler="synchronous"):
        result = backtest(readings, target, origins)
    seconds = {"fdcast, all models": time.process_time() - started}
    quantiles, observed = result["quantiles"], result["observed"]
    blend = quantiles.sel(model="blend")
    for peer in PEERS if peers else ():
        assert peers is not None
        values, seconds[peer] = peer_forecast(peer, benchmark, origins, peers)
        theirs = blend.copy(data=values).assign_coords(model=peer)
        quantiles = xr.concat([quantiles, theirs], "model")
    by_lead = scores(blend, observed, keep=["lead"])["coverage"]
    return {
        "CRPS": scores(quantiles, observed)["crps"].to_series(),
        "MAE at lead 1": scores(quantiles.isel(lead=0), observed.isel(lead=0))["mae"].to_series(),
        "Coverage of the blend's 90 % band, %": pd.Series(
            {
                "all leads": 100 * float(scores(blend, observed)["coverage"]),
                "lowest lead": 100 * float(by_lead.min()),
                "highest lead": 100 * float(by_lead.max()),
            }
        ),
        "CPU seconds": pd.Series(seconds),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=list(BENCHMARKS))
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--tuning", action="store_true", help="score the training period instead")
    parser.add_argument("--cache", type=Path, help="keep the peers' forecasts here between runs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.cache or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        columns = {
            name: measure(
                BENCHMARKS[name], arguments.tuning, None if arguments.no_peers else folder
            )
            for name in arguments.networks
        }
    for title in next(iter(columns.values())):
        table = pd.concat({name: column[title] for name, column in columns.items()}, axis=1)
        print_table(title, table)


if __name__ == "__main__":
    main()
