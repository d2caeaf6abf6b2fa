import numpy as np
import pytest

from fdcore.spatial.reach import out_of_reach


@pytest.mark.parametrize(("degrees", "reach", "far"), [(0.1, 250, [3, 4]), (9, 1000, [4])])
def test_a_network_reaches_as_far_as_it_is_wide_and_at_least_across_its_region(degrees, reach, far):
    lon = np.array([-degrees, 0, 1, 5, 60, np.nan])  # a degree of the equator is 111 km
    beyond, km = out_of_reach(np.zeros(6), lon, np.arange(6) < 2)
    assert np.flatnonzero(beyond).tolist() == far and km == pytest.approx(reach, rel=0.01)
