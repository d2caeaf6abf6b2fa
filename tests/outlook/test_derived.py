import numpy as np
import pytest
import xarray as xr

from fdcore.products.netcdf.forecast import write_grid
from fdcore.settings.outputs import Outputs
from tests.products.runs import changed, network, run_of, with_settings
from tests.synthetic import city


def test_an_index_gives_a_bound_the_chance_that_a_threshold_there_has():
    limit = {"name": "limit", "above": 35.5, "over": "24h"}
    settings = network(variables={"pm25": {"thresholds": [limit]}}, outputs={"indices": ["us_aqi"]})
    readings = city(days=10)
    last = run_of(readings, settings).forecasts["pm25"]["threshold_quantiles"][0, -1]
    readings["pm25"].values[:] *= 35.5 / last.sel(quantile=0.5).values  # so that it is a close call
    run = run_of(readings, settings)
    (index,) = run.indices
    chance = run.forecasts["pm25"]["exceed"][0]
    assert ((chance > 0.1) & (chance < 0.9)).any()
    np.testing.assert_allclose(index.stations["chances"][2:].sum("level"), chance, atol=1e-3)
    likely = run.grids["pm25"]["exceed"][0]
    assert ((index.grid["category"] >= 3) != (likely > 0.5)).mean() < 1e-3


def test_an_index_says_what_it_lacks(run):
    def warnings(**changes):
        return changed(run, network=network(**changes)).warnings

    assert warnings(variables={"pm25": {"thresholds": []}, "o3": {}}) == [
        "us_nowcast: o3 is left out: it has no forecast"
    ]
    (clash,) = warnings(variables={"pm25": {"thresholds": []}, "ICA": {}}, country="CO")
    assert "not published: a variable is named ica too" in clash
    assert with_settings(run, outputs=Outputs(indices=())).indices == []


@pytest.mark.parametrize("far", [0.1, 1.5])  # the last is in another UTM zone
def test_variables_measured_at_different_stations_share_one_regular_grid(far, tmp_path):
    readings = city(days=5, stations=5)
    readings["lon"].values[:] += 3.5
    readings["lon"].values[4], readings["lat"].values[4] = far, 41.2
    readings["no2"] = readings["pm25"].where(readings["station"] != "S4")
    run = run_of(readings, network(horizon="2h", variables={"pm25": {}, "no2": {}}, grid={}))
    assert run.grids["pm25"]["x"].diff("x")[0] != run.grids["no2"]["x"].diff("x")[0]
    write_grid(run, tmp_path / "grid.nc")
    grid = xr.load_dataset(tmp_path / "grid.nc")
    assert len({*np.diff(grid["x"]), *np.diff(grid["y"])}) == 1 and run.warnings == []
    assert 0 < grid["no2"].count() < grid["pm25"].count()
    assert (grid["us_nowcast"].notnull() == (grid["pm25"].notnull() | grid["no2"].notnull())).all()


def test_grids_that_cannot_be_joined_cost_only_the_maps(run, monkeypatch):
    monkeypatch.setattr("fdcore.outlook.derived.on_the_same_cells", lambda *_: 1 / 0)
    unmapped = changed(run)
    assert unmapped.warnings == ["no grid is published: ZeroDivisionError: division by zero"]
    assert unmapped.exceedances == run.exceedances != [] and unmapped.common_grids == {}
    assert [index.grid for index in unmapped.indices] == [None]
