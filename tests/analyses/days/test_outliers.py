import numpy as np
import pandas as pd
import pytest

from benchmarks import outliers as benchmark
from fdcore.analyses.days.day_curves import Window
from fdcore.analyses.days.outliers import day_groups, outlier_table, score_days
from fdcore.errors import InputError, TooLittleData
from fdcore.series.calendar import is_working_day
from tests.curves.odd_curves import ordinary_curves
from tests.synthetic import as_readings, hourly_target

EVERY_CYCLE = ("day", "week", "year")


def days(count=84, points=24):
    return ordinary_curves(count, np.random.default_rng(0), points)


def outlier_dates(curves, target=None, **options):
    step = pd.Timedelta(days=1) / curves.shape[1]
    readings = as_readings(curves.ravel(), step, start=pd.Timestamp("2024-03-04") + step)
    scored = score_days(readings, target or hourly_target(step=step), **options)
    return set(outlier_table(scored)["date"])


def test_poblenous_four_days_are_found_and_few_others(shared, monkeypatch):
    monkeypatch.setattr(benchmark, "METHODS", ["vote"])
    found, others = benchmark.poblenou().to_numpy().reshape(-1, 2).T
    assert found.min() >= 3 and others.max() <= 4


def test_a_holiday_is_unusual_only_without_its_country():
    curves, dates = days(), pd.date_range("2024-03-04", periods=84)
    curves[(dates.day_of_week >= 5) | dates.isin(pd.to_datetime(["2024-03-29", "2024-05-01"]))] -= 8
    holidays = {"2024-03-29", "2024-05-01"}
    assert holidays <= outlier_dates(curves, hourly_target(cycles=("week",)))
    assert not holidays & outlier_dates(curves, hourly_target(cycles=("week",), country="ES"))


def test_a_window_sees_only_its_own_hours():
    curves = days()
    curves[10, :6] += 8
    curves[20, 12:18] += 8
    night = outlier_dates(curves, window=Window(0, 6))
    assert "2024-03-14" in night and "2024-03-24" not in night


def test_minute_readings_are_compared_as_five_minute_means():
    curves = days(20, points=288).repeat(5, axis=1)
    curves[3] += 20
    curves[:, ::7] = np.nan
    assert "2024-03-07" in outlier_dates(curves, method="boxplot")


def test_a_day_with_a_few_gaps_is_judged_and_one_with_many_is_not():
    curves = days()
    curves[[5, 6]] += 9
    curves[5, 3:8] = curves[6, 3:15] = np.nan
    found = outlier_dates(curves)
    assert "2024-03-09" in found and "2024-03-10" not in found


def test_a_logger_that_rests_at_night_is_judged_on_its_other_hours():
    curves = days()
    curves[5] += 9
    curves[:, :7] = curves[:, 19:] = np.nan
    assert "2024-03-09" in outlier_dates(curves)


def test_days_off_that_are_too_few_are_not_judged_and_it_is_said():
    scored = score_days(as_readings(days(21).ravel()), hourly_target(cycles=("week",)))
    assert scored["score"].count() == 15
    assert scored.attrs["notes"] == ["days off are not judged at S0: there are fewer than 10"]


def test_too_little_is_refused_with_how_much_is_needed():
    with pytest.raises(TooLittleData, match=r"needs 10 days .* and has 7"):
        outlier_dates(days(7))
    with pytest.raises(InputError, match="needs 3 readings or more, and 01:00 to 03:00 holds 2"):
        outlier_dates(days(), window=Window(1, 3))
    with pytest.raises(InputError, match="holds 0"):
        outlier_dates(days(), window=Window(1, 1.25))
    by_day = np.where(np.arange(24) < 7, np.nan, days())
    with pytest.raises(TooLittleData, match=r"no readings of pm25 from 00:00 to 06:00.*10 days"):
        outlier_dates(by_day, window=Window(0, 6))


def test_working_days_follow_the_country():
    dates = pd.to_datetime(["2024-05-01", "2024-05-03", "2024-05-05", "2024-05-11"])  # We Fr Su Sa
    assert is_working_day(dates, None).tolist() == [True, True, False, False]
    assert is_working_day(dates, "ES").tolist() == [False, True, False, False]
    assert is_working_day(dates, "SA").tolist() == [True, False, True, False]
    assert is_working_day(dates, "CN").tolist() == [False, False, False, True]


def test_a_year_has_eight_groups_and_only_the_cycles_that_the_target_has():
    dates = pd.date_range("2023-01-01", "2023-12-31")
    groups = pd.Series(day_groups(dates, hourly_target(cycles=EVERY_CYCLE, country="ES")), dates)
    assert groups.nunique() == 8
    assert groups["2023-12-25"] == groups["2023-01-08"] == "days off, Dec to Feb"
    assert set(day_groups(dates, hourly_target(cycles=("day",)))) == {"all days"}


def test_a_thin_season_joins_the_one_next_to_it():
    groups = day_groups(pd.date_range("2023-02-20", "2023-08-31"), hourly_target(cycles=("year",)))
    assert set(groups) == {"all days, Dec to May", "all days, Jun to Aug"}
