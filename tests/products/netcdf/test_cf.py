import numpy as np
import pytest
import xarray as xr
from compliance_checker.suite import CheckSuite

from fdcore.products.netcdf.cf import as_time_series, write_netcdf
from tests.products.runs import cf_complaints
from tests.synthetic import as_readings


@pytest.mark.parametrize("file", ["stations.nc", "grid.nc"])
def test_several_variables_and_indices_follow_cf_and_acdd(latest, file):
    assert cf_complaints(latest / file) == []
    suite = CheckSuite()
    with suite.load_dataset(str(latest / file)) as dataset:
        results, crashes = suite.run_all(dataset, ["acdd:1.3"], skip_checks=[])["acdd:1.3"]
        assert (dataset.license, dataset.acknowledgement) == ("CC-BY-4.0", "Ayuntamiento & co")
        assert dataset.time_coverage_end == "2024-01-21T06:00:00Z"
        assert dataset.geospatial_lat_min <= 40.3 and 40.5 <= dataset.geospatial_lat_max < 40.7
    wanted = [r for r in results if r.weight == 3]  # what ACDD recommends highly
    missing = {message for result in wanted for message in result.msgs}
    # CF has no standard name for a quantile, a chance or an index.
    assert len(wanted) > 10 and not crashes and missing <= {"standard_name"}


def test_the_extent_of_a_network_across_180_degrees_is_the_short_way_round(tmp_path):
    readings = as_readings(np.ones((2, 3))).assign_coords(lon=("station", [179.0, -178, np.nan]))
    write_netcdf(as_time_series(readings), tmp_path / "a.nc")
    about = xr.load_dataset(tmp_path / "a.nc").attrs
    assert (about["geospatial_lon_min"], about["geospatial_lon_max"]) == (179, -178)
