import numpy as np
import pytest
import xarray as xr

from fdflows.cli import main
from tests.flows.towns import write_town
from tests.synthetic import city


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """From 1 January to 10 May 2024. The last station has only the first week."""
    readings = city(days=130, stations=3).assign_coords(station=["<b>A</b>", "B", "C"])
    readings["pm25"][24 * 7 :, 2] = np.nan
    return write_town(tmp_path_factory.mktemp("profile"), readings)


def test_the_file_has_the_agreed_names_and_a_page_beside_it(config, tmp_path, capsys):
    assert main(["profile", str(config), "--at", "2024-04-15", "-o", str(tmp_path / "p.nc")]) == 0
    out, err = capsys.readouterr()
    assert "the mean day of May 2024" in out and "skipped C: it needs 3 months" in err
    profile = xr.load_dataset(tmp_path / "p.nc")
    assert profile["pm25"].dims == ("station", "hour")
    assert set(profile["pm25_lower"].dims) == {"station", "hour", "level"}
    assert profile["hour"].values.tolist() == list(range(24))
    assert profile["level"].values.tolist() == [0.95, 0.99]
    assert profile["station_id"].values.tolist() == ["<b>A</b>", "B", "C"]
    assert profile["pm25_upper"].attrs["units"] == "ug m-3" and profile.attrs["month"] == "2024-05"
    assert (profile["pm25_lower"] < profile["pm25"])[:2].all() and profile["pm25"][2].isnull().all()
    page = (tmp_path / "p.html").read_text()
    assert page.count("data:image/svg+xml") == 2 and "<b>A</b>" not in page


def test_the_papers_bands_come_by_name_with_a_caution(config, tmp_path):
    assert main(["profile", str(config), "--method", "paper", "-o", str(tmp_path / "p.nc")]) == 0
    assert xr.load_dataset(tmp_path / "p.nc").attrs["month"] == "2024-06"
    assert "bands as published" in (tmp_path / "p.html").read_text()


def test_a_variable_may_be_named_level_and_one_with_too_little_costs_only_itself(tmp_path, capsys):
    readings = city(days=80, stations=1)
    readings["level"] = readings["pm25"].copy()
    readings["pm25"][24 * 20 :] = np.nan
    config = write_town(tmp_path, readings, more="[variables.level]")
    assert main(["profile", str(config), "-o", str(tmp_path / "p.nc")]) == 0
    assert "PM2.5: no station has enough months" in capsys.readouterr().err
    assert "band_level" in xr.load_dataset(tmp_path / "p.nc")["level_lower"].dims


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--at", "2024-02-20"], "needs 3 months with readings on 5 days or more of each"),
        (["--at", "2023-06-01"], "needs 3 months of them before it"),
        (["--at", "2042-06-01"], "outside the readings"),
        (["--at", "June"], "is not a time"),
        (["--method", "papr"], "did you mean 'paper'"),
    ],
)
def test_bad_options_exit_2_and_write_nothing(config, tmp_path, capsys, options, complaint):
    assert main(["profile", str(config), *options, "-o", str(tmp_path / "p.nc")]) == 2
    assert complaint in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
