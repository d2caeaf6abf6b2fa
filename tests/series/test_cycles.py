import numpy as np
import pandas as pd
import pytest

from fdcore.errors import TooLittleData
from fdcore.series.cycles import Cycles, smooth_in_time
from tests.synthetic import hourly_target


def hours(days):
    return pd.date_range("2021-01-04 01:00", periods=24 * days, freq="h", unit="ns")


def test_the_smooth_is_nadaraya_watson_with_a_kernel_of_variance_one():
    values = np.random.default_rng(0).normal(size=(200, 1))
    values[60:120] = np.nan
    seen = np.flatnonzero(np.isfinite(values))
    smooth = smooth_in_time(values, bandwidth=8)[:, 0]
    for t in (0, 30, 70, 199):
        weights = np.maximum(1 - ((t - seen) / 8) ** 2 / 5, 0)
        assert smooth[t] == pytest.approx(np.average(values[seen, 0], weights=weights))
    assert np.isnan(smooth[90])


def test_three_cycles_are_recovered_in_local_time():
    times = hours(3 * 365)
    local = (times - pd.Timedelta("30min")).tz_localize("UTC").tz_convert("Europe/Madrid")
    truth = np.asarray(
        5 + 2.0 * (local.hour == 8) - (local.day_of_week == 6) + np.cos(local.day_of_year / 58.1)
    )
    rng = np.random.default_rng(0)
    values = np.where(rng.random(len(times)) < 0.2, np.nan, rng.normal(truth, 0.5))[:, None]
    target = hourly_target(timezone="Europe/Madrid", cycles=("day", "week", "year"))
    fitted = Cycles.fit(values, times.values, target).at(times.values)[:, 0]
    assert np.std(fitted - truth) < 0.07


def test_weather_that_lasts_for_days_is_not_taken_for_a_weekly_cycle():
    times = hours(20 * 7)
    spells = np.random.default_rng(0).normal(size=(len(times) // 24, 40)).repeat(24, axis=0)
    cycles = Cycles.fit(spells, times.values, hourly_target(cycles=("week",)))
    assert np.isinf(cycles.bandwidths["week"]).mean() > 0.5
    assert cycles.shapes["week"].std(axis=0).mean() < 0.1  # the plain means have 0.2


def test_the_mean_cycle_leaves_out_the_first_and_last_half_turn():
    times = hours(4).values
    wave = np.sin(np.arange(96) * np.pi / 12)[:, None]
    spoilt = wave.copy()
    spoilt[:12], spoilt[-12:] = 50, -20
    np.testing.assert_allclose(
        Cycles.averaged(spoilt, times, hourly_target()).at(times), wave, atol=1e-12
    )
    with pytest.raises(TooLittleData, match="two turns of readings"):
        Cycles.averaged(wave[:40], times[:40], hourly_target())
