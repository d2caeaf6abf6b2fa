import numpy as np
import pandas as pd
import pytest

from fdcore.readings.resample import Axis
from fdcore.sources.batch import BAD, GOOD
from tests.readings.archive.site import Site, rows

WIND = '[variables.pm25]\n[variables.wind]\nrole = "covariate"\nunits = "°"'


def _exported(tmp_path, *tables, **settings):
    site = Site(tmp_path, **settings)
    site.write("readings", *tables)
    site.pull()
    table = site.export()
    return dict(zip(table["time"].str[:16], table["value"], strict=True))


@pytest.mark.parametrize(("time", "end"), [("12:29", "11:30"), ("12:30", "12:30")])
def test_a_time_is_snapped_to_the_last_step_that_has_ended(time, end):
    axis = Axis(pd.Timedelta("1h"), pd.Timedelta("30min"), None)
    assert axis.floor(pd.Timestamp(f"2024-05-01 {time}")) == pd.Timestamp(f"2024-05-01 {end}")


def test_stamps_a_minute_early_belong_to_their_hour(tmp_path):
    stamps = ["16:59", "17:59", "19:00"]
    tables = (rows("A", f"2024-05-01 {stamp}", [n]) for n, stamp in enumerate(stamps))
    assert _exported(tmp_path, *tables) == {f"2024-05-01T{17 + n}:00": n for n in range(3)}


@pytest.mark.parametrize(
    ("zone", "end"),
    [("UTC", "05-02T00:00"), ("America/Bogota", "05-02T05:00"), ("Asia/Kolkata", "05-01T18:30")],
)
def test_hours_one_to_twenty_four_make_one_day(tmp_path, zone, end):
    day = rows("A", "2024-05-01 01:00", range(1, 25), zone="")
    assert _exported(tmp_path, day, step="1d", zone=zone) == {f"2024-{end}": 12.5}


@pytest.mark.parametrize("start", ["2024-03-29", "2024-10-25"])
@pytest.mark.parametrize("zone", ["Europe/Madrid", "Europe/London"])
def test_days_keep_their_own_readings_when_the_clocks_change(tmp_path, start, zone):
    days = pd.date_range(start, periods=6, tz=zone)
    starts = pd.date_range(days[0], days[-1], freq="h", inclusive="left")
    table = rows("A", starts[1].tz_convert(None), starts.day)
    assert list(_exported(tmp_path, table, step="1d", zone=zone).values()) == list(days.day[:-1])


@pytest.mark.parametrize("stamped_in", ["UTC", "Europe/London"])
@pytest.mark.parametrize("start", ["2024-01-01", "2024-07-01"])
def test_daily_readings_keep_their_dates_all_year(tmp_path, stamped_in, start):
    days = pd.date_range(start, periods=330)
    stamps = days.tz_localize(stamped_in).tz_convert(None).strftime("%Y-%m-%dT%H:%MZ")
    table = pd.DataFrame({"station": "A", "time": stamps, "pm25": days.day})
    expected = {f"{day:%Y-%m-%dT%H:%M}": day.day for day in days}
    assert _exported(tmp_path, table, step="1d", zone="Europe/London") == expected


def test_weekly_readings_keep_their_weekday(tmp_path):
    mondays = rows("A", "2024-01-29", [1, 2, 3], every="7D")
    assert [time[5:10] for time in _exported(tmp_path, mondays, step="7d")] == [
        "01-29",
        "02-05",
        "02-12",
    ]


@pytest.mark.parametrize(
    ("zone", "table", "first"),
    [
        (
            "Asia/Kolkata",
            rows("A", "2024-05-01 00:15", [1, 2, 3, 4] * 3, "15min", zone=""),
            ("04-30T19:30", 2.5),
        ),
        ("Asia/Kathmandu", rows("A", "2024-05-01 01:00", [1, 2, 3], zone=""), ("04-30T19:15", 1)),
        ("Asia/Kolkata", rows("A", "2024-05-01 01:00", [1, 2, 3]), ("05-01T01:00", 1)),
    ],
)
def test_hours_in_a_half_hour_zone_end_where_the_readings_do(tmp_path, zone, table, first):
    exported = _exported(tmp_path, table, zone=zone)
    assert len(exported) == 3 and exported[f"2024-{first[0]}"] == first[1]


def test_an_hour_with_two_of_twelve_readings_is_a_gap_but_an_hourly_buoy_has_none(tmp_path):
    site, fine = Site(tmp_path), rows("fine", "2024-05-01 00:05", np.arange(58) % 7 + 1, "5min")
    buoy = rows("buoy", "2024-05-01 00:50", [1, 2, 3, 4])
    site.write("readings", fine.drop(range(26, 36))[:-8], buoy)
    site.pull()
    gaps = site.load()["pm25"].isnull()
    assert gaps.sel(station="fine").values.tolist() == [False, False, True, False]
    assert not gaps.sel(station="buoy").any()


def test_a_bad_reading_stays_in_the_archive_but_out_of_the_mean_and_the_models(tmp_path):
    site = Site(tmp_path)
    site.write("a", rows("A", "2024-05-01 00:30", [10, 5000, 5000, 5002, -3, -3, 4000], "30min"))
    assert "4 flagged bad" in site.pull().out
    exported = site.export()[["value", "flag"]].to_numpy().tolist()
    assert exported == [[10, GOOD], [5001, BAD], [-3, GOOD], [4000, BAD]]
    np.testing.assert_equal(site.load()["pm25"].values[:, 0], [10, np.nan, -3])
    assert len(site.export("--raw")) == 7


def test_directions_are_averaged_on_the_circle(tmp_path):
    site = Site(tmp_path, WIND)
    wind = [350, 20, 340, 10, 90, 180, -20, 10, 360, np.nan]
    site.write("a", rows("A", "2024-05-01 00:30", range(10), "30min").assign(wind=wind))
    site.pull()
    assert site.load()["wind"].values[:, 0].tolist() == [5, 355, 135, -5, 360]


def test_weather_from_outside_fills_the_gaps_and_is_exported_where_it_was_measured(tmp_path):
    site = Site(tmp_path, WIND)
    site.write(
        "a",
        rows("A", "2024-05-01", [1, 2]).assign(wind=[90, np.nan]),
        rows("airport", "2024-05-01", [350, 350], variable="wind"),
        rows("harbour", "2024-05-01", [30, 30], variable="wind"),
    )
    site.pull()
    assert site.load()["wind"].values.tolist() == [[90], [10]]
    measured = site.export().query("variable == 'wind'").groupby("station").size().to_dict()
    assert measured == {"A": 1, "airport": 2, "harbour": 2}
