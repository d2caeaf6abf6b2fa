import numpy as np
import pandas as pd
import pytest

from benchmarks.networks import BENCHMARKS
from benchmarks.quality import fireworks, flags_of, network_of
from fdcore.readings.quality import checks
from fdcore.readings.quality.reasons import Reason, flag_reasons, rejected_values
from fdcore.readings.quality.recent_range import weekly_quantiles
from fdcore.settings import Network
from fdcore.sources.batch import BAD, GOOD, MISSING, SUSPECT
from tests.readings.archive.site import Site, rows
from tests.synthetic import as_readings, city

AT = 400


def _flags(values, preset="air-quality", variable="pm25", **settings):
    network = {"name": "n", "preset": preset, "variables": {"other": {}, variable: settings}}
    series = as_readings(values, variable=variable)[variable]
    return flags_of(series, Network.model_validate(network))


def _reasons(values):
    network = Network.model_validate({"name": "n", "preset": "air-quality"})
    flags = np.full(values.shape, GOOD, dtype=np.int8)
    return checks.run_qc(as_readings(values)["pm25"], flags, network)[1]


@pytest.fixture
def air():
    return city(days=30, stations=6, gaps=0)["pm25"].to_numpy()


def _faulty(seed):
    """Sparse and rounded readings with faults of every kind, and a station that opens late."""
    rng = np.random.default_rng(seed)
    values = city(days=70, stations=9, gaps=0.2, seed=seed)["pm25"].to_numpy().round()
    for _ in range(12):
        start, station = rng.integers(len(values)), rng.integers(9)
        values[start : start + rng.choice([20, 500]), station] = rng.choice([33, 0, np.nan])
        values[rng.integers(len(values)), station] = 2500
        values[start // 2 : start // 2 + 9, station - 1] *= 6
    values[700:740, :5] = 985
    values[:1200, 3] = np.nan
    return values


def test_the_weekly_quantiles_are_numpys_of_the_week_before():
    blocks = city(days=12, stations=2, gaps=0.3)["pm25"].to_numpy().reshape(12, 24, 2)
    low, high = weekly_quantiles(blocks, (0.02, 0.98))
    expected = np.nanquantile(blocks[3:10].reshape(-1, 2), [0.02, 0.98], axis=0, method="nearest")
    np.testing.assert_allclose([low[10, 0], high[10, 0]], expected, rtol=1e-6)
    assert np.isnan(low[:2]).all()


def test_clean_readings_pass(air):
    assert (_flags(air) == GOOD).mean() > 0.998


def test_a_lone_spike_is_bad_and_its_neighbours_in_time_and_space_are_not(air):
    air[AT, 2] = 2500
    flags = _flags(air)
    assert np.argwhere(flags[AT - 5 : AT + 5] > GOOD).tolist() == [[5, 2]]
    assert flags[AT, 2] == BAD


def test_the_same_jump_at_two_stations_is_an_episode(air):
    air[AT, 1:3] = 2500, 900
    assert _flags(air)[AT].tolist() == [GOOD] * 6


def test_a_code_that_repeats_is_bad_each_time_but_a_new_level_comes_through(air):
    air[AT : AT + 2, 0] = 2222
    air[AT + 50 :, 1] += 2000
    flags = _flags(air)
    assert flags[AT : AT + 2, 0].tolist() == [BAD, BAD]
    assert (flags[AT + 51 :, 1] < BAD).all()


@pytest.mark.parametrize("stations", [1, 6])
@pytest.mark.parametrize(
    "plume",
    [[310, 420, 520, 610, 680, 750], [310, 420, 520, *[1000] * 3], [1000] * 3, [310, 9000]],
)
def test_a_plume_at_one_station_is_never_rejected(air, stations, plume):
    values = air[:, :stations] / 4
    values[AT : AT + len(plume), 0] = plume
    flags = _flags(values, variable="so2", thresholds=[{"name": "limit", "above": 350}])
    assert flags[AT, 0] == SUSPECT and BAD not in flags


@pytest.mark.parametrize("climb", [[], [200, 600]])
def test_a_network_at_its_instruments_top_is_saturated_and_kept(air, climb):
    air[AT - len(climb) : AT] = np.reshape(climb, (-1, 1))
    air[AT : AT + 100] = 985
    assert (_flags(air)[AT + 2 : AT + 100] == SUSPECT).all()
    assert (_reasons(air)[AT + 2 : AT + 100] == Reason.SATURATED).all()


def test_one_station_is_saturated_for_two_days_if_it_climbed_there_and_else_stuck(air):
    air[AT - 2 : AT + 60, 0] = [200, 600, *[985] * 60]
    air[AT + 100 : AT + 130, 1] = 999
    reasons = _reasons(air)
    assert reasons[AT + 2 : AT + 60, 0].tolist() == [Reason.SATURATED] * 46 + [Reason.STUCK] * 12
    assert (reasons[AT + 107 : AT + 130, 1] == Reason.STUCK).all()


def test_a_feed_that_freezes_at_ordinary_values_is_stuck_at_every_station(air):
    air[AT : AT + 30] = np.median(air[AT - 168 : AT]).round()
    assert (_reasons(air)[AT + 7 : AT + 30] == Reason.STUCK).all()


def test_what_was_rejected_is_kept_with_the_reason_also_inside_a_step(tmp_path):
    site, values = Site(tmp_path), 20 + np.sin(np.arange(6 * 48))
    values[-24:-18], values[-15], values[-6:] = 5000, 4000, [700, 900, *[np.nan] * 4]
    site.write("a", rows("A", "2024-01-01 00:10", values, every="10min"))
    site.pull()
    readings = site.load(None, pd.Timestamp("2024-01-03"), explain=True).isel(station=0)
    np.testing.assert_equal(
        rejected_values(readings, "pm25").values[-4:], [5000, 4000, np.nan, 800]
    )
    reasons = flag_reasons(readings, "pm25").values[-4:].tolist()
    assert reasons == [Reason.RANGE, Reason.NONE, Reason.NONE, Reason.INCOMPLETE]
    assert readings["pm25"].notnull().values[-4:].tolist() == [False, True, True, False]


def test_a_check_can_be_turned_off_and_a_covariate_is_never_thrown_away(air):
    air[AT, 2] = 2500
    assert _flags(air, checks=["stuck"])[AT, 2] == GOOD
    assert _flags(air, role="covariate")[AT, 2] == SUSPECT
    assert _flags(air, role="known_ahead")[AT, 2] == GOOD


def test_a_sensor_that_dies_is_suspect_and_then_bad_until_it_moves(air):
    air[AT : AT + 250, 0] = 40
    expected = [GOOD] * 7 + [SUSPECT] * 4 + [BAD] * 239 + [GOOD]
    assert _flags(air, checks=["stuck"])[AT : AT + 251, 0].tolist() == expected


def test_clean_air_at_the_detection_limit_is_only_suspect(air):
    air[AT : AT + 40, 0] = 3
    assert _flags(air)[AT : AT + 40, 0].max() == SUSPECT


def test_a_coarse_sensor_may_repeat_itself_for_longer(air):
    air = (air / 15).round() + 1
    air[AT : AT + 40, 0] = 7
    assert _flags(air, checks=["stuck"])[AT : AT + 40, 0].tolist() == [GOOD] * 35 + [SUSPECT] * 5


@pytest.mark.parametrize("pattern", [[5], [5, np.nan]])
def test_a_constant_series_is_stuck_also_across_gaps_but_is_kept(pattern):
    flags = _flags(np.resize(pattern, 600))
    assert set(flags[16:, 0]) - {MISSING} == {SUSPECT}


def test_nights_dry_weeks_and_a_pump_at_rest_are_not_faults():
    rng, hours = np.random.default_rng(0), np.arange(720)
    sun = np.maximum(np.sin(hours * np.pi / 12) * rng.uniform(300, 900, 720), -2)
    rain = np.where(hours == AT, 30.0, 0)
    pump = np.where(hours < AT, rng.normal(44, 0.05, 720), 0)
    assert (_flags(sun, "solar", "ghi") == GOOD).all()
    assert (_flags(rain, "generic", "rain") == GOOD).all()
    assert (_flags(pump, "water-flow", "flow") == GOOD).all()


@pytest.mark.parametrize("gain", [4, 0.25])
def test_a_station_that_leaves_its_neighbours_is_suspect(air, gain):
    air[AT : AT + 6, 4] *= gain
    flags = _flags(air, checks=["neighbours"])[AT : AT + 6]
    assert (flags[:, 4] == SUSPECT).all() and (np.delete(flags, 4, axis=1) == GOOD).all()


@pytest.mark.parametrize("seed", range(3))
def test_flags_depend_neither_on_later_readings_nor_on_where_the_array_starts(seed, monkeypatch):
    series, network = as_readings(_faulty(seed))["pm25"], network_of(BENCHMARKS["beijing"])
    whole, needed = flags_of(series, network), checks.qc_lookback(network)
    assert {GOOD, SUSPECT, BAD} < set(whole.ravel())
    for cut in np.random.default_rng(seed).integers(1, 1200, 6):
        opened = [0, 1, 2, 4, 5, 6, 7, 8]
        np.testing.assert_equal(flags_of(series[:cut, opened], network), whole[:cut, opened])
        np.testing.assert_equal(flags_of(series[cut:], network)[needed:], whole[cut + needed :])
    monkeypatch.setattr(checks, "_CHUNK_CELLS", 1)
    np.testing.assert_equal(flags_of(series, network), whole)


def test_a_period_loaded_alone_and_the_export_have_the_flags_of_the_whole(tmp_path):
    site = Site(tmp_path)
    site.write("a", *(rows(f"S{n}", "2024-01-10", run) for n, run in enumerate(_faulty(0).T)))
    site.pull()
    whole, period = site.load(), (pd.Timestamp("2024-02-20 07:00"), pd.Timestamp("2024-03-02"))
    assert site.load(*period).identical(whole.sel(time=slice(*period)))
    exported = site.export().pivot(index="time", columns="station", values="flag").fillna(MISSING)
    np.testing.assert_equal(exported.to_numpy()[: whole.sizes["time"]], whole["pm25_flag"].values)


@pytest.mark.parametrize("name", BENCHMARKS)
def test_real_episodes_come_through_and_little_else_is_flagged(shared, name):
    benchmark = BENCHMARKS[name]
    series = benchmark.readings()[benchmark.variable]
    flags = flags_of(series, network_of(benchmark))
    assert np.mean(flags == BAD) < 0.001 and np.mean(flags == SUSPECT) < 0.01
    assert BAD not in flags[series > series.quantile(0.999)]
    if name == "beijing":
        assert series[fireworks(series)].max() > 800
        assert BAD not in flags[fireworks(series)]
