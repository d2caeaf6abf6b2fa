from dataclasses import replace

import holidays
import numpy as np
import pandas as pd
import pytest

from fdcore import model_named
from fdcore.analyses.watch import watch
from fdcore.series.calendar import Calendar, is_working_day, weekday_ranks
from fdcore.settings.watch import Watch
from tests.synthetic import as_readings, hourly_target


def test_the_calendar_follows_local_clocks_and_holidays():
    utc = ["2024-03-30T08:00", "2024-03-31T07:00", "2024-05-01T22:00", "2024-05-01T23:00"]
    target = hourly_target(timezone="Europe/Madrid", country="ES")
    calendar = Calendar.of(np.array(utc, dtype="datetime64[ns]"), target)
    assert calendar.slot.tolist() == [8, 8, 23, 0]
    assert calendar.holiday.tolist() == [False, False, True, False]
    assert calendar.day.tolist() == [5, 6, 6, 3]


def days(country, first, count=7):
    noons = pd.date_range(f"{first} 12:00", periods=count).to_numpy()
    return Calendar.of(noons, hourly_target(country=country))


@pytest.mark.parametrize(
    ("country", "monday", "kinds", "weekend"),
    [
        (None, "2024-02-19", "0000012", "0000011"),
        ("EG", "2024-02-19", "0000210", "0000110"),
        ("IL", "2024-02-19", "0000120", "0000110"),
        ("IR", "2024-01-08", "0001200", "0000100"),
        ("BN", "2024-01-08", "0000201", "0000101"),
        ("AE", "2021-02-15", "0000210", "0000110"),
        ("AE", "2022-02-14", "0000012", "0000011"),
    ],
)
def test_the_weekend_is_the_countrys_own_at_that_date(country, monday, kinds, weekend):
    week = days(country, monday)
    assert "".join(map(str, week.kind_slot // 24)) == kinds
    assert "".join(map(str, week.weekend * 1)) == weekend
    assert week.day.tolist() == list(range(7))
    ranks = weekday_ranks(pd.Timestamp(monday) + pd.Timedelta(days=2), country)
    assert (ranks[kinds.index("1")], ranks[kinds.index("2")]) == (5, 6)


def test_a_holiday_counts_as_the_day_of_rest_and_a_make_up_day_as_a_working_one():
    assert days("SA", "2024-09-23", 1).day.tolist() == [4]
    assert days("IL", "2024-04-23", 1).day.tolist() == [5]
    sunday, saturday = days("CN", "2024-09-29", 1), days("CN", "2024-10-12", 1)
    assert (sunday.day[0], sunday.kind[0], saturday.day[0], saturday.kind[0]) == (0, 0, 4, 0)


@pytest.mark.parametrize(
    ("country", "date", "is_bridge"),
    [
        ("IT", "2022-10-31", True),  # a Monday before All Saints
        ("IT", "2018-12-31", True),  # before a holiday of another year
        ("IT", "2025-01-02", False),  # two working days follow New Year
        ("ES", "2022-12-07", True),  # between two holidays
        ("SA", "2024-09-22", True),  # a Sunday before National Day
        ("BN", "2024-01-13", False),  # every Saturday there lies between days off
    ],
)
def test_a_bridge_day_is_alone_between_a_holiday_and_a_day_off(country, date, is_bridge):
    day = days(country, date, 1)
    assert (day.holiday[0], day.kind[0]) == (is_bridge, is_bridge)
    assert day.working[0]
    assert day.day[0] == day.weekday[0]


@pytest.mark.parametrize("country", ["CN", "SA", "IR", "RU", "ES-MD"])
def test_working_days_are_those_of_the_holidays_package(country):
    dates = pd.date_range("2012-01-01", "2014-12-31")
    known = holidays.country_holidays(country[:2], country[3:] or None, years=range(2012, 2015))
    assert is_working_day(dates, country).tolist() == list(map(known.is_working_day, dates.date))


def town(country, start, count, idle):
    """Flows with a morning peak, of which each local date lacks the share ``idle(dates)``."""
    times = pd.date_range(f"{start} 00:30", periods=count * 24, freq="h")
    peak = 10 * np.exp(-(((times.hour.to_numpy() - 8) / 3) ** 2)) + 3
    flow = 20 + peak * (1 - idle(times.normalize()))
    noise = np.random.default_rng(0).normal(0, 0.3, (len(times), 3))
    target = hourly_target(country=country, transform="none", cycles=("week", "day"))
    return as_readings(flow[:, None] + noise, start=f"{start} 01:00"), target


def error(readings, target, dates):
    origins = pd.DatetimeIndex(dates)
    model = model_named("climatology").fit(readings.sel(time=slice(None, origins[0])), target)
    observed = [readings["pm25"].sel(time=slice(origin, None))[1:25].values for origin in origins]
    return np.abs(np.asarray(model.forecast(readings, origins)) - observed).mean()


def friday_and_saturday(dates):
    return np.select([dates.day_of_week == 4, dates.day_of_week == 5], [1.0, 0.6], 0.0)


def test_a_friday_and_saturday_weekend_is_forecast_better_in_its_own_country():
    readings, target = town("SA", "2024-10-01", 42, friday_and_saturday)
    week = pd.date_range("2024-11-01", periods=7)
    assert error(readings, target, week) < 0.8 * error(
        readings, replace(target, country=None), week
    )


def test_a_bridge_day_is_forecast_better_than_as_a_working_day():
    def idle(dates):
        off = dates.isin(pd.to_datetime(["2022-08-15", "2022-11-01"])) | (dates.day_of_week == 6)
        return np.select([off, (dates.day_of_week == 5) | (dates == "2022-10-31")], [1.0, 0.6], 0.0)

    readings, target = town("IT", "2022-08-01", 95, idle)
    bridge = ["2022-10-31"]
    assert error(readings, target, bridge) < 0.7 * error(
        readings, replace(target, country=None), bridge
    )


@pytest.mark.parametrize("method", ["steps", "night_boxplot"])
def test_leak_detectors_expect_the_countrys_own_weekend(method):
    readings, target = town("SA", "2024-10-01", 56, friday_and_saturday)
    errors = []
    for country in ("SA", None):
        found = watch(readings, replace(target, country=country), Watch(method=method))
        errors.append(np.nanmean(np.abs(found.expected - readings["pm25"].values)[-14 * 24 :]))
    assert errors[0] < 0.9 * errors[1]
