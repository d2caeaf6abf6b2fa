import numpy as np
import pandas as pd
import pytest

from fdcore.blend.daily.aggregation import Days, aggregate, complete, day_crossings
from fdcore.target import DailyStatistic
from tests.synthetic import hourly_target

MADRID = hourly_target(timezone="Europe/Madrid")


def days_of(first, last, target=MADRID):
    return Days.around(np.datetime64(first, "ns"), np.datetime64(last, "ns"), target)


@pytest.mark.parametrize(("date", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_a_day_has_the_hours_of_the_local_clock_and_ends_at_midnight(date, hours):
    days = days_of(date, date)
    number = days.dates.searchsorted(np.datetime64(date))
    steps = pd.DatetimeIndex(days.times[slice(*days.edges[number : number + 2])], tz="UTC")
    local = steps.tz_convert("Europe/Madrid")
    assert (len(local), local[0].hour, local[-1].hour) == (hours, 1, 0)


def test_daily_steps_keep_a_date_each_when_the_clocks_change():
    target = hourly_target(timezone="Europe/Madrid", step=pd.Timedelta("1D"))
    days = days_of("2024-03-25T23", "2024-04-05T23", target)
    assert set(np.diff(days.edges)) == {1}
    np.testing.assert_array_equal(days.dates, days.times.astype("datetime64[D]"))


@pytest.mark.parametrize(("method", "steps"), [("mean", 1), ("min", 1), ("sum", 1), ("max", 8)])
def test_statistics_agree_with_pandas(method, steps):
    days, rng = days_of("2024-03-20", "2024-04-20"), np.random.default_rng(0)
    values = np.where(rng.random(len(days.times)) < 0.2, np.nan, rng.random(len(days.times)))
    series = pd.Series(values, pd.DatetimeIndex(days.times, tz="UTC").tz_convert("Europe/Madrid"))
    series = series.rolling(steps, min_periods=int(np.ceil(0.75 * steps))).mean()
    by_day = series.groupby((series.index - pd.Timedelta("1min")).date)
    expected = by_day.agg(method).where(by_day.count() >= 0.75 * by_day.size())
    found = complete(*aggregate(values, days.edges, DailyStatistic("", method, steps), MADRID))
    assert 3 < expected.isna().sum() < len(expected) - 3
    np.testing.assert_allclose(found, expected)


def test_one_high_hour_crosses_a_limit_on_the_maximum_but_not_on_the_mean():
    values = np.full((24, 2), np.nan)
    values[3] = 200, 50
    for method, expected in (("max", [1, np.nan]), ("mean", [np.nan, np.nan])):
        limit = DailyStatistic("", method, level=100)
        found = day_crossings(*aggregate(values, np.array([0, 24]), limit, MADRID), limit, MADRID)
        np.testing.assert_array_equal(found[0], expected)
