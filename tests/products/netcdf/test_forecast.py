import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr

from fdcore.products.netcdf.cf import as_time_series, write_netcdf
from fdcore.products.netcdf.forecast import write_grid, write_stations
from tests.products.guided import MODEL, guided_run
from tests.products.runs import (
    NAMES,
    cf_complaints,
    changed,
    network,
    run_of,
    small_run,
    with_settings,
)
from tests.synthetic import as_readings, city


@pytest.mark.parametrize("write", [write_stations, write_grid])
def test_the_file_passes_the_cf_checker(run, write, tmp_path):
    write(run, tmp_path / "product.nc")
    assert cf_complaints(tmp_path / "product.nc") == []


def test_stations_without_places_pass_the_cf_checker_too(tmp_path):
    write_stations(small_run(places=False), tmp_path / "stations.nc")
    assert cf_complaints(tmp_path / "stations.nc") == []


def test_stations_hold_the_forecast_under_the_published_names(run, tmp_path):
    write_stations(run, tmp_path / "stations.nc")
    file, forecast = xr.load_dataset(tmp_path / "stations.nc"), run.forecasts["pm25"]
    assert file["pm25"].dims == file["pm25_exceed_daily"].dims == ("station", "time")
    assert file["pm25_quantiles"].dims == ("quantile", "station", "time")
    assert file["pm25_models"].dims == ("model", "station", "time")
    assert tuple(file["station_id"].values) == NAMES
    assert list(file["model_name"].values) == ["persistence", "climatology", "blend"]
    assert file["forecast_reference_time"] == run.issued
    np.testing.assert_array_equal(file["time"], forecast["time"])
    np.testing.assert_array_equal(file["time_bounds"][:, 0], run.times - run.network.step)
    np.testing.assert_array_equal(file["time_bounds"][:, 1], run.times)
    np.testing.assert_array_equal(file["lat"], run.readings["lat"])
    np.testing.assert_array_equal(file["pm25"], forecast["quantiles"].sel(quantile=0.5).T)
    np.testing.assert_array_equal(
        file["pm25_exceed_high"], forecast["exceed"].sel(threshold="high").T
    )
    assert file["pm25"].attrs["units"] == "ug m-3"


def test_gdal_finds_each_value_at_its_place_with_north_up(run, tmp_path):
    write_grid(run, tmp_path / "grid.nc")
    grid = run.grids["pm25"]
    with rasterio.open(f"NETCDF:{tmp_path / 'grid.nc'}:pm25") as raster:
        assert raster.count == 6
        assert (raster.transform.a, raster.transform.e) == pytest.approx((1000, -1000))
        lon, lat = run.readings["lon"].values, run.readings["lat"].values
        x, y = pyproj.Transformer.from_crs(4326, raster.crs, always_xy=True).transform(lon, lat)
        seen = np.array(list(raster.sample(zip(x, y, strict=True))))
    cells = {"x": xr.DataArray(x), "y": xr.DataArray(y)}
    np.testing.assert_array_equal(seen.T, grid["median"].sel(cells, method="nearest"))
    assert seen[0, 0] > 2 * seen[-1, 0]  # the dirty station is the northern one


def test_variables_that_kept_different_models_share_one_file(tmp_path):
    readings = city(days=10, stations=3)
    readings["no2"] = readings["pm25"] * 2
    both = run_of(readings, network(variables={"pm25": {}, "no2": {}}))
    both.forecasts["pm25"] = both.forecasts["pm25"].drop_sel(model="persistence")
    write_stations(both, tmp_path / "stations.nc")
    file = xr.load_dataset(tmp_path / "stations.nc").set_xindex("model_name")
    assert file["model_name"][-1] == "blend"
    assert file["pm25_models"].sel(model_name="persistence").isnull().all()
    np.testing.assert_array_equal(
        file["no2_models"].sel(model_name="persistence").T,
        both.forecasts["no2"]["models"].sel(model="persistence"),
    )


@pytest.mark.parametrize("write", [write_stations, write_grid])
@pytest.mark.parametrize("simulated", [True, False])
def test_only_simulated_data_is_labelled_so(run, write, simulated, tmp_path):
    write(with_settings(run, simulated=simulated), tmp_path / "product.nc")
    file = xr.load_dataset(tmp_path / "product.nc")
    assert ("simulated" in file.attrs["title"]) == simulated
    assert ("Simulated" in file["pm25"].attrs["long_name"]) == simulated


@pytest.mark.parametrize("step", ["30s", "5min", "15min", "1h", "1D"])
def test_times_read_back_exactly(step, tmp_path):
    readings = as_readings(np.ones((500, 2)), step=pd.Timedelta(step))
    write_netcdf(as_time_series(readings), tmp_path / "series.nc")
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "series.nc")["time"], readings["time"])
    assert readings["lat"].attrs == {}


def test_persistences_quantiles_are_kept_for_the_live_skill(run, tmp_path):
    issued = run.forecasters["pm25"].issue(run.readings, [run.issued], each_model=True)
    write_stations(changed(run, forecasts={"pm25": issued.isel(origin=0)}), tmp_path / "s.nc")
    kept = xr.load_dataset(tmp_path / "s.nc")["pm25_persistence_quantiles"]
    assert kept.dims == ("quantile", "station", "time") and kept.attrs["units"] == "ug m-3"
    np.testing.assert_array_equal(kept.T, issued["model_quantiles"].sel(model="persistence")[0])
    assert cf_complaints(tmp_path / "s.nc") == []


def test_with_guidance_the_references_and_its_use_are_kept(run, tmp_path):
    write_stations(run, tmp_path / "plain.nc")
    assert write_stations(guided_run(run, raw=2, guided=0.25), tmp_path / "s.nc") == []
    plain, file = (xr.load_dataset(tmp_path / name) for name in ("plain.nc", "s.nc"))
    raw, without, guided = "pm25_raw_cmaq__i_", "pm25_without_guidance_quantiles", "pm25_guided"
    xr.testing.assert_equal(file.drop_vars([raw, without, guided]), plain)
    np.testing.assert_allclose(file[raw], 2 * file["pm25"])
    np.testing.assert_allclose(file[without], 1.5 * file["pm25_quantiles"])
    assert (file[guided] == 0.25).all() and file[raw].attrs["reference"] == MODEL
    assert cf_complaints(tmp_path / "s.nc") == []
