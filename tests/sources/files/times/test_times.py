import pytest

from fdcore.errors import InputError
from tests.sources.files.spellings import read_back


def times(text, zone="UTC", **settings):
    return [row[1][:16] for row in read_back(text, zone, **settings)[0]]


def stamped(*stamps, name="time"):
    return f"{name};pm25\n" + "".join(f"{stamp};{n}\n" for n, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-05-21T13:00",
        "2024-05-21 13",
        "2024-05-21T13Z",
        "2024-05-21 13:00:00.000000000",
        "2024-05-21 15:00:00 +0200",
        "2024-05-21T18:30+05:30",
        "2024-05-21 08:00 UTC-5",
        "2024-05-21 15:00 CEST",
        "2024-05-21T15:00+02:00[Europe/Madrid]",
        "2024/5/21 1:00 p.m.",
        "5/21/24 1 PM",
        "21.05.2024 13.00",
        "21.05.24, 13:00 Uhr",
        "21/05/2024 13h00",
        "21-MAY-2024 13:00",
        "21MAY2024:13:00:00",
        "21 de mayo de 2024 13:00",
        "21. Mai 2024 13:00",
        "May 21st, 2024 at 1:00pm",
        "Tue, 21 May 2024 13:00:00 GMT",
        "Tue May 21 13:00:00 2024",
        "Tue May 21 13:00:00 UTC 2024",
        "Tue May 21 2024 15:00:00 GMT+0200 (Central European Summer Time)",
        "13:00 21/05/2024",
        "2024年5月21日 13:00",
        "2024年5月21日13時",
        "2024/05/21 \uff11\uff13\uff1a\uff10\uff10",
        "2024052113",
        "202405211300",
        "20240521T130000Z",
        "2024-142 13:00",
        "1716296400",
        "1716296400000",
        "1716296400000000000",
        "45433.5416667",
        "45433,5416667",
        "21.05.2024 12:00 - 21.05.2024 13:00",
        "21.05.2024 12:00 - 13:00",
        "2024-05-21T12:00:00Z/2024-05-21T13:00:00Z",
    ],
)
def test_a_time_is_read_however_it_is_spelled(stamp):
    assert times(stamped(stamp)) == ["2024-05-21T13:00"]


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("date,hour", "2024-05-21,13"),
        ("date,hour", "20240521,1300"),
        ("date,time", "45433,0.5416667"),
        ("date,time", "2024-05-21 00:00:00,13:00"),
        ("time,date", "13:00,2024-05-21"),
        ("date,hour", "2024-05-21,12:00-13:00"),
        ("date,hour,min", "2024-05-21,13,0"),
        ("date,start time,end time", "2024-05-21,12:00,13:00"),
        ("start,end", "2024-05-21 12:00,2024-05-21 13:00"),
        ("local time,time utc", "2024-05-21 15:00,2024-05-21 13:00"),
        ("last updated,time", "2024-06-01 09:00,2024-05-21 13:00"),
        ("Date Local,Time Local,Date GMT,Time GMT", "2024-05-21,08:00,2024-05-21,13:00"),
        ("YEAR,MO,DY,HR", "2024,5,21,13"),
        ("año,mes,día,hora", "2024.0,mayo,21.0,13.0"),
        ("year,doy,hhmm", "2024,142,1300"),
        ("datetime,tz_cd", "2024-05-21 09:00,EDT"),
        ("date,hour,utc_offset", "2024-05-21,15,+02:00"),
        ("epoch,tz", "1716296400,EDT"),
        ("time_utc,tz", "2024-05-21 13:00,EDT"),
        ("Datum,Uhrzeit", "'21.05.2024','13:00'"),
        ("#,whenever", "1,2024-05-21 13:00"),
        ("whenever", "2024-05-21 13:00"),
    ],
)
def test_the_time_is_found_in_whichever_columns_hold_it(names, cells):
    assert read_back(f"{names},pm25\n{cells},7\n")[0] == [("x", "2024-05-21T13:00:00", "pm25", 7)]


def test_columns_with_unknown_names_can_be_named():
    text = "a,b,c,d,pm25\n2024,5,21,13,7\n"
    with pytest.raises(InputError, match="`time`"):
        times(text)
    assert times(text, time=["a", "b", "c", "d"]) == ["2024-05-21T13:00"]


def test_a_humidity_called_hr_is_not_the_hour():
    rows, _ = read_back("date,pm25,HR\n2024-05-21,7,20\n")
    assert [row[1:] for row in rows] == [
        ("2024-05-21T00:00:00", *r) for r in (("pm25", 7), ("HR", 20))
    ]


def test_a_date_that_stands_once_holds_for_the_hours_under_it():
    text = "date,hour,pm25\n2024-05-21,23,1\n,24,2\n2024-05-22,1,3\n"
    assert times(text) == ["2024-05-21T23:00", "2024-05-22T00:00", "2024-05-22T01:00"]


@pytest.mark.parametrize(
    ("stamps", "first"),
    [
        (["03/04/2024 23:00", "04/04/2024 00:00"], "2024-04-03"),
        (["04/03/2024 23:00", "04/04/2024 00:00"], "2024-04-03"),
        (["03.04.2024 23:00"], "2024-04-03"),
        (["04/04/2024 23:00"], "2024-04-04"),
        (["03/04/2024", "04/04/2024", "05/04/2024"], "2024-04-03"),
        (["03/04/2024 23:00", "04/04/2024 00:00", "01/01/2099 00:00"], "2024-04-03"),
        (["24-04-03 23:00", "24-04-04 00:00"], "2024-04-03"),
    ],
)
def test_the_run_of_the_dates_tells_the_day_from_the_month(stamps, first):
    assert times(stamped(*stamps))[0].startswith(first)


@pytest.mark.parametrize(
    "stamps", [["03/04/2024 01:00", "03/04/2024 02:00"], ["01/01/2024", "01/02/2024", "01/03/2024"]]
)
def test_dates_that_can_be_read_both_ways_are_refused_until_the_order_is_set(stamps):
    with pytest.raises(InputError, match=r"line \d.*ambiguous.*`date_order`"):
        times(stamped(*stamps))
    assert times(stamped(*stamps), date_order="dmy") != times(stamped(*stamps), date_order="mdy")


def test_a_column_name_may_give_the_order():
    assert times(stamped("03/04/2024", name="Date (MM/DD/YYYY)")) == ["2024-03-04T00:00"]


def test_dates_in_both_orders_are_refused():
    with pytest.raises(InputError, match=r"line 4.*another order"):
        times(stamped("13/04/2024", "14/04/2024", "04/15/2024"))


def test_an_impossible_date_costs_its_row_and_is_reported():
    rows, contents = read_back(
        stamped("2024-02-28 01:00", "2024-02-30 01:00", "2024-03-01 25:00", "2024-03-01 01:00")
    )
    assert [row[3] for row in rows] == [0, 3]
    assert "line 3: '2024-02-30 01:00' is not a time" in contents.warnings[0]


@pytest.mark.parametrize(
    ("clocks", "utc"),
    [
        (["02:00", "02:30", "02:00", "02:30"], ["00:00", "00:30", "01:00", "01:30"]),
        (["02:00", "02:00", "02:30", "02:30"], ["00:00", "01:00", "00:30", "01:30"]),
        (["02:30", "02:00", "03:00"], ["00:30", "01:00", "02:00"]),
        (["03:00", "02:00", "02:00", "01:00"], ["02:00", "01:00", "00:00", "23:00"]),
    ],
)
def test_the_repeated_hour_follows_the_order_of_the_rows(clocks, utc):
    rows, contents = read_back(stamped(*(f"2021-10-31 {c}" for c in clocks)), "Europe/Vienna")
    assert [row[1][11:16] for row in sorted(rows, key=lambda row: row[3])] == utc
    assert not contents.warnings


def test_a_gap_in_the_first_of_the_repeated_hours_leaves_the_second_in_place():
    text = "time,pm25\n2021-10-31 02:00,\n2021-10-31 02:00,5\n"
    assert times(text, "Europe/Vienna") == ["2021-10-31T01:00"]


def test_a_logger_that_ignores_summer_time_is_noticed():
    rows, contents = read_back(
        stamped(*(f"2021-03-28 0{h}:00" for h in (1, 2, 3))), "Europe/Vienna"
    )
    assert [row[3] for row in rows] == [0, 2]
    assert "line 3: the clocks skipped" in contents.warnings[0]


def test_the_zone_of_the_settings_beats_the_files_which_beats_the_networks():
    text = "All data GMT\n" + stamped("2024-07-01 12:00")
    assert times(text, "Europe/London") == ["2024-07-01T12:00"]
    assert times(text, timezone="Europe/London") == ["2024-07-01T11:00"]
    assert times(stamped("2024-07-01 12:00", name="time (UTC-3)")) == ["2024-07-01T15:00"]
    assert times("Printed 2024-08-01 10:00 UTC\n" + stamped("2024-07-01 12:00"), "Asia/Tokyo") == [
        "2024-07-01T03:00"
    ]
