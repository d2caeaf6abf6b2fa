import numpy as np
import pytest

from fdcore.analyses.watch import DETECTORS, WatchState, watch
from fdcore.errors import InputError
from fdcore.settings.watch import Watch
from fdcore.target import Target
from tests.analyses.watch.districts import FLOW, flows, readings_of, rises, time_of
from tests.synthetic import HOUR

AT = 40 * 24


def leaky():
    values = flows(52, 3)
    values[AT + 1 : AT + 30, 0] += 4
    values[AT + 20 :, 2] += 4
    values[np.random.default_rng(0).random(values.shape) < 0.03] = np.nan
    gauge = np.random.default_rng(1).normal(50, 0.2, values.shape)
    return readings_of(values).assign(pressure=(("time", "station"), gauge))


def run(path, readings, settings):
    """One scheduled run in a new process: all that it knows is in the file."""
    state = WatchState.load(path) if path.exists() else WatchState()
    since = state.checkpoint and state.checkpoint + HOUR
    result = state.advance(readings.sel(time=slice(since, None)), FLOW, settings, {})
    current = state.current_events(result.events, readings.indexes["time"][-1])
    state.save(path)
    return result.events, current


@pytest.mark.parametrize("method", DETECTORS)
def test_a_replay_gives_the_events_of_live_running_with_restarts(tmp_path, method):
    readings, settings = leaky(), Watch(method=method, pressure="pressure")
    replayed, first_seen = watch(readings, FLOW, settings).events, {}
    one_by_one = [*range(AT, AT + 28), *range(AT + 168, AT + 176)]  # and as the stored state passes
    for rows in [5, 300, *one_by_one, readings.sizes["time"]]:
        events, _ = run(tmp_path / "state.npz", readings.isel(time=slice(rows)), settings)
        for event in events:
            first_seen.setdefault((event.station, event.raised), time_of(rows - 1))
    assert events == replayed
    assert first_seen.keys() == {(event.station, event.raised) for event in replayed}
    timely = [key for key in first_seen if time_of(AT) <= key[1] < time_of(AT + 27)]
    assert {station for station, _ in timely} >= {"S0", "S2"}
    assert all(first_seen[key] == key[1] for key in timely)


@pytest.mark.parametrize("method", DETECTORS)
def test_later_readings_change_nothing_that_was_expected_before_them(method):
    whole = watch(leaky(), FLOW, Watch(method=method)).expected
    part = watch(leaky().isel(time=slice(AT + 3)), FLOW, Watch(method=method)).expected
    assert part.notnull().any()
    np.testing.assert_array_equal(part, whole[: AT + 3])


def test_late_readings_are_judged_and_an_event_that_they_move_keeps_its_key(tmp_path):
    readings = leaky().isel(time=slice(AT + 28))
    late = readings.copy(deep=True)
    late["flow"][AT : AT + 8, 0] = np.nan
    before, notified = run(tmp_path / "state.npz", late, Watch())
    after, notified_again = run(tmp_path / "state.npz", readings, Watch())
    assert after == watch(readings, FLOW).events
    assert after[0].raised < before[0].raised
    assert notified_again.keys() == notified.keys()


def test_the_night_test_sees_a_leak_only_at_night_and_follows_it_over_nights():
    values, night = flows(stations=1, seed=2), Watch(method="night_boxplot")
    values[AT + 12 : AT + 12 + 72] += 4
    (leak,) = [
        event for event in rises(values, night) if time_of(AT) < event.raised < time_of(AT + 99)
    ]
    assert leak.raised == time_of(AT + 24)
    assert leak.end == time_of(AT + 72 + 5)
    assert leak.size == pytest.approx(4, rel=0.15)


def test_the_night_test_refuses_a_step_that_leaves_no_curve():
    with pytest.raises(InputError, match="3h or less"):
        watch(readings_of(flows()), Target("flow", 6 * HOUR, 1), Watch(method="night_boxplot"))
