import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fdcore.guidance.resample import on_steps

RUN, NAN = np.datetime64("2024-03-01T00:00", "ns"), np.nan


def one_run(hours, **variables):
    """Each variable is its values, or those and its attributes."""
    given = {name: v if isinstance(v, tuple) else (v, {}) for name, v in variables.items()}
    return xr.Dataset(
        {
            name: (("run", "lead", "station"), np.array(v, "f4")[None, :, None], attrs)
            for name, (v, attrs) in given.items()
        },
        {"run": [RUN], "lead": pd.to_timedelta(hours, "h"), "station": ["a"]},
    )


def by_hour(runs, step="1h", anchor=RUN, variable=0):
    """The steps that have a value, by the hour of their end."""
    start, values = on_steps(runs, pd.Timedelta(step), anchor)
    ends = pd.date_range(start[0], periods=values.shape[2], freq=step)
    hours = (ends - RUN) / pd.Timedelta("1h")
    return pd.Series(values[variable, 0, :, 0], hours).dropna().to_dict()


def method(name):
    return {"cell_methods": f"time: {name}"}


def test_runs_on_the_steps_pass_through_exactly():
    given = np.random.default_rng(0).normal(size=5).astype("f4")
    start, values = on_steps(one_run(range(5), v=given), pd.Timedelta("1h"), RUN)
    assert start[0] == RUN and np.array_equal(values.ravel(), given)


@pytest.mark.parametrize(("step", "offset"), [("1h", 0), ("30min", 0), ("2h", 30), ("6h", 0)])
def test_points_give_the_mean_of_the_line_through_them(step, offset):
    hours = [0, 1, 2, 3, 6, 9, 12, 18, 24]
    given = np.random.default_rng(1).normal(size=len(hours))
    anchor, size = RUN + np.timedelta64(offset, "m"), pd.Timedelta(step) / pd.Timedelta("1h")
    found = by_hour(one_run(hours, v=(given, method("point"))), step, anchor)
    assert len(found) >= 24 / size - 1
    for end, value in found.items():
        fine = np.linspace(max(end - size, 0), min(end, 24), 20_001)
        assert value == pytest.approx(np.interp(fine, hours, given).mean(), abs=1e-3)


def test_a_sum_becomes_a_rate_per_hour_and_keeps_its_total():
    runs = one_run([0, 1, 2, 3, 6, 9], rain=([NAN, 1, 2, 3, 6, 12], method("sum")))
    assert by_hour(runs) == {1: 1, 2: 2, 3: 3, 4: 2, 5: 2, 6: 2, 7: 4, 8: 4, 9: 4}
    assert by_hour(runs, "3h") == {3: 2, 6: 2, 9: 4}


def test_extremes_stay_extremes():
    given = [1, 5, 2, 4]
    runs = one_run([1, 2, 3, 4], high=(given, method("maximum")), low=(given, method("minimum")))
    assert by_hour(runs, "2h") == {2: 5, 4: 4}
    assert by_hour(runs, "2h", variable=1) == {2: 1, 4: 2}


def test_directions_are_averaged_as_vectors():
    runs = one_run([1, 2], wd=([350, 30], {"units": "degree"}))
    assert by_hour(runs, "2h") == {2: pytest.approx(10, abs=1e-3)}


def test_each_variable_has_its_own_leads():
    runs = one_run(range(1, 7), hourly=[1, 2, 3, 4, 5, 6], coarse=[NAN, NAN, 7, NAN, NAN, 8])
    assert by_hour(runs) == {hour: hour for hour in range(1, 7)}
    assert by_hour(runs, variable=1) == {1: 7, 2: 7, 3: 7, 4: 8, 5: 8, 6: 8}


@pytest.mark.parametrize("attrs", [{}, method("point"), method("mean"), method("sum")])
@pytest.mark.parametrize("on_axis", [True, False])
def test_a_hole_is_not_bridged_and_nothing_is_extrapolated(attrs, on_axis):
    hours = [1, 2, 3, 4, 14, 15, 16]
    runs = one_run(hours, v=([1.0] * 7, attrs))
    if on_axis:
        runs = runs.reindex(lead=pd.to_timedelta(range(20), "h"))
    expected = set(hours) - ({1, 14} if attrs == method("point") else set())
    assert by_hour(runs) == dict.fromkeys(expected, 1)


def test_no_runs_give_no_steps():
    start, values = on_steps(one_run([1], v=[1]).isel(run=[]), pd.Timedelta("1h"), RUN)
    assert start.shape == (0,) and values.shape == (1, 0, 0, 1)


def test_a_stated_interval_wins_over_the_spacing():
    runs = one_run([3, 6, 9, 12, 15], rain=([3, 3, NAN, 6, 3], method("sum")))
    runs = runs.assign_coords(rain_hours=(("run", "lead"), [[3, 3, NAN, 6, 3]]))
    assert by_hour(runs) == dict.fromkeys(range(1, 16), 1)
