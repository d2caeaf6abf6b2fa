import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fdcore.guidance.dataset import load_guidance
from fdcore.notes import Note
from fdcore.workdir.runs import read_record
from fdflows.cli import main
from fdflows.jobs.common import Workspace
from fdflows.jobs.forecast import _with_reminders, run_forecast
from tests.flows.towns import write_town
from tests.synthetic import city

pytestmark = pytest.mark.usefixtures("lean")
GUIDANCE = """
[[guidance]]
name = "model"
kind = "files"
path = "runs-*"
delay = "2h"
forecasts = { pm25 = "pm" }
"""


def write_runs(folder, days):
    """A model that knows the truth, and says twice as much."""
    truth = city(days=22, stations=3, gaps=0)["pm25"].to_dataframe().reset_index()
    for run in (pd.Timestamp(2024, 1, day) for day in days):
        rows = truth[truth["time"].between(run, run + pd.Timedelta("36h"), "right")]
        rows = rows[["station", "time"]].assign(run=run, pm=2 * rows["pm25"].round(1))
        rows.to_csv(folder / f"runs-{run:%d}.csv", index=False, date_format="%Y-%m-%dT%H:%MZ")


def town(folder, days=range(1, 21)):
    readings = city(days=22, stations=3, gaps=0).isel(time=slice(480))
    config = write_town(folder, readings, more=GUIDANCE)
    write_runs(folder, days)
    return str(config)


def test_pull_says_what_it_stored_and_export_gives_it_back(tmp_path, capsys):
    config = town(tmp_path, [19])
    (tmp_path / "runs-x.csv").write_text("station,run,lead,=cmd\nS0,2024-01-19T00:00Z,1,0.1\n")
    assert main(["export", config, "--guidance", "model"]) == 2
    assert main(["pull", config]) == 0
    assert "model: 1 new run, 0 added to" in capsys.readouterr().out
    assert main(["export", config, "--guidance", "model"]) == 0
    text = capsys.readouterr().out
    assert "S0,2024-01-19T00:00:00Z,2024-01-19T01:00:00Z,'=cmd,0.1\n" in text
    rows, given = pd.read_csv(io.StringIO(text)), pd.read_csv(tmp_path / "runs-19.csv")
    assert list(rows) == ["station", "run", "time", "variable", "value"]
    assert sorted(rows["value"][rows["variable"] == "pm"]) == sorted(given["pm"])
    assert main(["export", config, "--guidance", "modle"]) == 2
    assert "did you mean 'model'" in capsys.readouterr().err


def test_a_glob_for_readings_passes_over_the_runs_and_their_store(tmp_path):
    town(tmp_path, [19])
    config = tmp_path / "network.toml"
    config.write_text(config.read_text().replace('"readings.csv"', '"**/*"'))
    for _ in range(2):
        read = Workspace.open(config, None).pull(guidance=True)
        assert read["warnings"] == [] and read["corrected"] == 0


def test_a_backfill_refits_and_the_backtest_shows_the_gain(tmp_path):
    config = town(tmp_path, [20])

    def refitted():
        assert main(["run", config, "--direct"]) == 0
        return read_record(tmp_path / "town/latest")["variables"]["pm25"]["fit"]["refitted"]

    assert refitted() and refitted() is None
    write_runs(tmp_path, range(1, 20))
    assert refitted() == "many more runs of model are stored"
    output = tmp_path / "backtest.nc"
    period = ["--start", "2024-01-18T00:00Z", "--end", "2024-01-20T12:00Z", "--every", "7h"]
    assert main(["backtest", config, "-o", str(output), *period]) == 0
    result = xr.load_dataset(output).swap_dims(model="model_name")
    errors = abs(result["pm25_quantiles"].sel(quantile=0.5) - result["pm25_observed"])
    blend, without = (errors.sel(model_name=name).mean() for name in ("blend", "without_guidance"))
    assert blend < 0.9 * without


def test_dead_guidance_alerts_and_never_fails_the_service(tmp_path, webhook, capsys):
    config = town(tmp_path, [])
    assert main(["run", config, "--direct"]) == 2
    service = Workspace.open(tmp_path / "network.toml", None, unattended=True)
    assert "guidance_no_file_matches" in [note.code for note in run_forecast(service).warnings]
    assert any("guidance model could not be read" in line for line in webhook.take())
    write_runs(tmp_path, [20])
    run_forecast(service)
    assert any("guidance model is being read again" in line for line in webhook.take())
    later = run_forecast(service, pd.Timestamp("2024-01-21 12:00"), scheduled=True)
    assert "guidance_overdue" in [note.code for note in later.warnings]
    assert any("guidance model is late" in line for line in webhook.take())
    capsys.readouterr()
    main(["status", config, "--json"])
    state = json.loads(capsys.readouterr().out)["guidance"]["model"]
    assert (state["newest_run"], state["late"]) == ("2024-01-20T00:00:00Z", True)


def test_a_grid_keeps_its_maps_and_is_sampled_for_a_station_added_later(tmp_path):
    config, run = town(tmp_path, []), pd.Timestamp("2024-01-20")
    lat, lon = np.linspace(40, 41, 11), np.linspace(-4.2, -3.2, 11)
    field = np.broadcast_to(lat[:, None], (3, 11, 11))
    xr.Dataset(
        {"pm": (("time", "lat", "lon"), field, {"units": "mg m-3"})},
        {"time": pd.date_range(run, periods=3, freq="h"), "lat": lat, "lon": lon},
    ).assign_coords(forecast_reference_time=run).to_netcdf(tmp_path / "runs-20.nc")
    assert main(["pull", config]) == 0
    with (tmp_path / "stations.csv").open("a") as stations:
        stations.write("New,40.45,-3.7\n")
    assert main(["pull", config]) == 0
    network = Workspace.open(tmp_path / "network.toml", None).network
    (model,) = load_guidance(network, tmp_path / "town", run, run + pd.Timedelta("2h"))
    assert model.runs["pm"].sel(station="New").values.ravel() == pytest.approx([40_450] * 3)
    assert model.maps["pm"][0, 0, :, 0].values == pytest.approx(1000 * model.maps["y"].values)


def test_a_late_run_is_one_warning(tmp_path):
    overdue = Note("guidance_overdue", name="a", newest=pd.Timestamp("2024-01-20"))
    same, other = (Note("guidance_run_late", "pm25", source=name) for name in "ab")
    assert _with_reminders([overdue, same, other], tmp_path) == [overdue, other]
