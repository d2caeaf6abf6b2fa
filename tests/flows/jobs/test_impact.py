import numpy as np
import pytest
import xarray as xr

from fdflows.cli import main
from tests.flows.towns import write_town
from tests.synthetic import city

COVARIATES = '[variables.no2]\nrole = "covariate"\n[variables.wind]\nrole = "covariate"'


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """Both pollutants fall to a fifth from 1 March."""
    readings = city(days=74, stations=2)
    readings["pm25"][60 * 24 :] *= 0.2
    readings["no2"] = readings["pm25"] * 2
    readings["wind"] = city(days=74, stations=2, seed=1)["pm25"].drop_vars(["lat", "lon"])
    return write_town(tmp_path_factory.mktemp("impact"), readings, COVARIATES)


def impact(config, start, end, *options):
    output = str(config.with_name("impact.nc"))
    return main(["impact", str(config), "--start", start, "--end", end, "-o", output, *options])


def test_the_file_holds_the_change_and_another_pollutant_does_not_explain_it_away(config, capsys):
    assert impact(config, "2024-03-01T00:00Z", "2024-03-15T00:00Z") == 0
    assert "clearly fell at 2" in capsys.readouterr().out
    result = xr.load_dataset(config.with_name("impact.nc"))
    assert result["station_id"].values.tolist() == ["S0", "S1"]
    observed, expected = result["pm25_observed"], result["pm25_expected"]
    assert observed.dims == expected.dims == ("station", "time")
    assert expected.attrs["covariates"] == "wind"
    ratio = observed.mean("time") / expected.where(observed.notnull()).mean("time")
    np.testing.assert_allclose(result["pm25_change"], 100 * (ratio - 1), rtol=1e-4)
    assert ((result["pm25_change_lower"] < -80) & (result["pm25_change_upper"] > -80)).all()
    assert config.with_name("impact.html").read_text().count("<img") == 3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["2023-12-01", "2024-01-10"], "needs 21 days"),
        (["2024-01-10", "2024-01-20"], "needs 21 days"),
        (["2025-01-01", "2025-02-01"], "no readings in that period"),
        (["2024-03-01", "2024-03-01"], "must be after"),
        (["2024-03-01", "2024-03-09", "--covariates", "wnd"], "did you mean 'wind'"),
    ],
)
def test_bad_input_says_what_is_needed(config, capsys, arguments, words):
    assert impact(config, *arguments) == 2
    assert words in capsys.readouterr().err
