import numpy as np
import pyproj
import pytest
import rasterio

from fdcore import Forecaster, Threshold
from fdcore.settings.grid import Grid
from fdcore.spatial.grid import readings_grid
from tests.synthetic import city, hourly_target

READINGS = city(days=20, stations=6)
READINGS["pm25"][:, 2] *= 6
TARGET = hourly_target(horizon=3, models=("persistence", "sarh"), thresholds=(Threshold("t", 40),))


@pytest.fixture(scope="module")
def forecaster():
    return Forecaster.fit(READINGS, TARGET)


@pytest.mark.parametrize("what", ["forecast", "one variable", "one hour", "readings"])
def test_gdal_finds_a_saved_grids_peak_at_the_highest_station(forecaster, what, tmp_path):
    issued = forecaster.issue(READINGS, READINGS["time"].values[-1])
    grid = forecaster.grid(issued, resolution="500m")
    saved = {
        "forecast": grid,
        "one variable": grid["median"],
        "one hour": grid.isel(time=0),
        "readings": readings_grid(forecaster.field, READINGS["pm25"][-3:], Grid(resolution="500m")),
    }
    saved[what].to_netcdf(tmp_path / "grid.nc")
    with rasterio.open(f"netcdf:{tmp_path / 'grid.nc'}:median") as raster:
        band = raster.read(1)
        peak = raster.xy(*np.unravel_index(np.nanargmax(band), band.shape))
        to_map = pyproj.Transformer.from_crs(4326, raster.crs, always_xy=True)
    station = to_map.transform(READINGS["lon"].values[2], READINGS["lat"].values[2])
    assert np.hypot(*np.subtract(peak, station)) < 500


def test_what_a_notebook_prints_is_short_and_says_what_it_is(forecaster):
    assert repr(forecaster).startswith("<Forecaster of pm25, 3 steps")
    for part in (forecaster, forecaster.field, forecaster.blend, *forecaster.blend.members, TARGET):
        assert len(repr(part)) < 500
