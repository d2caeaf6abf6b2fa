import json

import pytest

from fdcore.workdir.runs import read_record
from fdflows.cli import main
from fdflows.cli.demo_files import write_demo
from tests.flows.towns import contents


def test_the_demo_publishes_everything_and_says_that_it_is_simulated(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", "--direct"]) == 0
    latest = tmp_path / "fdcast-demo/demo/latest"
    record = read_record(latest)
    assert "SIMULATED" in capsys.readouterr().out and record["simulated"]
    assert set(record["products"].values()) == {"written"}
    assert record["read"]["sources"][-1]["new"] == 75  # runs of the simulated model
    stations = record["variables"]["pm25"]["stations"]
    assert stations.pop("School")["basis"] == "neighbours"
    assert not any(station["models_missing"] for station in stations.values())
    alerts = json.loads((latest / "alerts.json").read_text("utf-8"))
    assert 0 < sum(alert["kind"] == "threshold" for alert in alerts) < len(stations)
    assert "Simulated data." in (latest / "report.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["network.toml", "stations.csv", "demo"])
def test_a_users_own_file_is_never_overwritten(name, tmp_path, capsys):
    (tmp_path / name).write_text("mine")
    assert main(["demo", str(tmp_path)]) == 2
    assert f"{name} exists and is not the demo's" in capsys.readouterr().err
    assert contents(tmp_path) == {tmp_path / name: b"mine"}


def test_a_second_demo_keeps_edits_and_restores_what_is_missing(tmp_path):
    config = write_demo(tmp_path)
    config.write_text(config.read_text().replace("24h", "12h"))
    before = contents(tmp_path)
    (tmp_path / "simulated-readings.csv").unlink()
    write_demo(tmp_path)
    assert contents(tmp_path) == before
