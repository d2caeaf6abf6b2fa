"""Forecasts at places without a station: every fourth is hidden, and forecast from the rest.

python -m benchmarks.places [NETWORK ...] [--first 0,1,2,3] [--tuning] [--cache DIR]
"""

import argparse
import tempfile
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import xarray as xr

from fdcore.blend import Blend
from fdcore.numerics.sphere import points_of
from fdcore.spatial.field import Field
from fdcore.spatial.idw import idw
from fdcore.spatial.kriging import kriging
from fdcore.verify.scores import scores

from .networks import BENCHMARKS, Benchmark
from .tables import print_table

AIR = ("beijing", "bogota", "madrid")
_EVERY = 4


def station_forecasts(
    benchmark: Benchmark, shown: xr.Dataset, origins: pd.DatetimeIndex, path: Path
) -> xr.DataArray:
    """The blend's quantiles at the stations that are not hidden, unless ``path`` holds them."""
    if not path.exists():
        with dask.config.set(scheduler="synchronous"):
            blend = Blend.fit(shown.sel(time=slice(None, origins[0])), benchmark.target())
            blend.issue(shown, origins)["quantiles"].drop_attrs().to_netcdf(path)
    return xr.load_dataarray(path)


def hidden_forecasts(
    benchmark: Benchmark, shown: xr.Dataset, quantiles: xr.DataArray, hidden: xr.Dataset
) -> xr.Dataset:
    """Each method's ``quantiles`` at the ``hidden`` stations, and what was ``observed`` there."""
    past, target = shown.sel(time=slice(None, quantiles["origin"].values[0])), benchmark.target()
    lat, lon = hidden["lat"].values, hidden["lon"].values
    forecasts = {
        label: Field.fit(past, target, method).at(quantiles, lat, lon)
        for label, method in (("fdcast", "kriging"), ("P-splines, with our spread", "psplines"))
    }
    field = Field.fit(past, target, "idw")
    ours = forecasts["inverse distance, with our spread"] = field.at(quantiles, lat, lon)

    stations, places = points_of(*field.places), points_of(lat, lon)
    for label, weights in {
        "inverse distance of the quantiles": idw(stations, places),
        "ordinary kriging of the quantiles": kriging(stations, places, field.anomaly_variogram)[0],
    }.items():
        known = quantiles.isel(station=field.used).transpose(..., "station", "quantile").values
        forecasts[label] = ours.copy(data=np.sort(weights @ known))
    values = hidden[target.variable].reindex(time=np.unique(quantiles["time"]))
    observed = values.sel(time=quantiles["time"]).transpose(..., "station").values
    return xr.Dataset(
        {
            "quantiles": xr.concat(forecasts.values(), pd.Index(forecasts, name="model")),
            "observed": (ours.dims[:-1], observed),
        }
    )


def measure(benchmark: Benchmark, firsts: list[int], tuning: bool, folder: Path) -> xr.Dataset:
    """The scores over all stations hidden, counting in fours from each of ``firsts``."""
    readings, origins = benchmark.readings(), benchmark.origins(tuning)
    reporting = readings[benchmark.variable].sel(time=slice(None, origins[0])).count("time") > 0
    folds = []
    for first in firsts:
        hide = np.arange(readings.sizes["station"]) % _EVERY == first
        shown, hidden = readings.isel(station=~hide & reporting), readings.isel(station=hide)
        path = folder / f"{benchmark.name}-{origins[0]:%Y%m%d}-without-{first}.nc"
        quantiles = station_forecasts(benchmark, shown, origins, path)
        folds.append(hidden_forecasts(benchmark, shown, quantiles, hidden))
    result = xr.concat(folds, "place")
    return scores(result["quantiles"], result["observed"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=AIR)
    parser.add_argument("--first", default="0,1,2,3", help="where the count in fours starts")
    parser.add_argument("--tuning", action="store_true", help="score the training period instead")
    parser.add_argument("--cache", type=Path, help="keep the stations' forecasts between runs")
    arguments = parser.parse_args()
    firsts = [int(first) for first in arguments.first.split(",")]
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.cache or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        results = {
            name: measure(BENCHMARKS[name], firsts, arguments.tuning, folder)
            for name in arguments.networks
        }
    for title, score in (("CRPS", "crps"), ("Coverage of the 90 % band", "coverage")):
        table = pd.DataFrame({name: result[score].to_series() for name, result in results.items()})
        print_table(title, table)


if __name__ == "__main__":
    main()
