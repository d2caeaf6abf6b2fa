"""The blend with and without `pretrained`, beside plain Chronos-2, on long and short records.

python -m benchmarks.pretrained [NETWORK ...] [--records whole 14D 42D] [--no-peer] [--cache DIR]
"""

import argparse
import hashlib
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import dask
import numpy as np
import pandas as pd
import xarray as xr

from fdcore.models import pretrained
from fdcore.models.pretrained import CONTEXT, zero_shot
from fdcore.numerics.quantiles import covered, crps
from fdcore.target import Target
from fdcore.verify.backtest import backtest

from .measuring import timed
from .networks import BENCHMARKS, Benchmark
from .tables import print_table

WITH, WITHOUT, MEMBER, PEER = "blend with it", "blend without", "`pretrained` alone", "Chronos-2"
WINDOWS, ORIGINS_PER_WINDOW, BETWEEN_ORIGINS = 3, 2, "37h"


@dataclass
class CachedChronos:
    """``zero_shot`` with its answers on disk, and a clock that counts them as if made again."""

    folder: Path
    saved: float = 0.0

    def __call__(self, series: np.ndarray, covariates: dict, horizon: int) -> np.ndarray:
        inputs = b"".join(np.float32(array).tobytes() for array in (series, *covariates.values()))
        path = self.folder / f"{hashlib.sha256(inputs).hexdigest()[:24]}-{horizon}.npz"
        if path.exists():
            with np.load(path) as kept:
                self.saved += float(kept["seconds"])
                return kept["quantiles"]
        seconds, quantiles = timed(partial(zero_shot, series, covariates, horizon))
        np.savez(path, quantiles=quantiles, seconds=seconds)
        return quantiles

    def clock(self) -> float:
        return time.process_time() + self.saved


def records(benchmark: Benchmark, length: str) -> Iterator[tuple[xr.Dataset, pd.DatetimeIndex]]:
    """The whole record, or windows that begin ``length`` before their first origin."""
    readings, origins, step = benchmark.readings(), benchmark.origins(), benchmark.target().step
    if length == "whole":
        yield readings, origins[::3]
        return
    between = pd.Timedelta(BETWEEN_ORIGINS).ceil(step)
    for part in np.array_split(np.arange(len(origins)), WINDOWS):
        first = origins[part[len(part) // 2]]
        window = readings.sel(time=slice(first - pd.Timedelta(length), None))
        yield window, pd.date_range(first, periods=ORIGINS_PER_WINDOW, freq=between)


def plain_chronos(
    readings: xr.Dataset, target: Target, origins: pd.DatetimeIndex, chronos: CachedChronos
) -> np.ndarray:
    """All stations together, in their own units, without covariates."""
    values = readings[target.variable]
    contexts = (values.sel(time=slice(None, origin)).values[-CONTEXT:] for origin in origins)
    quantiles = [chronos(context, {}, target.horizon) for context in contexts]
    return np.clip(quantiles, target.lower, target.upper)


def measure(
    benchmark: Benchmark, length: str, chronos: CachedChronos, peer: bool
) -> dict[str, pd.Series]:
    """One column of each table, over the cells that every row has forecast."""
    target = benchmark.target()
    pooled = replace(target, models=(*target.models, "pretrained"))
    forecasts, observed, seconds = [], [], 0.0
    for readings, origins in records(benchmark, length):
        clock = [chronos.clock()]
        quantiles = {WITHOUT: backtest(readings, target, origins)["quantiles"].sel(model="blend")}
        clock.append(chronos.clock())
        result = backtest(readings, pooled, origins)
        quantiles[WITH] = result["quantiles"].sel(model="blend")
        clock.append(chronos.clock())
        if peer:
            quantiles[PEER] = plain_chronos(readings, target, origins, chronos)
            clock.append(chronos.clock())
        seconds += pd.Series(np.diff(clock), list(quantiles))
        quantiles[MEMBER] = result["quantiles"].sel(model="pretrained")
        forecasts.append(np.array(list(quantiles.values())))
        observed.append(result["observed"].values)
    every, truth = np.concatenate(forecasts, axis=1), np.concatenate(observed)
    truth[np.isnan(every).any(axis=(0, -1))] = np.nan
    scores = pd.Series([np.nanmean(crps(q, truth)) for q in every], list(quantiles))
    scores["with ÷ the better other"] = scores[WITH] / scores.filter([WITHOUT, PEER]).min()
    bands = [100 * np.nanmean(covered(q[..., 0], q[..., -1], truth)) for q in every[:2]]
    return {
        "CRPS": scores,
        "coverage of the 90 % band": pd.Series(bands, [WITHOUT, WITH]),
        "CPU seconds": seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=list(BENCHMARKS))
    parser.add_argument("--records", nargs="+", default=["whole", "14D", "42D"])
    parser.add_argument("--no-peer", action="store_true")
    parser.add_argument("--cache", type=Path, help="keep the model's forecasts here between runs")
    arguments = parser.parse_args()
    zero_shot(np.ones((1, 1)), {}, 1)  # loads the weights
    with tempfile.TemporaryDirectory() as scratch, dask.config.set(scheduler="synchronous"):
        chronos = CachedChronos(arguments.cache or Path(scratch))
        chronos.folder.mkdir(parents=True, exist_ok=True)
        for length in arguments.records:
            with patch.object(pretrained, "zero_shot", chronos):
                columns = {
                    name: measure(BENCHMARKS[name], length, chronos, not arguments.no_peer)
                    for name in arguments.networks
                }
            for title in next(iter(columns.values())):
                table = pd.concat({name: column[title] for name, column in columns.items()}, axis=1)
                print_table(f"{length}: {title}", table)


if __name__ == "__main__":
    main()
