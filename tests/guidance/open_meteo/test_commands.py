import io
from pathlib import Path

import pandas as pd
import xarray as xr

from fdcore.guidance.dataset import load_guidance
from fdcore.guidance.ingest import pull_guidance
from fdcore.products.csv import run_tables
from fdcore.settings import load_network
from fdflows.cli import main
from tests.flows.towns import write_town
from tests.guidance.open_meteo.server import run_of
from tests.sources.web.services import DAY, NOW
from tests.synthetic import city


def town(folder, server, more=""):
    readings = city(days=20, stations=3)
    readings["time"] = pd.date_range(end=NOW, periods=readings.sizes["time"], freq="h")
    table = f'[[guidance]]\nkind = "open-meteo"\nurl = "{server.url}"\nbackfill = "20d"\n{more}'
    return str(write_town(folder, readings, table))


def test_runs_are_pulled_exported_and_credited_in_the_forecast(server, tmp_path, capsys):
    config = town(tmp_path / "town", server)
    assert main(["pull", config]) == 0
    assert "non-commercial" in capsys.readouterr().err

    assert main(["export", config, "--guidance", "open-meteo"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    runs = pd.to_datetime(table["run"]).dt.tz_localize(None)
    assert {"pm2_5", "wind_speed_10m", "boundary_layer_height"} <= {*table["variable"]}
    assert table["station"].nunique() == 3
    assert runs.nunique() > 75
    assert (run_of(table["value"].to_numpy()) <= runs).all()
    period = NOW - 20 * DAY, NOW + DAY
    (guidance,) = load_guidance(load_network(Path(config)), tmp_path / "town/town", *period)
    newest = run_of(guidance.runs["precipitation"].max(["lead", "station"]).values)
    assert len(newest) > 75
    assert (newest + server.publication <= guidance.usable).all()

    assert main(["run", config, "--direct"]) == 0
    assert "non-commercial" not in capsys.readouterr().err
    latest = tmp_path / "town/town/latest"
    assert "Open-Meteo.com" in (latest / "report.html").read_text("utf-8")
    with xr.open_dataset(latest / "stations.nc") as stations:
        assert "CC BY 4.0" in stations.attrs["acknowledgement"]


def test_a_wrong_variable_stops_a_command_and_an_outage_does_not(server, tmp_path, capsys):
    assert main(["pull", town(tmp_path / "a", server, 'variables = ["wind_sped"]')]) == 2
    assert "unknown name wind_sped" in capsys.readouterr().err
    server.fail(".", (503, {"error": True, "reason": "The service is overloaded"}))
    assert main(["run", town(tmp_path / "b", server), "--direct"]) == 0
    assert "overloaded" in capsys.readouterr().err


def test_a_backfill_that_starts_again_fills_in_only_what_is_not_stored(server, clock, tmp_path):
    def pulled(*variables):
        (tmp_path / "stations.csv").write_text("station,lat,lon\nNorte,40,-3\n")
        (tmp_path / "network.toml").write_text(
            'name = "n"\npreset = "river"\n[stations]\npath = "stations.csv"\n[[guidance]]\n'
            f'kind = "open-meteo"\nurl = "{server.url}"\nbackfill = "3d"\n'
            f"variables = {list(variables)}\n"
        )
        network = load_network(tmp_path / "network.toml")
        pull_guidance(network, tmp_path / "n", now=pd.Timestamp(clock.seconds, unit="s"))
        rows = pd.concat(run_tables(network, tmp_path / "n", "open-meteo"))
        return rows.set_index(["variable", "run", "time"])["value"].sort_index()

    for hours in (0, 5, 7, 5, 7):  # some live runs fall on the backfill's hours, and some between
        clock.advance(f"{hours}h")
        before = pulled("precipitation")
    after = pulled("precipitation", "cloud_cover")
    live = slice("2026-09-10 12:00", None)
    pd.testing.assert_series_equal(after["precipitation"][live], before["precipitation"][live])
    assert after["cloud_cover"].index.unique("run").size > 10
