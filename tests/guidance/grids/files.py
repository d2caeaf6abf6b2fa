"""GRIB and NetCDF files of fields with a closed form, and reading them back."""

import eccodes
import numpy as np
import pandas as pd
import xarray as xr

from fdcore.guidance.grids import assemble, read_runs

RUN = np.datetime64("2024-03-01T06:00", "ns")
HOUR = np.timedelta64(3600 * 10**9, "ns")
PLACES = {"A": (41.3, -2.6), "B": (44.85, 3.15)}


def smooth(lat, lon):
    return 280 + 0.5 * np.asarray(lat) + 20 * np.sin(np.radians(lon))


def expected(places=PLACES):
    return smooth(*np.transpose(list(places.values())))


def frame(places=PLACES):
    return pd.DataFrame(places.values(), list(places), ["lat", "lon"])


def loaded(*paths, places=PLACES, variables=None):
    """As the store does it: every file's parts merged, and then assembled."""
    files = [file for path in paths for file in read_runs(path, frame(places), variables)]
    parts = xr.merge([file.runs for file in files], compat="no_conflicts", join="outer")
    runs = assemble(parts, variables)
    return runs.assign_attrs(notes=[n for file in files for n in file.warnings] + runs.notes)


def box(south=38, north=48, west=354, east=6, step=1.0):
    return {
        "Ni": round((east - west) % 360 / step) + 1,
        "Nj": round((north - south) / step) + 1,
        "latitudeOfFirstGridPointInDegrees": north,
        "latitudeOfLastGridPointInDegrees": south,
        "longitudeOfFirstGridPointInDegrees": west,
        "longitudeOfLastGridPointInDegrees": east,
        "iDirectionIncrementInDegrees": step,
        "jDirectionIncrementInDegrees": step,
    }


def message(values=smooth, sample="regular_ll_sfc_grib2", grid=None, **keys):
    """``values`` is a number, an array, or a function of the places that ecCodes gives."""
    handle = eccodes.codes_grib_new_from_samples(sample)
    grid = box() if grid is None else grid
    for key, value in ({"dataDate": 20240301, "dataTime": 600} | grid | keys).items():
        eccodes.codes_set(handle, key, value)
    size = grid["Ni"] * grid["Nj"] if "Ni" in grid else eccodes.codes_get_size(handle, "values")
    if callable(values):
        eccodes.codes_set_values(handle, np.zeros(size))
        values = values(*(eccodes.codes_get_array(handle, k) for k in ("latitudes", "longitudes")))
    values = np.broadcast_to(np.asarray(values, float), size)
    eccodes.codes_set(handle, "bitsPerValue", 24)
    eccodes.codes_set(handle, "bitmapPresent", int(np.isnan(values).any()))
    eccodes.codes_set_values(handle, np.nan_to_num(values, nan=9999))
    data = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return data


def written(path, *messages):
    path.write_bytes(b"".join(messages))
    return path


def cf_grid(lat=range(38, 49), lon=range(-6, 7), leads=(1, 2, 3)):
    """``t`` is ``smooth`` plus the lead in hours."""
    lat, lon, leads = (np.array(axis, float) for axis in (lat, lon, leads))
    values = smooth(lat[:, None], lon) + leads[:, None, None]
    coords = {"time": RUN + leads * HOUR, "lat": lat, "lon": lon, "forecast_reference_time": RUN}
    return xr.Dataset({"t": (("time", "lat", "lon"), values, {"units": "K"})}, coords)


def saved(dataset, path, **options):
    dataset.to_netcdf(path, **options)
    return path
