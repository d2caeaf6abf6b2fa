"""Fillers on AQI-36, beside scikit-learn, and on gaps cut into the six networks.

python -m benchmarks.gaps aqi36 [--methods auto,sklearn_missforest]
python -m benchmarks.gaps bogota madrid waves
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.ensemble import RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

from fdcore.impute import FILLERS, fill_gaps
from fdcore.impute.masking import holdout_mask
from fdcore.series.transform import Z90, Transform
from fdcore.target import Target

from .measuring import timed
from .networks import BENCHMARKS, DATA
from .tables import print_head, print_row

# Far lighter than scikit-learn's defaults (100 trees on every column, 10 rounds), so the
# comparison of times favours the peer.
_FOREST = RandomForestRegressor(30, max_features="sqrt", random_state=0)
PEERS = {
    "sklearn_knn": KNNImputer(),
    "sklearn_missforest": IterativeImputer(_FOREST, max_iter=5, random_state=0),
}

Task = tuple[xr.Dataset, Target, np.ndarray]  # readings, target, and the truth where it is scored


def aqi36() -> Task:
    """The published split: the cells of four months that only the ground file has."""
    folder = DATA / "aqi36"
    given, ground = (
        pd.read_csv(folder / f"pm25_{name}.txt", index_col=0, parse_dates=True)
        for name in ("missing", "ground")
    )
    places = pd.read_csv(folder / "pm25_latlng.txt", dtype={"sensor_id": str})
    places = places.set_index("sensor_id").loc[given.columns]
    readings = xr.Dataset(
        {"pm25": (("time", "station"), given.to_numpy(dtype=float))},
        coords={
            "time": (given.index - pd.Timedelta(hours=8)).as_unit("ns").to_numpy(),
            "station": given.columns.to_numpy(dtype=str),
            "lat": ("station", places["latitude"].to_numpy()),
            "lon": ("station", places["longitude"].to_numpy()),
        },
    )
    scored = given.isna().to_numpy() & given.index.month.isin([3, 6, 9, 12])[:, None]
    return readings, BENCHMARKS["beijing"].target(), np.where(scored, ground, np.nan)


def readings_before(name: str, days: int) -> xr.Dataset:
    """The days before the network's first forecast origin."""
    end = pd.Timestamp(BENCHMARKS[name].start)
    return BENCHMARKS[name].readings().sel(time=slice(end - pd.Timedelta(days=days), end))


def hiding(holdout: np.ndarray, readings: xr.Dataset, target: Target) -> Task:
    values = readings[target.variable].values
    hidden = readings.assign(
        {target.variable: (("time", "station"), np.where(holdout, np.nan, values))}
    )
    return hidden, target, np.where(holdout, values, np.nan)


def cut_network(name: str, days: int = 365) -> Task:
    """A network with its own gaps cut once more."""
    readings, target = readings_before(name, days), BENCHMARKS[name].target()
    daylight = ~Transform.fit(readings, target).dark(readings["time"].values)
    observed = np.isfinite(readings[target.variable].values)
    holdout = holdout_mask(
        observed & daylight, ~observed & daylight, target.steps("1D"), np.random.default_rng(2024)
    )
    return hiding(holdout, readings, target)


def score(method: str, readings: xr.Dataset, target: Target, truth: np.ndarray) -> dict:
    name, scored = target.variable, np.isfinite(truth)
    if method in PEERS:
        peer = PEERS[method].set_params(keep_empty_features=True)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            seconds, estimate = timed(lambda: peer.fit_transform(readings[name].values))
        sd, notes = None, []
    else:
        fill_gaps(readings.isel(time=slice(-400, None), station=[0, 1]), target, method)  # warm up
        seconds, result = timed(lambda: fill_gaps(readings, target, method))
        estimate, sd, notes = result[name].values, result[f"{name}_sd"].values, result.notes
    error = np.abs(estimate - truth)[scored]
    return {
        "MAE": error.mean(),
        "RMSE": np.sqrt(np.mean(error**2)),
        "coverage": np.nan if sd is None else np.mean(error <= Z90 * sd[scored]),
        "CPU s": seconds,
        "notes": "; ".join(notes),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("networks", nargs="+", choices=["aqi36", *BENCHMARKS])
    parser.add_argument("--methods", default=",".join([*FILLERS, *PEERS]))
    parser.add_argument("--days", type=int, default=365, help="of each network but aqi36")
    arguments = parser.parse_args()
    for network in arguments.networks:
        task = aqi36() if network == "aqi36" else cut_network(network, arguments.days)
        title = f"{network}: {np.isfinite(task[2]).sum():,} cells"
        print_head(title, "MAE", "RMSE", "coverage", "CPU s", "notes")
        for method in arguments.methods.split(","):
            *figures, notes = score(method, *task).values()
            print_row(method, *(f"{figure:.4g}" for figure in figures), notes)
        print()


if __name__ == "__main__":
    main()
