"""Made-up readings, laid out as well-known portals and loggers export them."""

import json

import pytest

from tests.sources.files.spellings import A, B, read_back

RIGHT = [("7", "2024-05-21T01:00:00", "pm25", 1.5), ("7", "2024-05-21T02:00:00", "pm25", 2.125)]


def rows(header, row):
    """``row`` at one and at two o'clock, with ``{v}`` its reading."""
    lines = (row.format(h=h, before=h - 1, v=v) for h, v in ((1, 1.5), (2, 2.125)))
    return "\n".join([header, *lines, ""])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("starttime,endtime,site,pm25", "2024-05-21 0{before}:00,2024-05-21 0{h}:00,7,{v}"),
        ("date,starttime,endtime,site,pm25", "2024-05-21,0{before}:00,0{h}:00,7,{v}"),
        ("begindatumtijd;einddatumtijd;site;pm25", "20240521 0{before}:00;20240521 0{h}:00;7;{v}"),
        (
            "result,table,_start,_stop,_time,_value,_field,site",
            ",0,2024-05-21T00:00:00Z,2024-05-22T00:00:00Z,2024-05-21T0{h}:00:00Z,{v},pm25,7",
        ),
        ("NUM_POSTE;AAAAMMJJHH;pm25", "7;202405210{h};{v}"),
        ("측정소코드,측정소명,측정일시,pm25", "7,중구,202405210{h},{v}"),
        ("測定局コード,日付,時,pm25", "7,2024/05/21,{h},{v}"),
        ("# A title\n# STN,YYYYMMDD,   HH, pm25", "    7,20240521,    {h}, {v}"),
        ("Havaintoasema,Vuosi,Kuukausi,Päivä,Aika [UTC],pm25", "7,2024,5,21,0{h}:00,{v}"),
        ("FECHA (YYMMDD);HORA (HHMM);estacion;pm25", "240521;0{h}00;7;{v}"),
        ("created_at,site,measured_at,pm25", "2024-05-21 0{h}:07,7,2024-05-21 0{h}:00,{v}"),
        ("Zeit;Station;pm25;Quality Code", "Di 21.05.2024 0{h}:00;7;{v};200"),
        ("測站 AA MM DD HH pm25", "7 2024 05 21 0{h} {v}"),
        ("Boya de 7\nAA MM DD HH pm25", "2024 05 21 0{h} {v}"),
        ("Site//Site,Date//Date,pm25//mp25", "7,2024-05-21 0{h}:00,{v}"),
        ("time,site,pm25", "20240521:0{h}00,7,{v}"),
        ("time,sensor_index,pm25", "2024-05-21 0{h}:00,7,{v}"),
        ("IdSensore,Data,pm25", "7,21/05/2024 0{h}:00,{v}"),
        ("Weather Bureau station number,time,pm25", "7,2024-05-21 0{h}:00,{v}"),
    ],
)
def test_the_station_and_the_end_of_the_interval_are_found(header, row):
    assert read_back(rows(header, row))[0] == RIGHT


def test_a_row_of_names_over_a_row_of_values_gives_the_station_its_place_and_its_zone():
    titles = "Source,Location ID,City,Latitude,Longitude,Time Zone\nNSRDB,7,-,39.7,-105.2,-7\n"
    text = rows(titles + "Year,Month,Day,Hour,Minute,GHI", "2024,5,21,{h},0,{v}")
    readings, contents = read_back(text, zone="Asia/Tokyo")
    assert readings[0] == ("7", "2024-05-21T08:00:00", "GHI", 1.5)
    assert contents.places == {"7": (39.7, -105.2)}


def test_sites_of_one_number_in_two_counties_stay_two_stations():
    text = "State Code,County Code,Site Num,Parameter Code,Parameter Name,Date GMT,Value\n"
    text += f"01,073,0023,44201,Ozone,{A},1\n01,089,0023,44201,Ozone,{A},2\n"
    assert [(row[0], *row[2:]) for row in read_back(text)[0]] == [
        ("01-073-0023", "Ozone", 1),
        ("01-089-0023", "Ozone", 2),
    ]


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("time,Norte,time,Sur", [("Norte", "value"), ("Sur", "value")]),
        ("time,pm25,time.1,rssi", [("x", "pm25"), ("x", "rssi")]),
        ("F1 Time,F1 Y,F2 Time,F2 Y", [("F1 Y", "value"), ("F2 Y", "value")]),
    ],
)
def test_series_side_by_side_each_keep_their_own_times(header, expected):
    text = f"{header}\n{A},1,2024-05-22 07:00,3\n{B},2,,\n"
    for settings in ({}, {"time": header.split(",")[0]}):
        readings = read_back(text, **settings)[0]
        assert [row[1][8:13] for row in readings] == ["21T01", "21T02", "22T07"]
        assert [(row[0], row[2]) for row in readings[1:]] == expected


def test_a_repeated_column_of_times_does_not_part_readings_from_their_station():
    assert {row[0] for row in read_back(f"time,site,no2,time,o3\n{A},7,1,{A},2\n")[0]} == {"7"}


def test_what_a_reply_or_a_title_says_of_the_zone_and_the_units_counts():
    reply = {"timezone": "GMT", "hourly_units": {"time": "iso8601", "wind": "km/h"}}
    reply["hourly"] = {"time": [A], "wind": [1]}
    for text in (json.dumps(reply), f"# Time reference: Universal time\ntime,wind (km/h)\n{A},1\n"):
        assert read_back(text, zone="Asia/Tokyo")[0] == [("x", RIGHT[0][1], "wind (km/h)", 1)]


@pytest.mark.parametrize("label", ["UnitOfMeasurement", "unité de mesure", "Unidad de medida"])
def test_a_column_of_units_is_known_by_its_longer_names(label):
    text = f"time;site;Polluant;valeur;valeur brute;{label}\n{A};7;CO;0.2;0.21;mg/m3\n"
    assert [(s.variable, s.units) for s in read_back(text)[1].series] == [("CO", "mg/m3")]


def test_columns_under_one_place_are_variables_and_not_stations():
    text = f"Latitude:,45\nLongitude:,8\ntime,G(i),T2m\n{A},200,3\n"
    assert [(row[0], row[2]) for row in read_back(text)[0]] == [("x", "G(i)"), ("x", "T2m")]


def test_identifiers_are_not_readings_but_a_town_in_idaho_is_a_station():
    text = "time,entry_id,Climate ID,Boise ID,Reno NV\n"
    text += "".join(f"2024-05-21 0{h}:00,{h},615,{h * h},3\n" for h in (1, 2, 3))
    assert {row[0] for row in read_back(text)[0]} == {"Boise ID", "Reno NV"}
