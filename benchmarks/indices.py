"""How well the indices' chances hold in Beijing, and what joining the pollutants otherwise does.

Six pollutants are fitted once, on the year before the tuning period, and scored over that period.

python -m benchmarks.indices
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.forecaster import Forecaster
from fdcore.numerics.quantiles import LEVELS
from fdcore.outlook.indices.averages import average_quantiles, nowcast
from fdcore.outlook.indices.choice import Term, terms_of
from fdcore.outlook.indices.grading import grade
from fdcore.readings.dataset import load
from fdcore.readings.ingest import pull
from fdcore.settings import Network
from fdcore.settings.index import SHIPPED_INDICES, IndexTable, shipped_index

from .networks import BENCHMARKS, DATA
from .tables import print_head, print_row

POLLUTANTS = ["pm25", "pm10", "no2", "o3", "so2", "co"]
SOURCE = {"kind": "files", "layout": "long", "time": ["year", "month", "day", "hour"]}


def main() -> None:
    beijing = BENCHMARKS["beijing"]
    network = Network.model_validate(
        {
            "name": "beijing",
            "preset": "air-quality",
            "timezone": beijing.timezone,
            "models": ["persistence", "climatology", "sarh"],
            "sources": [SOURCE | {"path": str(DATA / "beijing/PRSA_*.csv"), "station": "station"}],
            "variables": {name: {"thresholds": []} for name in POLLUTANTS},
        }
    )
    origins = beijing.origins(tuning=True)[::2]
    with tempfile.TemporaryDirectory() as folder:
        pull(network, Path(folder))
        start, end = origins[0] - pd.Timedelta(days=365), origins[-1] + network.horizon
        readings = load(network, Path(folder), start, end)
    past = readings.sel(time=slice(None, origins[0]))
    fitted = {name: Forecaster.fit(past, network.target(name)) for name in POLLUTANTS}
    issued = {name: forecaster.issue(readings, origins) for name, forecaster in fitted.items()}
    print_head("index", "chance given", "came true", "RPS", "if independent", "persistence")
    for name in SHIPPED_INDICES:
        table = shipped_index(name)
        terms = terms_of(table, network)[0]
        averages = [(t, _forecast(t, fitted, issued, readings, origins)) for t in terms]
        rows = readings.indexes["time"].get_indexer(origins)[:, None] + np.arange(25)
        print_row(f"`{name}`", *_scores(table, averages, _observed(table, terms, readings)[rows]))


def _forecast(
    term: Term, fitted: dict, issued: dict, readings: xr.Dataset, origins: pd.DatetimeIndex
) -> np.ndarray:
    name = term.variable
    return np.array(
        [
            average_quantiles(
                term, fitted[name], issued[name].isel(origin=n), readings.sel(time=slice(None, at))
            )
            for n, at in enumerate(origins)
        ]
    )


def _observed(table: IndexTable, terms: list[Term], readings: xr.Dataset) -> np.ndarray:
    """The category where every pollutant has three quarters of its hours, ``(time, station)``."""
    averages = []
    for term in terms:
        values = readings[term.variable].to_pandas()
        mean = (
            values.rolling(term.steps, int(np.ceil(0.75 * term.steps))).mean().to_numpy(copy=True)
        )
        if term.points.average == "nowcast":
            mean[term.steps - 1 :] = nowcast(values.to_numpy()) + 0 * mean[term.steps - 1 :]
        averages.append((term, mean[..., None].repeat(len(LEVELS), axis=-1)))
    complete = np.isfinite([each[..., 0] for _, each in averages]).all(axis=0)
    return np.where(complete, grade(table, POLLUTANTS, averages)["category"], np.nan)


def _scores(table: IndexTable, averages: list, observed: np.ndarray) -> list[str]:
    now, later = observed[:, :1], observed[:, 1:]
    scored = np.isfinite(now + later)
    levels = np.arange(1, len(table.categories) + 1)[:, None, None, None]
    graded = grade(table, POLLUTANTS, averages)
    alone = [
        np.nan_to_num(grade(table, POLLUTANTS, own)["chances"].cumsum(axis=0), nan=1)
        for name in POLLUTANTS
        if (own := [pair for pair in averages if pair[0].variable == name])
    ]
    rivals = graded["chances"].cumsum(axis=0), np.prod(alone, axis=0), 1.0 * (now <= levels)
    rps = [np.square(each - (later <= levels)).sum(axis=0)[scored].mean() for each in rivals]
    shares = graded["chance"][scored].mean(), (graded["category"] == later)[scored].mean()
    return [*(f"{100 * s:.1f} %" for s in shares), *(f"{r:.3f}" for r in rps)]


if __name__ == "__main__":
    main()
