import tracemalloc

import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from pydantic import ValidationError
from pyproj import CRS

from fdcore.errors import InputError, TooLittleData
from fdcore.numerics.quantiles import LEVELS, MEDIAN, NORMAL_SCORES
from fdcore.settings.grid import Grid
from fdcore.spatial.cells import lay_out
from fdcore.spatial.grid import forecast_grid, readings_grid
from fdcore.target import Threshold
from tests.spatial.networks import LAT, LON, cell_at, field_and_values

KILOMETRE = Grid(resolution="1km")


def bounded_by(tmp_path, shape, name="area.geojson", crs=4326):
    gpd.GeoSeries([shape], crs=4326).to_crs(crs).to_file(tmp_path / name)
    return KILOMETRE.model_copy(update={"boundary": tmp_path / name})


def test_a_hot_north_west_station_puts_the_maximum_in_the_north_west():
    grid = readings_grid(*field_and_values(levels=[80, 20, 20, 20, 20]), Grid())
    peak = grid.isel(grid["median"].argmax(["y", "x"]))
    station = cell_at(grid, LAT[0], LON[0])
    assert np.hypot(peak["x"] - station["x"], peak["y"] - station["y"]) < 500
    assert peak["x"] < grid["x"].mean()
    assert peak["y"] > grid["y"].mean()
    assert CRS(grid.attrs["crs"]).to_epsg() == 32630


@pytest.mark.parametrize("others", [0, 4])
def test_two_stations_at_one_place_reading_10_and_14_give_about_12_there(others):
    lat, lon = [40.4, 40.4, *LAT[:others]], [-3.7, -3.7, *LON[:others]]
    field, values = field_and_values(lat, lon, [10, 14, *[20] * others])
    there = cell_at(readings_grid(field, values, Grid(resolution="200m")), 40.4, -3.7)
    assert there["median"] == pytest.approx(12, abs=0.6)
    assert there["p05"] < there["median"] < there["p95"] < 40


@pytest.mark.parametrize(
    ("lat", "why"),
    [([40.4], "and has 1"), ([40.4, 40.5], "and has 2"), ([40.3, 40.4, 40.5, 40.6], "on a line")],
)
def test_stations_that_outline_no_area_get_a_grid_only_when_it_is_asked_for(lat, why):
    field, values = field_and_values(lat, [-3.7] * len(lat))
    with pytest.raises(TooLittleData, match=why):
        readings_grid(field, values, Grid())
    median = readings_grid(field, values, KILOMETRE)["median"]
    np.testing.assert_allclose([median.min(), median.max()], 20, rtol=0.03)


def test_a_network_across_180_degrees_gets_one_small_unbroken_grid():
    lat, lon = LAT - 57, [179.9, -179.9, 179.9, -179.9, 180]
    grid = readings_grid(*field_and_values(lat, lon, [10, 40, 10, 40, 20]), KILOMETRE)
    assert grid.sizes["x"] < 60
    assert grid["median"].notnull().all()
    west, east = (cell_at(grid, lat[0], side)["median"] for side in (179.9, -179.9))
    assert west < 13 < 33 < east


def test_cells_far_from_every_station_are_masked():
    lat, lon = np.random.default_rng(0).normal([[40], [-3]], 0.02, (2, 60))
    lat[30:], lon[30:] = lat[30:] + 2, lon[30:] + 2
    grid = readings_grid(*field_and_values(lat, lon), Grid(resolution="5km"))
    assert cell_at(grid, 40, -3)["median"].notnull()
    assert cell_at(grid, 42, -1)["median"].notnull()
    assert cell_at(grid, 42, -3)["median"].isnull()


@pytest.mark.parametrize(("name", "crs"), [("area.geojson", 4326), ("area.gpkg", 25830)])
def test_the_grid_is_clipped_to_the_boundary_and_its_holes(tmp_path, name, crs):
    area = shapely.box(-3.9, 40.35, -3.65, 40.6) - shapely.box(-3.8, 40.42, -3.75, 40.47)
    cells = lay_out(LAT, LON, bounded_by(tmp_path, area, name, crs))
    inside = shapely.contains_xy(area, cells["lon"].values, cells["lat"].values)
    assert 500 < inside.sum() < inside.size
    np.testing.assert_array_equal(cells["known"], inside)


@pytest.mark.parametrize(
    ("shape", "why"),
    [(shapely.box(40.3, -3.8, 40.5, -3.6), "not swapped"), (shapely.Point(0, 0), "no polygons")],
)
def test_a_boundary_that_cannot_serve_is_named_with_the_cause(tmp_path, shape, why):
    with pytest.raises(InputError, match=rf"area\.geojson.*{why}"):
        lay_out(LAT, LON, bounded_by(tmp_path, shape))


@pytest.mark.parametrize(("resolution", "times"), [("1m", 24), ("10m", 1), ("100m", 1000)])
def test_too_many_cells_are_refused_before_memory_is_taken(resolution, times):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r'too many; use "\d+m" or coarser'):
            lay_out(LAT, LON, Grid(resolution=resolution), times)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_a_forecast_gridded_in_chunks_equals_the_field_at_every_cell():
    high = Threshold("high", 25.0)
    field, values = field_and_values(levels=[40, 20, 25, 15, 22], thresholds=(high,))
    spread = xr.DataArray(np.exp(0.2 * NORMAL_SCORES), coords={"quantile": LEVELS})
    quantiles, settings = (values * spread).expand_dims("time"), Grid(resolution="400m")
    forecast = {"quantiles": quantiles, "threshold_quantiles": quantiles.expand_dims("threshold")}
    grid, cells = forecast_grid(field, xr.Dataset(forecast), settings), lay_out(LAT, LON, settings)
    assert cells["known"].sum() > 4096
    whole = field.at(quantiles, cells["lat"], cells["lon"])[0].values
    for name, level in (("p05", 0), ("median", MEDIAN), ("p95", -1)):
        np.testing.assert_allclose(grid[name].values.ravel(), whole[:, level], rtol=1e-6)
    np.testing.assert_array_equal(grid["exceed"].values.ravel() > 0.5, whole[:, MEDIAN] > 25)


def test_a_periods_mean_needs_no_time_and_keeps_its_units():
    field, values = field_and_values(levels=[40, 20, 25, 15, 22])
    grid = readings_grid(field, values.drop_vars("time"), Grid(resolution="200m"), steps=720)
    assert grid["median"].dims == ("y", "x")
    assert grid["median"].attrs["units"] == "ug m-3"
    assert cell_at(grid, LAT[0], LON[0])["median"] == pytest.approx(40, rel=0.05)


def test_a_projection_for_another_part_of_the_world_is_refused():
    with pytest.raises(InputError, match="is not made for stations around 40"):
        lay_out(LAT, LON, Grid(crs="EPSG:32650"))


@pytest.mark.parametrize("bad", [{"resolution": "0.01"}, {"resolution": 500}, {"crs": 4326}])
def test_settings_that_are_not_in_metres_are_refused(bad):
    with pytest.raises(ValidationError, match=r"not a length|not a map in metres"):
        Grid(**bad)
