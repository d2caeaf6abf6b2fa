"""Real models' files, against ecCodes' own search for the nearest point, and against xarray."""

import eccodes
import numpy as np
import pytest
import xarray as xr

from fdcore.errors import InputError
from fdcore.guidance.grids import Garbled, is_gridded
from tests.guidance.grids.files import HOUR, loaded

WAVES = "gfswave.t18z.atlocn.0p16.f001.grib2"
SWELLS = " ".join(f"shts_{n}" for n in "123") + " mpww mpts_1 mpts_2 mpts_3 wvdir"
GRIBS = {
    WAVES: ("2023-08-23T18", 1, (15.1, -55.05), f"ws wdir u v swh perpw dirpw shww {SWELLS}"),
    "aqm.t12z.ave_1hr_o3-HI-mercator.grib2": ("2024-05-16T12", 1, (21.31, -157.86), "ozcon"),
    "ecmwf-ifs-oper-tcc.grib2": ("2026-03-10T00", 0, (4.6, -74.1), "tcc"),
    "cfrzr_and_cprat.grib": ("2023-05-10T18", 5, (4.6, -74.1), "cpr cpr_avg cfrzr cfrzr_avg"),
    "step_60m.grib": ("2024-01-15T00", 0, (45.6, 9.4), "2t"),
}


@pytest.fixture
def folder(shared):
    return shared / "data/guidance/grids"


@pytest.mark.parametrize("name", GRIBS)
def test_a_station_on_a_cell_has_the_value_that_eccodes_finds(folder, name):
    run, lead, place, variables = GRIBS[name]
    found = {}
    with (folder / name).open("rb") as file:
        for variable in variables.split():
            handle = eccodes.codes_grib_new_from_file(file)
            [found[variable]] = eccodes.codes_grib_find_nearest(handle, *place)
            eccodes.codes_release(handle)
    cell = found[variable]
    runs = loaded(folder / name, places={"cell": (cell.lat, cell.lon)})
    assert (runs["run"].values[0], runs["lead"].values[0]) == (np.datetime64(run), lead * HOUR)
    valid = {variable: nearest for variable, nearest in found.items() if nearest.value != 9999}
    assert len(valid) > len(found) / 2
    for variable, nearest in valid.items():
        assert runs[variable].values[0, 0, 0] == pytest.approx(nearest.value, rel=1e-4), variable


@pytest.mark.parametrize("name", ["gfs_0p25_2019071500.nc", "hrrr_hourly_2019051500.nc"])
def test_wgrib2s_netcdf_agrees_with_xarray(folder, name):
    with xr.open_dataset(folder / name) as file:
        between = {"y": 955e3, "x": 1477e3} if "hrrr" in name else {}
        point = file.interp(between or {"latitude": 32.06, "longitude": -110.6})
    runs = loaded(folder / name, places={"S": (point.latitude.item(), point.longitude.item())})
    assert runs["run"].values[0] == np.datetime64(f"2019-{name[-9:-7]}-15")
    np.testing.assert_array_equal(runs["run"].values + runs["lead"].values, point["time"])
    for variable, values in point.items():  # coordinates in float32 move the place by a metre
        np.testing.assert_allclose(runs[variable][0, :, 0], values, atol=np.nanstd(values) / 300)
    assert [runs[v].units for v in ("dswrf", "tcdc", "si10")] == ["W m-2", "%", "m s-1"]


def test_a_pier_has_the_seas_waves_and_a_town_inland_is_named(folder):
    places = {"pier": (36.18, -75.78), "Atlanta": (33.75, -84.39)}
    runs = loaded(folder / WAVES, places=places, variables=["swh"])
    assert list(runs) == ["swh"]
    assert 0.1 < runs["swh"][0, 0, 0] < 3 and np.isnan(runs["swh"][0, 0, 1])
    assert [(note.code, note.stations) for note in runs.notes] == [("run_masked", ("Atlanta",))]


def test_every_file_cut_short_is_garbled_and_every_region_refuses_sydney(folder, tmp_path):
    paths = [path for path in folder.iterdir() if is_gridded(path)]
    assert len(paths) == 7
    for path in paths:
        (cut := tmp_path / path.name).write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
        with pytest.raises(Garbled):
            loaded(cut)
        if not path.name.startswith(("ecmwf", "cfrzr")):
            with pytest.raises(InputError, match=r"Sydney .* is outside the grid"):
                loaded(path, places={"Sydney": (-33.9, 151.2)})
