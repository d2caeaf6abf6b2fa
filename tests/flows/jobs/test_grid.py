import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr

from fdflows.cli import main
from tests.flows.towns import write_town
from tests.products.runs import cf_complaints
from tests.synthetic import city

READINGS = city(days=20, stations=4, gaps=0)
PERIOD = ("--start", "2024-01-10T00:00Z", "--end", "2024-01-10T06:00Z")
TRUTH = READINGS["pm25"].sel(time=slice("2024-01-10 01:00", "2024-01-10 06:00"))


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    gappy = READINGS.copy(deep=True)
    gappy["pm25"].loc["2024-01-10 03:00"] = np.nan  # at every station
    return write_town(tmp_path_factory.mktemp("town"), gappy, '[grid]\nresolution = "250m"')


def grid(config, output, *options):
    return main(["grid", str(config), "-o", str(output), "--method", "linear", *options])


def at_the_stations(source):
    with rasterio.open(source) as raster:
        project = pyproj.Transformer.from_crs(4326, raster.crs, always_xy=True)
        places = zip(*project.transform(READINGS["lon"], READINGS["lat"]), strict=True)
        return np.array(list(raster.sample(places))).T, raster.descriptions


def test_each_step_of_a_period_is_mapped_with_its_gaps_filled(config, tmp_path, capsys):
    assert grid(config, tmp_path / "past.nc", *PERIOD) == 0
    seen, _ = at_the_stations(f"NETCDF:{tmp_path / 'past.nc'}:pm25")
    np.testing.assert_allclose(np.delete(seen, 2, 0), np.delete(TRUTH.values, 2, 0), rtol=0.05)
    np.testing.assert_allclose(seen[2], np.sqrt(seen[1] * seen[3]), rtol=0.15)
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "past.nc")["time"], TRUTH["time"])
    assert cf_complaints(tmp_path / "past.nc") == [] and "16.7%" in capsys.readouterr().out


def test_a_mean_covers_the_period(config, tmp_path):
    assert grid(config, tmp_path / "mean.nc", *PERIOD, "--mean") == 0
    seen, _ = at_the_stations(f"NETCDF:{tmp_path / 'mean.nc'}:pm25")
    np.testing.assert_allclose(seen[0], TRUTH.mean("time"), rtol=0.06)
    bounds = xr.load_dataset(tmp_path / "mean.nc")["time_bounds"]
    np.testing.assert_array_equal(
        bounds, [pd.to_datetime(["2024-01-10 00:00", "2024-01-10 06:00"])]
    )


def test_one_local_hour_becomes_a_styled_geotiff(config, tmp_path):
    assert grid(config, tmp_path / "hour.tif", "--at", "2024-01-10T02:00") == 0
    seen, bands = at_the_stations(tmp_path / "hour.tif")
    np.testing.assert_allclose(seen[0], TRUTH[0], rtol=0.05)
    assert bands == ("2024-01-10T01:00:00Z",) and (tmp_path / "hour.qml").exists()


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("a.png", (), "ends in .nc or .tif"),
        ("a.nc", ("--mean",), "both --start and --end"),
        ("a.nc", ("--at", "2030-01-01"), "outside the readings"),
        ("a.nc", ("--start", "2024-01-11", "--end", "2024-01-10"), "put --end later"),
        ("a.nc", ("--variable", "pm2"), "did you mean 'pm25'"),
    ],
)
def test_a_bad_request_is_refused_in_words(config, tmp_path, capsys, name, options, said):
    assert grid(config, tmp_path / name, *options) == 2
    assert said in capsys.readouterr().err and not (tmp_path / name).exists()
