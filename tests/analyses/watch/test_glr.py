from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fdcore.analyses.watch import watch
from fdcore.settings.watch import Watch
from tests.analyses.watch.districts import FLOW, flows, readings_of, rises, time_of
from tests.synthetic import HOUR, city, hourly_target

DAY = 24
AT = 40 * DAY


@pytest.mark.parametrize("hour", [2, 9, 14, 20])
def test_a_leak_is_raised_within_hours_with_its_start_size_volume_and_end(hour):
    values, first = flows(), AT + hour
    values[first : first + 72, 1] += 3
    (leak,) = rises(values)
    assert leak.station == "S1"
    assert abs(leak.start - time_of(first)) <= HOUR
    assert time_of(first) < leak.raised <= time_of(first + 4)
    assert abs(leak.end - time_of(first + 71)) <= HOUR
    assert leak.size == pytest.approx(3, rel=0.1)
    assert leak.total == pytest.approx(3 * 72, rel=0.1)


def test_a_burst_in_five_minute_readings_is_raised_within_25_minutes():
    values, target = flows(25, 1, per_hour=12), replace(FLOW, step=HOUR / 12)
    values[20 * DAY * 12 + 150 :] += 3
    (leak,) = rises(values, target=target)
    assert leak.raised - time_of(20 * DAY + 12.5) <= pd.Timedelta(minutes=25)


def test_a_leak_too_small_for_one_night_adds_up():
    values = flows(noise=0.04)
    values[AT:, 0] += 0.9
    (leak,) = rises(values)
    assert time_of(AT + DAY) < leak.raised < time_of(AT + 5 * DAY)


def test_a_leak_stays_open_for_weeks_and_is_accepted_only_after_the_hold():
    values = flows(65)
    values[AT:, 0] += 3
    (leak,) = rises(values)
    assert leak.end is None
    assert leak.size == pytest.approx(3, rel=0.1)
    (held,) = rises(values, Watch(hold="10d"))
    assert held.accepted
    assert held.end - held.raised == pd.Timedelta(days=10)


def test_a_second_leak_is_seen_on_top_of_a_first_and_each_ends_at_its_own_repair():
    values = flows(70)
    values[AT : AT + 10 * DAY, 0] += 3
    values[AT + 5 * DAY : AT + 20 * DAY, 0] += 7
    first, second = rises(values)
    assert (first.size, second.size) == pytest.approx((3, 7), rel=0.15)
    assert abs(first.end - time_of(AT + 10 * DAY)) <= 2 * HOUR
    assert abs(second.end - time_of(AT + 20 * DAY)) <= 2 * HOUR


@pytest.mark.parametrize("left", [0.4, 0.6])
def test_half_a_repair_shrinks_the_leak_and_raises_no_other(left):
    values = flows()
    values[AT:, 0] += 6
    values[AT + 5 * DAY :, 0] -= 6 * (1 - left)
    (leak,) = rises(values)
    assert leak.end is None
    assert leak.size == pytest.approx(6 * left, rel=0.15)


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        pytest.param(slice(AT, None), lambda v: v - 4, id="a repair"),
        pytest.param(slice(AT, AT + 3 * DAY), lambda v: v - 4, id="a supply cut and restored"),
        pytest.param(slice(AT, AT + 10 * DAY), lambda v: 0, id="a meter at zero"),
        pytest.param(slice(AT + 15, AT + 4 * DAY), lambda v: v[0], id="a meter stuck high"),
        pytest.param(slice(AT, AT + 10 * DAY), lambda v: np.nan, id="a silent meter"),
        pytest.param(slice(AT, AT + 1), lambda v: 1e9, id="one wild reading"),
    ],
)
def test_what_is_no_leak_raises_none_and_hides_no_later_one(rows, fault):
    values = flows(70)
    values[rows, 0] = fault(values[rows, 0])
    values[60 * DAY :, 0] += 3
    (leak,) = rises(values)
    assert time_of(60 * DAY) < leak.raised <= time_of(60 * DAY + 6)


@pytest.mark.parametrize("stations", [2, 5])
def test_a_hot_day_is_no_leak_but_a_leak_on_that_day_is(stations):
    values = flows(stations=stations)
    values[AT : AT + 2 * DAY] *= 1.2
    assert rises(values) == []
    values[AT + 10 : AT + 5 * DAY, 1] += 4
    assert [leak.station for leak in rises(values)] == ["S1"]


def test_a_sum_is_not_discounted_against_its_own_parts():
    values = flows(stations=2)
    values[AT:] += 3
    readings = readings_of(np.column_stack([values, values.sum(axis=1)]))
    (leak,) = watch(readings, FLOW, sums={"S2": {"S0": 1, "S1": 1}}).events
    assert (leak.station, leak.size) == ("S2", pytest.approx(6, rel=0.1))


def test_a_holiday_is_expected_to_be_like_a_sunday():
    values = flows(125, 1)
    values[np.arange(len(values)) // DAY % 7 == 6] += 5
    values[121 * DAY : 122 * DAY] = values[111 * DAY : 112 * DAY]  # Wednesday, the first of May
    late = time_of(100 * DAY)
    assert [e.raised.day for e in rises(values) if e.raised > late] == [1]
    assert not [e for e in rises(values, target=replace(FLOW, country="MX")) if e.raised > late]


def test_a_new_weekly_habit_is_raised_twice_at_most():
    values = flows(110, 1)
    for friday in range(39, 110, 7):
        values[friday * DAY + 6 : friday * DAY + 14] += 8
    assert 1 <= len(rises(values)) <= 2


def test_falling_pressure_hastens_a_leak_and_rising_pressure_explains_one_away():
    def raised(change, seed):
        values, gauge = (
            flows(45, 1, 0.04, seed),
            np.random.default_rng(seed).normal(50, 0.2, (45 * DAY, 1)),
        )
        values[AT + 10 :] += 2.5
        gauge[AT + 10 :] += change
        readings = readings_of(values).assign(pressure=(("time", "station"), gauge))
        events = watch(readings, FLOW, Watch(pressure="pressure")).events
        return [event for event in events if event.raised >= time_of(AT + 10)]

    fell, level = ([raised(change, seed)[0] for seed in range(5)] for change in (-2, 0))
    assert pd.Index([e.raised for e in fell]).mean() < pd.Index([e.raised for e in level]).mean()
    assert [event.pressure_fell for event in fell + level] == [True] * 5 + [False] * 5
    assert not any(raised(+2, seed) for seed in range(5))


@pytest.mark.parametrize("rate", [0.1, 1.0])
def test_false_alarms_stay_within_the_stated_rate(rate):
    months = 6 * 350 / 30.4
    assert len(rises(flows(365, 6, noise=0.08), Watch(false_alarms=rate))) <= rate * months


def test_a_station_with_many_false_alarms_is_brought_down_to_the_stated_rate():
    values, rng = flows(730, 1), np.random.default_rng(1)
    for row in rng.integers(len(values), size=150):  # six times a month, for three hours
        values[row : row + 3] += 4
    second_year = [event for event in rises(values) if event.raised > time_of(365 * DAY)]
    assert len(second_year) <= 2 * 0.3 * 12


@pytest.mark.parametrize("step", ["15min", "3h", "1D", "7D"])
def test_any_step_finds_a_large_rise(step):
    target = replace(FLOW, step=pd.Timedelta(step))
    rows = 60 * target.steps("1D") + 60
    values = np.random.default_rng(0).normal(20, 0.4, (rows, 1))
    values[-12:] += 8
    assert rises(values, target=target)[-1].size == pytest.approx(8, rel=0.15)


def test_constant_zero_and_empty_stations_raise_nothing_and_are_named():
    values = flows()
    values[:, 0], values[:, 1], values[:, 2] = 5, 0, np.nan
    result = watch(readings_of(values), FLOW)
    assert result.events == []
    assert list(result.untested()) == ["S1", "S2"]


def test_other_variables_have_falls_too():
    readings = city()
    readings["pm25"][AT:, 2] *= 0.1
    falls = [e for e in watch(readings, hourly_target()).events if e.raised > time_of(AT)]
    assert (falls[0].station, falls[0].size < 0) == ("S2", True)
