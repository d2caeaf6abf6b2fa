"""What a release promised must hold in every later one."""

import io
import tarfile
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from fdflows.cli import main
from tests.promises.surface import surface

HERE = Path(__file__).parent
releases = pytest.mark.parametrize(
    "release", sorted(HERE.glob("workdirs/*.tar.gz")), ids=lambda path: path.name
)


def listed(name):
    return (HERE / name).read_text("utf-8").splitlines()


def unpacked(release, folder):
    """A network whose input files are long gone, so all that it has is in its workdir."""
    with tarfile.open(release) as packed:
        packed.extractall(folder, filter="data")
    return str(folder / "network.toml")


def names_in(run):
    names = {file.relative_to(run).as_posix() for file in run.rglob("*")}
    for file in run.glob("*.nc"):
        names |= {f"{file.name}:{name}" for name in xr.load_dataset(file).variables}
    return names


def test_no_public_name_command_flag_or_key_is_gone():
    assert set(listed("surface.txt")) - surface() == set()


def test_whatever_is_made_public_is_listed():
    assert surface() - set(listed("surface.txt")) == set()


@releases
def test_a_released_workdir_gives_back_every_reading(release, tmp_path, capsys):
    assert main(["export", unpacked(release, tmp_path), "--raw"]) == 0
    exported = pd.read_csv(io.StringIO(capsys.readouterr().out))
    pd.testing.assert_frame_equal(exported, pd.read_csv(tmp_path / "expected.csv"))


@releases
def test_a_released_workdir_goes_on_forecasting_under_the_same_output_names(release, tmp_path):
    config, latest = unpacked(release, tmp_path), tmp_path / "town" / "latest"
    earlier = latest.resolve()
    hour = "time,station,pm25\n2024-02-05T01:00Z,S0,21.5\n2024-02-05T01:00Z,S1,18.5\n"
    (tmp_path / "drop" / "new.csv").write_text(hour)
    assert main(["run", config, "--direct"]) == 0
    assert latest.resolve().name == "20240205T010000Z"
    assert names_in(earlier) - names_in(latest.resolve()) == set()
    assert not (tmp_path / "town" / "archive" / "set-aside").exists()
    assert main(["watch", config, "-o", str(tmp_path / "events.json")]) == 0
