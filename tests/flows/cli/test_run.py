import shutil

import numpy as np
import pytest
import xarray as xr

from fdcore.workdir.runs import read_record
from fdflows.cli import main
from fdflows.jobs import forecast as stages
from tests.flows.dropping import Town
from tests.flows.towns import contents, python, write_town
from tests.synthetic import city


def run(config, *options):
    return main(["run", str(config), "--direct", *options])


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    """A town with one run, made by a process of its own."""
    config = write_town(tmp_path_factory.mktemp("published"))
    return config, python("-X", "importtime", "-m", "fdflows", "run", config, "--direct")


def test_a_direct_run_never_imports_prefect(published):
    _, done = published
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "xarray" in imported and "prefect" not in imported


def test_the_last_lines_say_what_was_forecast_and_where_it_is(published):
    config, done = published
    assert "pm25 forecast at 3 stations for the 6h after Sun 21 Jan 2024 01:00" in done.stdout
    assert done.stdout.splitlines()[-1] == f"Report: {config.parent / 'town/latest/report.html'}"
    assert "Writing grid.nc" in done.stderr and "Writing" not in done.stdout


@pytest.mark.parametrize(
    ("old", "new", "options", "complaint"),
    [
        ("", "", ["--at", "2024-01-23T02:00"], "to Sun 21 Jan 2024 01:00; choose a time"),
        ("", "", ["--at", "2024-01-01T01:59"], "outside the readings"),
        ("", "", ["--at", "tomorrow"], "is not a time"),
        ("horizon", "horizn", [], "did you mean 'horizon'"),
        ("Europe/Madrid", "Madrid", [], "did you mean 'Europe/Madrid'"),
        ("climatology", "climatolgy", [], "did you mean 'climatology'"),
        ("readings.csv", "lost.csv", [], "lost.csv"),
        ("stations.csv", "lost.csv", [], "lost.csv"),
        ('time = "time"', 'time = "when"', [], "when"),
        ("[variables.pm25]", '[variables.pm25]\nunits = "blorbs"', [], "blorbs"),
        ("[stations]", '[grid]\nboundary = "lost.geojson"\n[stations]', [], "lost.geojson"),
    ],
)
def test_bad_input_exits_2_and_changes_nothing(published, old, new, options, complaint, capsys):
    config, _ = published
    bad = config.with_name("bad.toml")
    bad.write_text(config.read_text().replace(old, new))
    before = contents(config.parent / "town")
    assert run(bad, *options) == 2
    assert complaint in capsys.readouterr().err
    assert contents(config.parent / "town") == before


def test_an_older_run_says_that_latest_is_kept(tmp_path, published, capsys):
    config, workdir = published[0], tmp_path / "elsewhere"
    shutil.copytree(config.parent / "town", workdir, symlinks=True)
    assert run(config, "--workdir", str(workdir), "--at", "2024-01-15T06:20") == 0
    out, err = capsys.readouterr()
    assert "latest/ keeps the run of Sun 21 Jan 2024 01:00" in out
    assert str(workdir / "runs" / "20240115T050000Z") in out
    assert "the issue time is Mon 15 Jan 2024 06:00" in err
    assert read_record(workdir / "latest")["issued"] == "2024-01-21T00:00:00Z"


def test_nonsense_after_the_issue_time_changes_no_forecast(tmp_path):
    """With the preset's own models, a covariate, and gaps that reach across the issue time."""
    readings = city(days=45, stations=4)
    readings["wind"] = city(days=45, stations=4, seed=1)["pm25"].variable
    issue = 40 * 24 - 1
    readings["pm25"].values[issue - 4 : issue + 3, 0] = np.nan
    readings["pm25"].values[: issue + 1, 3] = np.nan  # a station that opens later
    nonsense = readings.copy(deep=True)
    for values in (nonsense["pm25"].values, nonsense["wind"].values):
        future = values[issue + 1 :]
        future[:] = np.random.default_rng(0).choice([-50, 0, 900, 1e6, np.nan], future.shape)
    files = []
    for folder, record in ((tmp_path / "true", readings), (tmp_path / "nonsense", nonsense)):
        config = write_town(folder, record, '[variables.wind]\nrole = "covariate"', models="")
        assert run(config, "--at", "2024-02-10T00:00Z") == 0
        files.append([xr.load_dataset(path) for path in sorted(folder.glob("town/latest/*.nc"))])
    assert len(files[0]) == 4 and np.isfinite(files[0][-1]["pm25_models"][:, :3]).all()
    for true, disturbed in zip(*files, strict=True):
        xr.testing.assert_equal(true, disturbed)


def test_a_variable_or_grid_that_fails_costs_only_itself(tmp_path, monkeypatch, capsys):
    readings = city(days=20, stations=3)
    readings["no2"] = readings["pm25"].where(readings["time"] > np.datetime64("2024-01-20"))
    monkeypatch.setattr(stages, "forecast_grid", lambda *_: 1 / 0)
    assert run(write_town(tmp_path, readings, "[variables.no2]"), "--at", "2024-01-18") == 0
    record, err = read_record(tmp_path / "town/latest"), capsys.readouterr().err
    assert [record["variables"]["no2"][key] for key in ("status", "trust")] == ["failed", "none"]
    assert record["products"]["grid.nc"] == "skipped"
    for loss in ("Nitrogen dioxide is not forecast: ", "PM2.5 has no grid: ZeroDivisionError"):
        assert loss in err and any(warning.startswith(loss) for warning in record["warnings"])
    assert np.isfinite(xr.load_dataset(tmp_path / "town/latest/stations.nc")["pm25"]).all()


def test_without_places_there_is_no_grid_and_all_else_works(tmp_path):
    record = Town(tmp_path).run()
    assert record["products"]["grid.nc"] == "skipped" and record["warnings"] == []
    assert "failed" not in record["products"].values()
