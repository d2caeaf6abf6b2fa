import json

import pytest

from fdcore.models import pretrained
from fdflows.cli import main
from fdflows.jobs.common import Workspace
from fdflows.jobs.forecast import run_forecast, run_refit
from tests.flows.towns import write_town
from tests.models.conftest import FakeChronos


@pytest.fixture
def town(tmp_path, monkeypatch):
    monkeypatch.delenv(pretrained.FOLDER_VARIABLE, raising=False)
    return write_town(tmp_path, models='models = ["persistence", "pretrained"]')


def weights(folder):
    return json.loads((folder / "run.json").read_text("utf-8"))["variables"]["pm25"]["weights"]


def test_a_missing_extra_stops_a_person_and_costs_the_service_only_that_model(
    town, monkeypatch, capsys
):
    monkeypatch.setattr(pretrained, "find_spec", lambda name: None)
    assert main(["run", str(town), "--direct"]) == 2
    assert 'pip install "fdcast[pretrained]"' in capsys.readouterr().err
    published = run_forecast(Workspace.open(town, None, unattended=True))
    assert list(weights(published.folder)) == ["persistence"]
    assert any("fdcast[pretrained]" in warning for warning in published.warnings)


def test_a_run_makes_one_forecast_and_a_refit_none_and_the_weights_learn(town, monkeypatch):
    chronos, workspace = FakeChronos(), Workspace.open(town, None)
    monkeypatch.setattr(pretrained, "find_spec", lambda name: True)
    monkeypatch.setattr(pretrained, "_pipeline", lambda: chronos)
    first = run_forecast(workspace, workspace.utc("2024-01-20 12:00"))
    run_refit(workspace, workspace.utc("2024-01-20 13:00"))
    second = run_forecast(workspace, workspace.utc("2024-01-20 20:00"))
    assert len(chronos.tasks) == 2
    before, after = (set(weights(run.folder)["pretrained"]) for run in (first, second))
    assert len(before) == 1 < len(after)  # the prior is the same at every lead
