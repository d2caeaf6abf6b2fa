import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from pyproj import Transformer

from fdcore.errors import InputError
from fdcore.settings import Network
from fdcore.settings.stations import Stations
from fdcore.sources.stations.coordinates import parse_angle
from fdcore.sources.stations.listing import read_station_list
from fdcore.sources.stations.roster import roster
from tests.readings.archive.site import Site, rows

TOWN = pd.DataFrame(
    {
        "station": ["Usaquén", "007", "NA", "San Cristóbal"],
        "lat": [4.71035, 4.78375, 4.62505, 4.572553],
        "lon": [-74.030417, -74.044139, -74.161333, -74.083814],
    }
)


def _written(tmp_path, table):
    path = tmp_path / "stations.csv"
    path.write_text(
        table if isinstance(table, str) else table.to_csv(index=False), encoding="utf-8"
    )
    return path


def _roster(tmp_path, table, reported, places=None, derived=None, **keys):
    settings = {"name": "n", "preset": "air-quality", "timezone": "America/Bogota"}
    settings |= {"stations": {"path": _written(tmp_path, table), **keys}, "derived": derived or {}}
    return roster(Network.model_validate(settings), reported, places or {})


def _assert_is_the_town(path, **keys):
    places = read_station_list(Stations(path=path, **keys)).places
    assert list(places.index) == list(TOWN["station"])
    np.testing.assert_allclose(places, TOWN[["lat", "lon"]], atol=1e-6)


@pytest.mark.parametrize(
    "header",
    ["Estación;Latitud;Longitud", "siteID;Latitude (°N);Longitude (°E)", "nome;y;x", "Ort;LAT;Lng"],
)
def test_a_table_is_read_whatever_its_headers_and_marks(tmp_path, header):
    path = tmp_path / "stations.txt"
    body = TOWN.to_csv(sep=";", decimal=",", index=False, header=False)
    path.write_text(f"Stations of the town\n\n{header}\n{body}\n", encoding="cp1252")
    _assert_is_the_town(path)


def test_repeated_headers_a_total_and_wide_digits_do_no_harm(tmp_path):
    lines = TOWN.assign(a="x", b="y").to_csv(index=False, header=False)
    lines = lines.replace("4.7", "\uff14.7")
    _assert_is_the_town(_written(tmp_path, f"station,lat,lon,note,note\n{lines}Total,18,-296,,\n"))


def test_a_workbook_and_well_known_text_are_read(tmp_path):
    TOWN[["lon", "lat", "station"]].to_excel(tmp_path / "stations.xlsx", index=False)
    _assert_is_the_town(tmp_path / "stations.xlsx")
    points = [f"POINT ({lon} {lat})" for _, lat, lon in TOWN.to_numpy()]
    _assert_is_the_town(_written(tmp_path, TOWN[["station"]].assign(WKT=points)))


@pytest.mark.parametrize(
    ("suffix", "crs"),
    [("geojson", 4326), ("gpkg", 3116), ("shp", 32618), ("zip", 3857), ("parquet", 9377)],
)
def test_a_layer_is_read_in_any_crs(tmp_path, suffix, crs):
    points = gpd.points_from_xy(TOWN["lon"], TOWN["lat"], crs=4326)
    layer = gpd.GeoDataFrame(
        {"height": [1, 2, 3, 4], "NAME": TOWN["station"]}, geometry=points
    ).to_crs(crs)
    path = tmp_path / f"stations.{suffix}"
    if suffix == "parquet":
        layer.to_parquet(path)
    elif suffix == "zip":
        layer.to_file(tmp_path / "folder")
        shutil.make_archive(tmp_path / "stations", "zip", tmp_path / "folder")
    else:
        layer.to_file(path)
    _assert_is_the_town(path)


def test_the_point_layer_is_found_among_others_or_else_asked_for(tmp_path):
    path, points = tmp_path / "city.gpkg", gpd.points_from_xy(TOWN["lon"], TOWN["lat"], crs=3857)
    gpd.GeoDataFrame(geometry=points.buffer(1)).to_file(path, layer="districts")
    layer = gpd.GeoDataFrame(TOWN[["station"]], geometry=points).set_crs(4326, allow_override=True)
    layer.to_file(path, layer="sensors")
    _assert_is_the_town(path)
    layer[:1].to_file(path, layer="schools")
    with pytest.raises(InputError, match=r"3 layers .* layer = "):
        read_station_list(Stations(path=path))
    _assert_is_the_town(path, layer="sensors")


def test_projected_columns_need_their_crs(tmp_path):
    x, y = Transformer.from_crs(4326, 32618, always_xy=True).transform(TOWN["lon"], TOWN["lat"])
    path = _written(tmp_path, TOWN[["station"]].assign(Easting=x, Northing=y))
    with pytest.raises(InputError, match=r"Usaquén.*not degrees.*crs ="):
        read_station_list(Stations(path=path))
    _assert_is_the_town(path, crs="EPSG:32618")


@pytest.mark.parametrize(
    "text",
    [
        "3°42'36\"W",
        "3º 42' 36''O",
        "W 3°42.6'",
        "-3 42 36",
        "−3:42:36,0",
        "3.71 w",
        "3d42m36sW",
        "-3,71°",
    ],
)
def test_degrees_minutes_and_seconds_are_read_in_any_spelling(text):
    assert parse_angle(text, "longitude") == pytest.approx(-3.71)


@pytest.mark.parametrize(
    ("lat", "lon", "cause"),
    [
        ("4°65'14.2\"N", "-74.1", "65 minutes"),
        ("116.4", "39.9", "swapped"),
        ("-74.161333", "4.62505", "swapped"),
        ("74°09'W", "4°37'N", "swapped"),
        ("4.62505", "74.161333", "wrong sign"),
        ("north", "-74.1", "not an angle"),
    ],
)
def test_a_wrong_place_is_refused_with_the_station_and_the_cause(tmp_path, lat, lon, cause):
    site, table = Site(tmp_path, '[stations]\npath = "stations.csv"'), TOWN.astype(str)
    table.loc[2] = "Kennedy", lat, lon
    _written(tmp_path, table)
    site.write("a", rows("Kennedy", "2024-01-01", [1]))
    error = site.pull(status=2).err
    assert "stations.csv, line 4, station 'Kennedy'" in error and cause in error


def test_a_whole_list_that_is_swapped_is_told_by_the_time_zone(tmp_path):
    swapped = TOWN.set_axis(["station", "lon", "lat"], axis=1)
    with pytest.raises(InputError, match=r"Usaquén.*far from America/Bogota.*swapped"):
        _roster(tmp_path, swapped, ["007"])
    assert _roster(tmp_path, swapped, ["007"], lat="lon", lon="lat").places["lat"].max() == 4.78375


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("station,lat,lon\nA,4,-74\nA,4.1,-74\n", {}, "listed twice"),
        ("station,lat,lon\nA,4,-74\n,4.1,-74\n", {}, "no name"),
        ("lat,lon,elevation\n4,-74,2570\n", {}, "no names"),
        ("station,height\nA,4\n", {}, "no latitude and longitude"),
        ("station,lat,lon\nA,4,-74\n", {"station": "staton"}, "did you mean 'station'"),
        ("station,lat,lon\nA,4,-74\n", {"crs": "mercator?"}, "not a CRS"),
    ],
)
def test_a_faulty_list_says_what_is_wrong(tmp_path, text, keys, cause):
    with pytest.raises(InputError, match=cause):
        _roster(tmp_path, text, ["A"], **keys)


def test_every_real_list_is_read(shared):
    data = shared / "data"
    paths = [*data.glob("*/*stations.csv"), data / "aqi36/pm25_latlng.txt"]
    assert len(paths) >= 11
    for path in paths:
        table = pd.read_csv(path, dtype=str)
        places = read_station_list(Stations(path=path)).places
        assert list(places.index) == list(table.iloc[:, 0])
        np.testing.assert_allclose(places, table.filter(regex="^l(at|on)").astype(float))


def test_madrids_list_is_joined_on_the_code_that_the_readings_use(shared):
    path = shared / "data/madrid/informacion_estaciones_red_calidad_aire.csv"
    expected = pd.read_csv(shared / "data/tables/madrid-stations.csv", dtype={"station": str})
    for keys, metres in [
        ({}, 0.01),
        ({"lat": "LATITUD_ETRS89", "lon": "LONGITUD_ETRS89"}, 30),
        ({"crs": "EPSG:25830"}, 30),
    ]:
        places = read_station_list(Stations(path=path, **keys), expected["station"]).places
        apart = places.loc[expected["station"]].to_numpy() - expected[["lat", "lon"]].to_numpy()
        assert abs(apart).max() * 111_000 < metres
    assert "28079004" in read_station_list(Stations(path=path), ["28079004"]).places.index


def test_indias_list_serves_although_it_has_swapped_rows(shared):
    stations = {"path": shared / "data/mumbai/sites_master.csv"}
    settings = {"name": "n", "preset": "air-quality", "timezone": "Asia/Kolkata"}
    found = roster(Network(**settings, stations=stations), ["site_5112"], {})
    assert len(found.places) == 561 - 22 and "swapped" in found.warnings[-1]
    assert 'use = "measured"' in found.warnings[0]
    found = roster(Network(**settings, stations=stations | {"use": "measured"}), ["site_5112"], {})
    assert found.places.to_dict("index") == {"site_5112": {"lat": 19.1375, "lon": 72.915056}}


def test_names_match_across_case_accents_spacing_and_zeros_and_the_rest_are_listed(tmp_path):
    found = _roster(tmp_path, TOWN, ["USAQUEN", "san_cristobal ", "7", "Usaquem", "Bosa"])
    assert list(found.published.values())[:3] == ["Usaquén", "San Cristóbal", "007"]
    assert list(found.places.index) == [*TOWN["station"], "Bosa", "Usaquem"]
    assert "does not list Bosa and Usaquem" in found.warnings[0]
    assert found.warnings[1].endswith("no readings: NA")
    assert "(is it Usaquén?)" in _roster(tmp_path, TOWN, ["Usaquem"]).warnings[0]


def test_ids_that_differ_as_text_are_different_stations(tmp_path):
    found = _roster(tmp_path, TOWN, ["007", "7", "1-11", "11-1"])
    assert len(set(found.published.values())) == 4


def test_aliases_and_a_lists_other_columns_lead_to_its_names(tmp_path):
    table, reported = TOWN.assign(code=["U1", "S1", "N1", "C1"]), ["007", "NA", "u1", "scris"]
    found = _roster(tmp_path, table, reported, aliases={"scris": "san cristobal"})
    assert list(found.published.values()) == ["007", "NA", "Usaquén", "San Cristóbal"]
    assert found.warnings == []


def test_the_list_wins_over_the_sources_places_which_fill_its_blanks(tmp_path):
    text, given = "station,lat,lon\nA,4,-74\nB,,\nC,0,0\n", dict.fromkeys("ABD", (5, 287))
    found = _roster(tmp_path, text, [*"ABCD"], given)
    np.testing.assert_equal(found.places.to_numpy(), [[4, -74], [5, -73], [np.nan] * 2, [5, -73]])
    assert found.warnings[0].endswith("gives no place for C")
    assert list(_roster(tmp_path, text, [*"AD"], use="listed").places.index) == [*"ABC"]


def test_two_spellings_are_one_station_where_the_later_corrects_the_earlier(tmp_path):
    site = Site(tmp_path)
    site.write("a", rows("usaquén", "2024-01-01", [1, 2, 3, 4]))
    site.pull()
    site.write("b", rows("USAQUEN", "2024-01-01 03:00", [9, 5]))
    assert "'USAQUEN' as 'usaquén'" in site.pull().err
    assert site.load()["pm25"].to_pandas().to_dict("list") == {"usaquén": [1, 2, 3, 9, 5]}


def test_names_alike_that_report_side_by_side_stay_apart(tmp_path):
    site = Site(tmp_path)
    site.write("a", rows("Peña", "2024-01-01", [1, 2, 3]), rows("Pena", "2024-01-01", [7, 8, 9]))
    site.pull()
    assert site.load()["pm25"].to_pandas().to_dict("list") == {"Pena": [7, 8, 9], "Peña": [1, 2, 3]}


def test_a_derived_station_is_the_weighted_sum_and_a_gap_where_a_part_is(tmp_path):
    derived = "[derived]\ntwice = { zone = 2 }\nzone = { in_1 = 1, PUMP = -0.5 }"
    site = Site(
        tmp_path,
        f'{derived}\n[variables.flow]\n[variables.heat]\nrole = "covariate"',
        preset="water-flow",
    )
    inlet = rows("In 1", "2024-01-01", [10, 20, 30], variable="flow").assign(heat=15)
    site.write("a", inlet, rows("pump", "2024-01-01", [2, np.nan, 4], variable="flow"))
    site.pull()
    readings = site.load().sel(station=["zone", "twice"])
    np.testing.assert_equal(readings["flow"].values.T, [[9, np.nan, 28], [18, np.nan, 56]])
    assert (readings["heat"] == 15).all()


def test_a_derived_station_lies_among_its_parts_also_across_180(tmp_path):
    text = "station,lat,lon\nA,-16,179\nB,-18,-178\n"
    found = _roster(tmp_path, text, [*"AB"], derived={"Z": {"A": 1, "B": -1}})
    np.testing.assert_allclose(found.places.loc["Z"], [-17, -179.5])


@pytest.mark.parametrize(
    ("derived", "cause"),
    [
        ("Z = { Inlett = 1 }", "did you mean 'Inlet'"),
        ("Inlet = { B = 1 }", "has that name"),
        ("Z = { Y = 1 }\nY = { Z = 1 }", "part of itself"),
        ("Z = {}", "needs a name and parts"),
    ],
)
def test_a_sum_that_cannot_be_made_says_why(tmp_path, derived, cause):
    site = Site(tmp_path, f"[derived]\n{derived}")
    site.write("a", rows("Inlet", "2024-01-01", [1]), rows("B", "2024-01-01", [1]))
    assert cause in site.pull(status=2).err
