import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from fdflows.cli import main
from tests.flows.towns import write_town
from tests.synthetic import city

START, END = "2024-01-16T00:00Z", "2024-01-20T00:00Z"
OWN_MODEL = Path(__file__).parents[3] / "docs" / "own-model.md"


def backtest(config, *more, start=START, end=END, every="12h"):
    output = config.with_name("backtest.nc")
    period = ["--start", start, "--end", end, "--every", every]
    status = main(["backtest", str(config), *period, *more, "-o", str(output)])
    return xr.load_dataset(output) if status == 0 else status


def test_it_writes_the_contracts_file_and_prints_every_score(tmp_path, capsys):
    result = backtest(write_town(tmp_path))
    assert result["pm25_quantiles"].dims == ("model", "origin", "lead", "station", "quantile")
    assert result["model_name"].values.tolist() == ["persistence", "climatology", "blend"]
    assert result["station_id"].values.tolist() == ["S0", "S1", "S2"]
    truth = city(days=20, stations=3)["pm25"].sel(time=result["time"].values[0])
    np.testing.assert_allclose(result["pm25_observed"][0], truth, rtol=1e-6)
    printed = capsys.readouterr().out.lower().replace("_", " ")
    for score in ("crps", "mae", "rmse", "bias", "coverage", "skill", "hit rate", "false", "brier"):
        assert score in printed


def test_it_replays_what_a_run_publishes(tmp_path):
    config = write_town(tmp_path)
    replayed = backtest(config, "--refit", "2d")["pm25_quantiles"][-1].sel(
        origin="2024-01-18 00:00"
    )
    assert main(["run", str(config), "--direct", "--at", "2024-01-18T00:00Z"]) == 0
    published = xr.load_dataset(tmp_path / "town/latest/stations.nc")["pm25_quantiles"]
    np.testing.assert_allclose(published.T, replayed, rtol=1e-4)


def test_later_readings_change_no_earlier_forecast(tmp_path):
    readings = city(days=20, stations=3)
    spoiled = readings.where(readings["time"] <= np.datetime64("2024-01-18"), readings * 3)
    honest, tempted = (
        backtest(write_town(tmp_path / name, r))["pm25_quantiles"]
        for name, r in (("honest", readings), ("tempted", spoiled))
    )
    np.testing.assert_allclose(tempted[:, :5], honest[:, :5], rtol=1e-6)
    assert not np.allclose(tempted[:, 5:], honest[:, 5:])


def test_it_says_when_it_read_past_the_origins(tmp_path, capsys):
    readings = city(days=20, stations=3)
    readings["plan"] = readings["pm25"] / 2
    more = '[variables.plan]\nrole = "known_ahead"'
    assert "plan was read past" in backtest(write_town(tmp_path, readings, more)).attrs["notes"]
    assert "plan was read past" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("more", "period", "cause"),
    [
        (["--models", "sahr"], {}, "did you mean 'sarh'"),
        ([], {"start": "2023-01-01"}, "outside the readings"),
        ([], {"start": END, "end": START}, "before --start"),
        ([], {"every": "90min"}, "whole number"),
        (["--refit", "often"], {}, "not a duration"),
    ],
)
def test_bad_arguments_are_named(tmp_path, capsys, more, period, cause):
    assert backtest(write_town(tmp_path), *more, **period) == 2
    assert cause in capsys.readouterr().err


def test_the_docs_own_model_joins_the_blend_by_its_entry_point(tmp_path, monkeypatch):
    page = OWN_MODEL.read_text(encoding="utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    name, place = re.search(r'models"\]\n(\w+) = "(.*)"', page).groups()
    installed = tmp_path / "site" / "mine-1.0.dist-info"
    installed.mkdir(parents=True)
    (installed / "METADATA").write_text("Name: mine\nVersion: 1.0\n")
    (installed / "entry_points.txt").write_text(f"[fdcast.models]\n{name} = {place}\n")
    (installed.parent / f"{place.partition(':')[0]}.py").write_text(code)
    monkeypatch.syspath_prepend(installed.parent)

    config = write_town(tmp_path, models=f'models = ["climatology", "{name}"]')
    result = backtest(config)
    assert result["model_name"].values.tolist() == ["climatology", name, "blend"]
    assert np.isfinite(result["pm25_quantiles"]).all()
    assert not np.allclose(*result["pm25_quantiles"].sel(quantile=0.5)[[0, 2]], rtol=0.02)
