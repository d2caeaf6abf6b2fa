import geopandas as gpd
import numpy as np
import pyogrio

from fdcore.products.gis.geopackage import write_geopackage
from tests.products.runs import NAMES, small_run, with_settings


def test_each_row_has_its_stations_place_time_and_values(run, tmp_path):
    write_geopackage(run, tmp_path / "stations.gpkg")
    table = gpd.read_file(tmp_path / "stations.gpkg", layer="forecast")
    assert len(table) == 4 * 6 and table.crs == "EPSG:4326" and not table["simulated"].any()
    row = table.set_index(["station", "lead"]).loc["007", 3]
    forecast = run.forecasts["pm25"].sel(station="007", lead=3)
    assert (row.geometry.x, row.geometry.y) == (-3.78, 40.33)
    assert row["time"].tz_convert(None) == forecast["time"].values
    expected = forecast["quantiles"].sel(quantile=[0.05, 0.5, 0.9])
    np.testing.assert_array_equal(row[["pm25_p05", "pm25", "pm25_p90"]], expected)
    assert row["pm25_exceed_high"] == forecast["exceed"].sel(threshold="high")


def test_stations_without_places_keep_their_rows(tmp_path):
    write_geopackage(small_run(places=False), tmp_path / "stations.gpkg")
    table = gpd.read_file(tmp_path / "stations.gpkg", layer=0)
    assert table.geometry.isna().all() and tuple(table["station"].unique()) == NAMES


def test_simulated_data_is_labelled(run, tmp_path):
    write_geopackage(with_settings(run, simulated=True), tmp_path / "stations.gpkg")
    assert gpd.read_file(tmp_path / "stations.gpkg", layer=0)["simulated"].all()
    assert (
        "simulated"
        in pyogrio.read_info(tmp_path / "stations.gpkg", layer=0)["layer_metadata"]["title"]
    )
