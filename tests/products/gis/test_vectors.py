import json
from dataclasses import replace
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import xarray as xr
from rasterio.features import geometry_mask

from fdcore.products.gis.areas import likely_areas
from fdcore.products.gis.geopackage import write_geopackage
from fdcore.products.gis.points import write_geojson, write_table
from fdcore.settings.outputs import Outputs
from tests.products.runs import NAMES, network, run_of, with_settings
from tests.synthetic import city


def layer(folder, name):
    return gpd.read_file(folder / "stations.gpkg", layer=name)


@pytest.mark.parametrize("file", ["stations.gpkg", "stations.geojson", "stations.csv"])
def test_gdal_reads_each_stations_place_time_and_values(latest, file):
    options = {"X_POSSIBLE_NAMES": "lon", "Y_POSSIBLE_NAMES": "lat", "AUTODETECT_TYPE": "YES"}
    table = gpd.read_file(latest / file, layer=0, **(options if "csv" in file else {}))
    truth = xr.load_dataset(latest / "stations.nc")
    assert tuple(table["station"][::6]) == NAMES
    np.testing.assert_allclose(table.geometry.x[::6], truth["lon"])
    np.testing.assert_allclose(table.geometry.y[::6], truth["lat"])
    np.testing.assert_array_equal(table["time"].dt.tz_convert(None), np.tile(truth["time"], 4))
    for name in ("pm25", "no2", "pm25_exceed_high", "us_nowcast", "eaqi_category", "eaqi_chance"):
        np.testing.assert_allclose(table[name], truth[name].values.ravel(), rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(table["no2_p95"], truth["no2_quantiles"][-1].values.ravel(), 1e-5)
    first = table.iloc[0]  # some 100 µg/m³ of PM2.5
    assert first["eaqi_pollutant"] == "pm25"
    assert first[["us_nowcast_label", "us_nowcast_colour"]].tolist() == ["Unhealthy", "#FF0000"]


def test_odd_names_and_a_missing_place_stay_harmless_in_text(tmp_path):
    names = ["=1+1", 'a\u2028"b",\nc\x85', "Ñ"]
    readings = city(days=5, stations=3).assign_coords(station=names)
    readings["lat"].values[0] = np.nan
    run = run_of(readings, network())
    write_table(run, tmp_path / "a.csv")
    write_geojson(run, tmp_path / "a.geojson")
    assert list(pd.read_csv(tmp_path / "a.csv")["station"][::6]) == ["'=1+1", *names[1:]]
    text = (tmp_path / "a.geojson").read_text(encoding="utf-8")
    features = json.loads(text, parse_constant=pytest.fail)["features"][::6]
    assert [feature["properties"]["station"] for feature in features] == names
    assert [feature["geometry"] is None for feature in features] == [True, False, False]


def test_likely_areas_are_the_cells_with_an_even_chance_or_more(town, latest):
    areas = layer(latest, "likely_areas").query("variable == 'pm25' and threshold == 'high'")
    assert list(areas["time"].dt.tz_convert(None)) == list(town.times) and areas.is_valid.all()
    with rasterio.open(latest / "rasters/pm25_exceed_high.tif") as raster:
        assert areas.crs.to_epsg() == raster.crs.to_epsg()
        for area in areas.itertuples():
            inside = geometry_mask([area.geometry], raster.shape, raster.transform, invert=True)
            np.testing.assert_array_equal(inside, raster.read(area.lead) >= 0.5)
            assert area.area_km2 == inside.sum() == area.geometry.area / 1e6


def test_the_layer_of_areas_is_there_on_a_clean_day_too(tmp_path):
    readings = city(days=5)
    readings["pm25"].values[:] /= 100
    run = run_of(readings, network())
    lost = write_geopackage(run, tmp_path / "stations.gpkg")
    info = pyogrio.read_info(tmp_path / "stations.gpkg", layer="likely_areas")
    assert info["features"] == 0 and lost == run.warnings == []
    assert dict(zip(info["fields"], info["dtypes"], strict=True))["time"].startswith("datetime")


def test_districts_sum_up_the_cells_that_gdal_finds_in_them(town, latest):
    districts = layer(latest, "districts").set_index("district")
    by_time = layer(latest, "districts_by_time").set_index("district")
    assert list(districts.index) == ["Norte", "Sur ñ", "Plaza", "Lejos"]
    cells, stations = {}, xr.load_dataset(latest / "stations.nc")
    for name, own in (("Norte", [0]), ("Sur ñ", [1, 2, 3])):
        for stem in ("pm25", "pm25_exceed_high", "eaqi_category"):
            with rasterio.open(latest / f"rasters/{stem}.tif") as raster:
                shape = districts.loc[[name]].set_crs(None, allow_override=True).segmentize(0.1)
                shape = shape.set_crs(4326).to_crs(raster.crs)
                inside = geometry_mask(shape, raster.shape, raster.transform, invert=True)
                cells[stem] = raster.read(masked=True)[:, inside]
        row, means = districts.loc[name], cells["pm25"].mean(axis=1)
        np.testing.assert_allclose(by_time.loc[name, "pm25_mean"], means, rtol=1e-5)
        figures = row[["pm25_mean", "pm25_peak", "pm25_max"]].tolist()
        worst = {s: max(cells[s].max(), stations[s].values[own].max()) for s in cells}
        assert figures == pytest.approx([means.mean(), means.max(), worst["pm25"]], rel=1e-5)
        assert row["pm25_exceed_high"] == pytest.approx(worst["pm25_exceed_high"])
        assert row["pm25_peak_time"].tz_convert(None) == town.times[means.argmax()]
        shares = (cells["pm25_exceed_high"] >= 0.5).mean(axis=1)
        assert row["pm25_share_high"] == pytest.approx(shares.max())
        assert row["eaqi_category"] == worst["eaqi_category"] and row["coverage"] > 0.9
    assert districts.loc["Plaza", "pm25_peak"] > districts.loc["Norte", "pm25_peak"]
    far = districts.loc["Lejos"]
    assert far["coverage"] == 0 and far[["pm25_peak_time", "eaqi_category"]].isna().all()


def test_a_district_is_never_rated_better_than_a_station_inside_it(town, tmp_path):
    index = town.indices[1]
    stations = index.stations.copy(deep=True)
    stations["category"].loc[{"station": NAMES[2]}] = 6
    forecast = town.forecasts["pm25"].copy(deep=True)
    forecast["quantiles"].loc[{"station": NAMES[2]}] = 900
    forecast["exceed"].loc[{"station": NAMES[2]}] = 1
    indices, forecasts = [replace(index, stations=stations)], town.forecasts | {"pm25": forecast}
    write_geopackage(
        replace(town, indices=indices, forecasts=forecasts), tmp_path / "stations.gpkg"
    )
    assert index.grid["category"].max() < 6
    for name in ("districts", "districts_by_time"):
        rows = layer(tmp_path, name).set_index("district")
        worst = rows[["us_nowcast_category", "pm25_max", "pm25_exceed_high"]]
        assert (worst.loc[["Sur ñ"]] == [6, 900, 1]).all(axis=None)
        assert (worst.loc[["Norte"], "pm25_max"] < 900).all()


def test_the_districts_names_can_be_chosen_and_a_wrong_column_costs_only_them(town, tmp_path):
    path = tmp_path / "stations.gpkg"
    write_geopackage(with_settings(town, outputs=Outputs(district_names="code", indices=())), path)
    assert list(layer(tmp_path, "districts")["district"]) == list("abcd")
    path.unlink()
    wrong = with_settings(town, outputs=Outputs(district_names="cod", indices=(), formats=()))
    assert write_geopackage(wrong, path) == []
    (lost,) = wrong.warnings
    assert list(pyogrio.list_layers(path)[:, 0]) == ["forecast", "likely_areas"]
    assert "did you mean 'code'" in lost


def test_each_map_layer_has_one_default_style_and_every_style_a_field(latest):
    styles = layer(latest, "layer_styles")
    defaults = styles.query("useAsDefault")["f_table_name"]
    assert list(defaults) == ["forecast", "likely_areas", "districts"]
    for style in styles.query("f_table_name != 'likely_areas'").itertuples():
        renderer = ElementTree.fromstring(style.styleQML).find("renderer-v2")
        info = pyogrio.read_info(latest / "stations.gpkg", layer=style.f_table_name)
        assert renderer.get("attr") in info["fields"]
        assert style.f_geometry_column == info["geometry_name"]


def test_likely_areas_reach_as_far_as_the_threshold_warns(town):
    limit = town.network.variables["pm25"].thresholds[0].model_copy(update={"warn_at": 0.1})
    variable = town.network.variables["pm25"].model_copy(update={"thresholds": (limit,)})
    grid = town.common_grids["pm25"].sel(threshold=[limit.name])
    chances = xr.full_like(grid["exceed"], 0.05)
    chances[{"x": slice(2), "y": slice(3)}] = 0.2
    run = replace(
        town,
        network=town.network.model_copy(
            update={"variables": {**town.network.variables, "pm25": variable}}
        ),
        common_grids={"pm25": grid.assign(exceed=chances)},
    )
    assert likely_areas(run)["area_km2"].tolist() == [6] * len(town.times)
