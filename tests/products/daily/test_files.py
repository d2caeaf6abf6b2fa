import json
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

from fdcore.products.daily.tables import write_daily_csv, write_windows_csv
from fdcore.products.publish import PRODUCTS, publish
from fdcore.workdir.runs import read_record
from tests.products.days import untrusted
from tests.products.runs import cf_complaints

DATES = ["2024-03-30", "2024-03-31"]
# The second day has 23 hours.
BOUNDS = pd.to_datetime(["2024-03-29 23:00", "2024-03-30 23:00", "2024-03-31 22:00"])


@pytest.fixture(scope="module")
def folder(days, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in PRODUCTS if not name.startswith(("daily", "windows"))]:
            patch.delitem(PRODUCTS, name)
        folder = publish(days, tmp_path_factory.mktemp("days"))
    assert set(read_record(folder)["products"].values()) == {"written"}
    return folder


def of_law(days, key):
    return days["pm25"][key].sel(statistic="law").transpose(..., "date").values


def test_the_csv_has_a_row_for_each_station_day_and_statistic(days, folder):
    header = (folder / "daily.csv").read_text("utf-8").splitlines()[0]
    assert header == "station,date,variable,name,median,p05,p95,chance,warned,basis"
    table = pd.read_csv(folder / "daily.csv", dtype={"station": str}).set_index("name")
    law = table.loc["law"]
    assert list(law["station"][::2]) == ["'=1+1", *days.stations[1:]]
    assert list(law["date"]) == DATES * 4
    for key in ("median", "p05", "p95", "chance"):
        np.testing.assert_allclose(law[key], of_law(days.daily, key).ravel(), 1e-5, 1e-9)
    assert list(law["warned"].iloc[[0, 1, 6, 7]]) == [True, True, False, False]
    assert table.loc["max", ["chance", "warned"]].isna().all(axis=None)


def test_a_window_has_a_row_for_each_start_that_the_horizon_holds_whole(days, folder):
    table = pd.read_csv(folder / "windows.csv", dtype={"station": str})
    assert list(table) == ["station", "window", "start", "chance"]
    clean = table.query("window == 'clean' and station == '007'")
    assert list(clean["start"].iloc[[0, -1]]) == ["2024-03-30T07:00:00Z", "2024-03-31T17:00:00Z"]
    expected = days.windows["chance"].sel(window="clean", station="007")[:35]
    np.testing.assert_allclose(clean["chance"], expected, atol=1e-4)


def test_without_trust_the_files_keep_their_warnings_and_give_no_all_clear(days, tmp_path):
    write_daily_csv(untrusted(days), tmp_path / "daily.csv")
    write_windows_csv(untrusted(days), tmp_path / "windows.csv")
    assert set(pd.read_csv(tmp_path / "daily.csv")["warned"].dropna()) == {True}
    assert pd.read_csv(tmp_path / "windows.csv")["chance"].isna().all()


def test_the_json_has_the_stations_the_districts_and_the_days_index(days, folder):
    content = json.loads((folder / "daily.json").read_text("utf-8"), parse_constant=pytest.fail)
    last = {"date": DATES[1], "start": "2024-03-30T23:00:00Z", "end": "2024-03-31T22:00:00Z"}
    assert content["days"][1] == last
    described = content["variables"]["pm25"]["statistics"]
    assert described["law"]["warn_at"] == 0.4 and described["peak"]["over"] == "8h"
    law = pd.DataFrame(content["districts"]).query("name == 'law'").set_index("district")
    np.testing.assert_allclose(law["median"], of_law(days.daily_districts, "median").ravel(), 1e-5)
    assert list(law.loc[["Norte", "Lejos"], "warned"]) == [True, True, None, None]
    station, district = content["station_indices"][0], content["district_indices"][0]
    assert (station["station"], district["district"]) == ("=1+1", "Norte")
    assert district["category"] >= station["category"] > 3 and district["pollutant"] == "pm25"


@pytest.mark.parametrize("name", ["daily.nc", "daily_grid.nc"])
def test_the_netcdf_follows_cf_and_its_bounds_are_the_local_days(folder, name):
    assert cf_complaints(folder / name) == []
    file = xr.load_dataset(folder / name)
    np.testing.assert_array_equal(file["time_bounds"], np.c_[BOUNDS[:-1], BOUNDS[1:]])
    assert file["pm25_law"].attrs["cell_methods"] == "time: mean"
    assert file["pm25_peak"].attrs["cell_methods"].startswith("time: maximum (")


def test_gdal_reads_a_band_for_each_day_in_the_right_place(days, folder):
    expected = days.daily_grids["pm25"]["chance"].sel(statistic="law")
    point = [(float(expected["x"][8]), float(expected["y"][-5]))]
    for source in (
        f"NETCDF:{folder}/daily_grid.nc:pm25_law_chance",
        folder / "daily_rasters/pm25_law_chance.tif",
    ):
        with rasterio.open(source) as raster:
            assert raster.crs.to_epsg() == days.crs.to_epsg()
            np.testing.assert_allclose(
                next(raster.sample(point)), expected[:, -5, 8], equal_nan=False
            )
            names = raster.descriptions
    assert list(names) == DATES and (folder / "daily_rasters/eaqi_category.qml").exists()


@pytest.mark.parametrize("places", ["stations", "districts"])
def test_gdal_reads_the_same_days_from_the_geopackage_and_the_geojson(days, folder, places):
    expected = days.daily if places == "stations" else days.daily_districts
    package = gpd.read_file(folder / "daily.gpkg", layer=places)
    for table in (package, gpd.read_file(folder / f"daily_{places}.geojson")):
        np.testing.assert_allclose(table["pm25_law"], of_law(expected, "median").ravel(), 1e-5)
        assert table["pm25_law_warned"][0] == 1 and table["eaqi_pollutant"][0] == "pm25"
        assert list(table["time"][:2].dt.tz_convert(None)) == list(BOUNDS[1:])
        assert table.geometry[0].intersects(gpd.points_from_xy([-3.75], [40.5])[0])
    styles = gpd.read_file(folder / "daily.gpkg", layer="layer_styles")
    texts = styles.query("f_table_name == @places")["styleQML"]
    fields = [ElementTree.fromstring(text).find("renderer-v2").get("attr") for text in texts]
    assert fields[0] == "eaqi_category" and set(fields) <= set(package)
