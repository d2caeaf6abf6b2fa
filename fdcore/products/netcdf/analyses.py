"""A backtest's forecasts as NetCDF."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from fdcore.products.gis.rasters import write_cog, write_style
from fdcore.products.layers import band_layers
from fdcore.series.arrays import places_of
from fdcore.settings import Network

from .cf import as_grid, as_time_series, global_attributes, labelled, with_intervals, write_netcdf
from .notes import notes_of, with_notes


def write_backtest(results: dict[str, xr.Dataset], network: Network, path: Path) -> None:
    """``results`` holds each variable's ``verify.backtest.backtest``."""
    arrays: dict[str, xr.DataArray] = {}
    for name, result in results.items():
        units = {k: v for k, v in result["observed"].attrs.items() if k == "units"}
        described = {
            "quantiles": (result["quantiles"], units, f"quantiles of {name}"),
            "observed": (result["observed"], units, f"{name} as observed"),
        }
        for threshold in result["threshold"].values:
            chance = result["exceed"].sel(threshold=threshold, drop=True)
            text = f"probability that {name} crosses the threshold {threshold}"
            described[f"exceed_{threshold}"] = (chance, {"units": "1"}, text)
        for suffix, (array, attrs, text) in described.items():
            array = array.astype(np.float32).drop_attrs(deep=False)
            arrays[f"{name}_{suffix}"] = array.assign_attrs(attrs, long_name=text)
    # One variable may lack a model that another has.
    models = list(dict.fromkeys(m for result in results.values() for m in result["model"].values))
    models.sort(key="blend".__eq__)
    dataset = xr.Dataset(
        {k: a.reindex(model=models) if "model" in a.dims else a for k, a in arrays.items()}
    )
    dataset["lead"] = dataset["lead"].astype(np.int32)
    dataset["lead"].attrs = {"long_name": "steps after the issue time", "units": "1"}
    dataset["origin"].attrs = {
        "standard_name": "forecast_reference_time",
        "long_name": "issue time",
    }
    dataset.attrs = global_attributes(network, "backtest")
    write_netcdf(labelled(with_notes(dataset, notes_of(results))), path)


# MERGED A record with its gaps filled, as NetCDF.

_FLAGS = {"flag_values": np.array([0, 1], dtype=np.int8), "flag_meanings": "not_filled filled"}


def write_filled(
    results: dict[str, xr.Dataset],
    network: Network,
    method: str,
    path: Path,
    notes: Sequence[str] = (),
) -> None:
    """``results`` holds each variable's ``impute.fill_gaps``; ``notes`` says what is not there."""
    arrays = {}
    for name, result in results.items():
        sd, flag = f"{name}_sd", f"{name}_filled"
        described = {"long_name": name, "ancillary_variables": f"{sd} {flag}"}
        arrays[name] = result[name].assign_attrs(described | result[name].attrs)
        arrays[sd] = result[sd].astype(np.float32).assign_attrs(result[sd].attrs)
        arrays[flag] = result[flag].astype(np.int8).assign_attrs(result[flag].attrs | _FLAGS)
    dataset = xr.Dataset(arrays)
    lat, lon = places_of(dataset)
    dataset = dataset.assign_coords(lat=("station", lat), lon=("station", lon))
    dataset.attrs = global_attributes(network, "readings with the gaps filled") | {"filler": method}
    write_netcdf(as_time_series(with_notes(dataset, [*notes_of(results), *notes])), path)


# MERGED What a period changed, as NetCDF.

_MEANINGS = {
    "change": "change of {} against the expected",
    "change_lower": "lower end of the 90 % interval of the change of {}",
    "change_upper": "upper end of the 90 % interval of the change of {}",
}


def write_impact(
    results: dict[str, xr.Dataset], notes: list[str], network: Network, path: Path
) -> None:
    """``results`` holds each variable's ``impact.impact``."""
    arrays = {}
    for name, result in results.items():
        units = {key: text for key, text in result["observed"].attrs.items() if key == "units"}
        used = {"covariates": " ".join(result.attrs["covariates"]) or "none"}
        described = {
            "observed": units | {"long_name": f"{name} as observed"},
            "expected": units | used | {"long_name": f"{name} as expected without the event"},
        }
        for key, meaning in _MEANINGS.items():
            for prefix, of in (("", name), ("network_", f"{name} over the network")):
                described[prefix + key] = {"long_name": meaning.format(of), "units": "percent"}
        for key, attrs in described.items():
            array = result[key].astype(np.float32).drop_attrs(deep=False)
            arrays[f"{name}_{key}"] = array.assign_attrs(attrs)
    dataset = xr.Dataset(arrays, attrs=global_attributes(network, "impact"))
    write_netcdf(as_time_series(with_notes(dataset, notes)), path)


# MERGED Grids of the filled record, as NetCDF or as a Cloud-Optimised GeoTIFF.

RASTER_SUFFIXES = (".tif", ".tiff")


def write_past(
    network: Network,
    readings: xr.Dataset,
    grids: dict[str, xr.Dataset],
    length: pd.Timedelta,
    filler: str,
    path: Path,
) -> None:
    """Each time of the ``grids`` closes an interval of that ``length``.

    A GeoTIFF holds only the first variable's median.
    """
    layers = [each for n, grid in grids.items() for each in band_layers(network, readings[n], grid)]
    like = next(iter(grids.values()))
    crs, ends = pyproj.CRS(like.attrs["crs"]), pd.DatetimeIndex(like["time"].values)
    title = "a period's mean" if length > network.step else "past values"
    about = global_attributes(network, f"{title} between the stations") | {"filler": filler}
    if path.suffix.lower() in RASTER_SUFFIXES:
        write_cog(layers[0], crs, ends, length, about, path)
        if "qgis" in network.outputs.formats:
            write_style(layers[0], path)
    else:
        grid = as_grid(xr.Dataset({layer.name: layer.values for layer in layers}), crs)
        write_netcdf(with_intervals(grid, ends.to_numpy(), length).assign_attrs(about), path)
