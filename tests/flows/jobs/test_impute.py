import numpy as np
import pytest
import xarray as xr

from fdcore.impute import FILLERS
from fdflows.cli import main
from tests.flows.towns import write_town
from tests.products.runs import cf_complaints
from tests.synthetic import city


def impute(config, *options):
    output = config.with_name("filled.nc")
    return main(["impute", str(config), "-o", str(output), *options]), output


def test_the_whole_record_is_written_with_its_gaps_filled_and_flagged(tmp_path, capsys):
    readings, truth = city(days=20, stations=3), city(days=20, stations=3, gaps=0)["pm25"].values.T
    status, output = impute(write_town(tmp_path, readings))
    file, gaps = xr.load_dataset(output), np.isnan(readings["pm25"].values.T)
    assert status == 0 and cf_complaints(output) == []
    assert {file[v].dims for v in ("pm25", "pm25_sd", "pm25_filled")} == {("station", "time")}
    assert list(file["station_id"].values) == ["S0", "S1", "S2"]
    np.testing.assert_array_equal(file["time"], readings["time"])
    np.testing.assert_array_equal(file["pm25_filled"], gaps)
    np.testing.assert_array_equal(file["pm25_sd"] > 0, gaps)
    np.testing.assert_allclose(file["pm25"].values[~gaps], truth[~gaps], rtol=1e-6)
    assert np.abs(file["pm25"].values / truth - 1)[gaps].mean() < 0.12
    said = capsys.readouterr().out
    assert f"pm25: {gaps.sum()} of 1,440 values filled" in said and "filled by" in said


def test_a_network_without_places_or_gaps_is_written_too(tmp_path):
    config = write_town(tmp_path, city(days=3, stations=2, gaps=0))
    config.write_text(config.read_text().replace('[stations]\npath = "stations.csv"', ""))
    status, output = impute(config)
    assert status == 0 and cf_complaints(output) == []
    assert not xr.load_dataset(output)["pm25_filled"].any()


def test_a_derived_station_stays_the_sum_of_its_filled_parts(tmp_path):
    config = write_town(tmp_path, more="[derived]\nzone = { S0 = 2, S1 = -1 }")
    file = xr.load_dataset(impute(config, "--method", "arima")[1]).set_xindex("station_id")
    zone, one, other = (file.sel(station_id=name) for name in ("zone", "S0", "S1"))
    np.testing.assert_allclose(zone["pm25"], 2 * one["pm25"] - other["pm25"], atol=1e-4)
    np.testing.assert_allclose(
        zone["pm25_sd"], np.hypot(2 * one["pm25_sd"], other["pm25_sd"]), 1e-5
    )
    np.testing.assert_array_equal(zone["pm25_filled"], one["pm25_filled"] | other["pm25_filled"])


def test_a_variable_with_too_few_readings_costs_only_itself(tmp_path, capsys):
    readings = city(days=20, stations=3)
    readings["no2"] = readings["pm25"].where(readings["time"] <= readings["time"][3])
    status, output = impute(write_town(tmp_path, readings, "[variables.no2]"), "--method", "arima")
    file = xr.load_dataset(output)
    assert status == 0 and np.isfinite(file["pm25"]).all()
    assert "arima cannot fill Nitrogen dioxide" in capsys.readouterr().err
    assert "arima cannot fill Nitrogen dioxide" in file.attrs["notes"]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--method", "misforest"], "did you mean 'missforest'"),
        (["--method", "learned"], "use the linear filler"),
        (["-o", "."], "is a folder"),
    ],
)
def test_bad_input_exits_2_and_writes_no_file(tmp_path, capsys, options, complaint):
    status, output = impute(write_town(tmp_path, city(days=2, gaps=0.2)), *options)
    assert status == 2 and not output.exists()
    assert complaint in capsys.readouterr().err


def test_the_help_names_every_filler(capsys):
    with pytest.raises(SystemExit):
        main(["impute", "--help"])
    said = capsys.readouterr().out
    assert all(name in said for name in FILLERS)
