"""Derived stations, from the archive through ``fill_gaps``."""

import numpy as np
import pytest
import xarray as xr

from fdcore.impute import fill_gaps
from fdcore.settings import load_network
from tests.readings.archive.site import Site, rows

SETTINGS = """
[variables.pm25]
[variables.heat]
role = "covariate"
[derived]
zone = { A = 2, B = -1 }
city = { zone = 1, C = 1 }
"""


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("derived"), SETTINGS)
    a, b, c = [10, np.nan, 14, 15, 16], [5, 1, np.nan, 7, 8], [1, 2, 3, np.nan, 9]
    tables = (rows(name, "2024-05-01", v) for name, v in zip("ABC", (a, b, c), strict=True))
    site.write("a", *(table.assign(heat=[20, 21, np.nan, 23, 24]) for table in tables))
    site.pull()
    return site.load(), load_network(site.config)


def test_a_sum_and_a_sum_of_sums_add_up_their_filled_parts(loaded):
    readings, network = loaded
    result = fill_gaps(readings, network.target("pm25"), "linear")
    a, b, zone, city = (result.sel(station=name) for name in ("A", "B", "zone", "city"))
    np.testing.assert_allclose(zone["pm25"], [15, 2 * 12 - 1, 2 * 14 - 4, 23, 24])
    np.testing.assert_allclose(city["pm25"] - zone["pm25"], [1, 2, 3, 6, 9])
    np.testing.assert_allclose(zone["pm25_sd"], np.hypot(2 * a["pm25_sd"], b["pm25_sd"]))
    assert city["pm25_filled"].values.tolist() == [False, True, True, True, False]
    assert result.attrs["notes"] == []


def test_a_sum_does_not_inform_its_parts(loaded):
    readings, network = loaded
    whole, parts = (
        fill_gaps(given, network.target("pm25"), "knn").sel(station=list("ABC"))
        for given in (readings, readings.drop_sel(station=["zone", "city"]))
    )
    xr.testing.assert_identical(whole, parts)


def test_a_sum_without_all_its_parts_is_filled_like_any_station(loaded):
    readings, network = loaded
    result = fill_gaps(readings.sel(station=["A", "zone"]), network.target("pm25"), "linear")
    np.testing.assert_allclose(result["pm25"][:, 1], [15, 15 + 8 / 3, 15 + 16 / 3, 23, 24])


def test_a_sum_with_an_empty_part_stays_empty_and_is_named(loaded):
    readings, network = loaded
    readings = readings.copy(deep=True)
    readings["pm25"].loc[:, ["C", "city"]] = np.nan
    result = fill_gaps(readings, network.target("pm25"), "linear")
    assert result["pm25"].sel(station="city").isnull().all()
    assert [note.stations for note in result.attrs["notes"]] == [("C", "city")]


def test_a_covariate_is_not_summed(loaded):
    readings, network = loaded
    np.testing.assert_allclose(fill_gaps(readings, network.target("heat"), "linear")["heat"][2], 22)


def test_the_sums_and_the_notes_survive_netcdf(loaded, tmp_path):
    readings, network = loaded
    readings.to_netcdf(tmp_path / "readings.nc")
    result = fill_gaps(xr.load_dataset(tmp_path / "readings.nc"), network.target("pm25"))
    result.to_netcdf(tmp_path / "filled.nc")
    stored = xr.load_dataset(tmp_path / "filled.nc")
    assert stored["pm25"].sel(station="zone")[1] == pytest.approx(23)
    assert list(stored.attrs["notes"]) == result.attrs["notes"]
