from functools import cache

import geopandas as gpd
import numpy as np
import pytest
import shapely

from fdcore.numerics.quantiles import probability_below
from tests.products.runs import changed, network, run_of, with_settings
from tests.synthetic import city

LOW = {"pm25": {"below": 22}, "o3": {"below": 110}}
WINDOWS = [
    {"name": "hour", "lasting": "1h", "when": {"pm25": LOW["pm25"]}},
    {"name": "one", "lasting": "6h", "when": {"pm25": LOW["pm25"]}},
    {"name": "other", "lasting": "6h", "when": {"o3": LOW["o3"]}},
    {"name": "both", "lasting": "6h", "when": LOW},
]


@cache
def morning_run():
    """At 08:00. Ozone is five times PM2.5. S2 has been silent since yesterday, and S3 always."""
    readings = city(days=25, gaps=0).isel(time=slice(-17))
    readings["pm25"].values[:, 3] = readings["pm25"].values[-12:, 2] = np.nan
    readings["o3"] = readings["pm25"] * 5
    variables, grid = {"pm25": {}, "o3": {}}, {"resolution": "2km"}
    outputs = {"indices": ["us_nowcast", "eaqi"]}
    return run_of(
        readings,
        network(horizon="48h", variables=variables, grid=grid, windows=WINDOWS, outputs=outputs),
    )


def test_a_run_has_today_and_tomorrow_with_the_presets_limits():
    daily = morning_run().daily["o3"]
    assert daily["statistic"].values.tolist() == ["mean", "max", "min", "who_day"]
    assert daily["date"].dt.day.values.tolist() == [25, 26]
    assert daily["basis"].sel(statistic="mean").values.tolist() == [
        ["own readings", "own readings", "too few hours", "neighbours"],
        ["own readings", "own readings", "own readings", "neighbours"],
    ]
    medians = daily["median"].sel(statistic=["min", "mean", "who_day", "max"]).isel(date=1)
    assert (medians.diff("statistic") > 0).all()
    assert morning_run().warnings == [] and morning_run().daily_skill["o3"]["cases"].all()


def test_the_days_index_grades_each_pollutants_own_statistic():
    run = morning_run()
    us, european = (index.stations.isel(station=0, date=1) for index in run.daily_indices)
    day = {name: run.daily[name]["median"].isel(station=0, date=1) for name in run.daily}
    pm25 = np.searchsorted([9.1, 35.5, 55.5, 125.5], day["pm25"].sel(statistic="mean")) + 1
    ppb = float(day["o3"].sel(statistic="who_day")) / 1.996
    o3 = np.searchsorted([55, 71, 86, 106], ppb) + 1
    assert o3 != pm25 and (us["category"], us["pollutant"]) == max((pm25, 1), (o3, 2))
    highest_hour = day["o3"].sel(statistic="max")
    assert european["category"] >= np.searchsorted([60, 100, 120, 160, 180], highest_hour) + 1
    assert us["complete"] and not european["complete"]  # it asks for nitrogen dioxide too
    silent = run.daily_indices[0].stations.isel(station=2, date=0)
    assert np.isnan(silent["category"]) and not silent["complete"]


def test_a_district_is_never_rated_better_than_a_station_inside_it(tmp_path):
    run, path = morning_run(), tmp_path / "districts.geojson"
    shapes = [shapely.box(-3.9, 40.4, -3.5, 40.6), shapely.box(-3.9, 40.2, -3.5, 40.4)]
    gpd.GeoDataFrame({"name": ["north", "south"]}, geometry=shapes, crs=4326).to_file(path)
    run = with_settings(run, grid=run.network.grid.model_copy(update={"boundary": path}))
    inside = np.where(run.readings["lat"] > 40.4, 0, 1)
    stations, districts = run.daily["o3"], run.daily_districts["o3"].isel(district=inside)
    for name in ("median", "p95", "chance", "warned"):
        better = districts[name].values < stations[name].values
        assert not better[[0, 1, 3]].any()
    assert not (districts["median"].values > stations["median"].values)[2].any()  # the minimum
    assert districts["median"].notnull().all()
    for index in run.daily_indices:
        category = index.districts["category"].values[:, inside]
        assert not (category < index.stations["category"].values).any() and (category > 0).all()


def test_the_grid_lies_within_the_stations():
    run = morning_run()
    grid, stations = (each["pm25"]["median"].isel(date=1) for each in (run.daily_grids, run.daily))
    assert (grid.max(["y", "x"]) < 1.05 * stations.max("station")).all()
    assert (grid.min(["y", "x"]) > 0.95 * stations.min("station")).all()


def test_a_window_of_one_step_has_the_chance_of_that_step():
    run = morning_run()
    expected = probability_below(run.forecasts["pm25"]["quantiles"].values, 22)
    np.testing.assert_allclose(run.windows["chance"].sel(window="hour"), expected, atol=0.03)
    assert run.windows["start"].values[0] == run.issued


def test_a_condition_that_follows_from_another_costs_a_window_nothing():
    one, other, both = morning_run().windows["chance"].sel(station="S0")[1:]
    assert one.isnull().values.tolist() == [False] * 43 + [True] * 5
    open_ = (one > 0.2) & (one < 0.8)
    alone, together = np.minimum(one, other)[open_].mean(), both[open_].mean()
    assert float(together) == pytest.approx(float(alone), abs=0.06)
    assert together > (one * other)[open_].mean() + 0.1


def test_a_window_without_one_of_its_variables_is_unknown():
    run = morning_run()
    run = changed(run, forecasts={"pm25": run.forecasts["pm25"]}, grids={})
    assert run.windows["chance"].notnull().any(["start", "station"]).values.tolist() == [1, 1, 0, 0]
    assert "window_lacks_variable" in [note.code for note in run.warnings]
    assert not run.daily_indices[0].stations["complete"].any()
