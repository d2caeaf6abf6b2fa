import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fdcore.errors import InputError
from tests.sources.files.spellings import read_back

TIMES = pd.date_range("2024-05-21 01:00", periods=2, freq="h")


def netcdf(folder, variables, coords, **options):
    xr.Dataset(variables, coords).to_netcdf(folder / "x.nc", **options)
    return (folder / "x.nc").read_bytes()


def brief(data):
    return [(row[0], row[1][11:13], row[3]) for row in read_back(data, name="x.nc")[0]]


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_what_xarray_writes_without_any_cf_role_is_read(tmp_path, kind):
    coords = {
        "time": TIMES,
        "site": ["Usaquén", "007"],
        "lat": ("site", [4, 5]),
        "lon": ("site", [6, 7]),
    }
    data = netcdf(
        tmp_path, {"pm25": (("time", "site"), [[1, 3], [2, np.nan]])}, coords, format=kind
    )
    assert brief(data) == [("Usaquén", "01", 1), ("Usaquén", "02", 2), ("007", "01", 3)]
    assert read_back(data)[1].places == {"Usaquén": (4, 6), "007": (5, 7)}


def test_one_station_with_a_single_depth_and_its_own_flags(tmp_path):
    flags = {"flag_values": [1, 4], "flag_meanings": "pass fail"}
    variables = {
        "temp": (("time", "depth"), [[1.5], [2.5]], {"ancillary_variables": "qc"}),
        "qc": (("time", "depth"), [[1], [4]], flags),
    }
    assert brief(netcdf(tmp_path, variables, {"time": TIMES, "depth": [2]})) == [("x", "01", 1.5)]


def test_a_file_for_each_hour_and_a_flat_table_are_read(tmp_path):
    hour = {"pm25": (("time", "station"), [[1, 3]])}
    assert brief(netcdf(tmp_path, hour, {"time": TIMES[:1], "station": [11, 12]})) == [
        ("11", "01", 1),
        ("12", "01", 3),
    ]
    flat = {"pm25": ("row", [1, 3]), "station": ("row", ["a", "b"]), "time": ("row", TIMES)}
    assert brief(netcdf(tmp_path, flat, {})) == [("a", "01", 1), ("b", "02", 3)]


def test_a_grid_is_refused(tmp_path):
    grid = {"pm25": (("time", "lat", "lon"), np.ones((2, 2, 2)))}
    with pytest.raises(InputError, match="no time series of stations"):
        brief(netcdf(tmp_path, grid, {"time": TIMES, "lat": [1, 2], "lon": [3, 4]}))


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_half_a_file_is_not_read_as_zeros(tmp_path, kind):
    times = pd.date_range("2024", periods=5000, freq="h")
    data = netcdf(tmp_path, {"pm25": ("time", np.ones(5000))}, {"time": times}, format=kind)
    with pytest.raises(InputError, match="still being written"):
        brief(data[:-2000])
