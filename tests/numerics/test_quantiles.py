import numpy as np
import pytest
from scipy.stats import norm

from fdcore.numerics.quantiles import NORMAL_SCORES, probability_of_crossing, value_at


@pytest.mark.parametrize("level", [-4.0, 9.0, 10.0, 17.0])
def test_chances_from_a_normals_quantiles_are_the_normals(level):
    quantiles = 10 + 3 * NORMAL_SCORES
    assert probability_of_crossing(quantiles, level, False) == pytest.approx(norm.sf(level, 10, 3))
    assert probability_of_crossing(quantiles, level, True) == pytest.approx(norm.cdf(level, 10, 3))
    assert value_at(quantiles, np.array([(level - 10) / 3])) == pytest.approx(level)
