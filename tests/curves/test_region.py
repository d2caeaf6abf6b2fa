import numpy as np

from fdcore.curves.arh import Autoregression
from fdcore.curves.region import depth_region
from tests.curves.synthetic_pairs import GRID, linear_pairs


def test_the_region_holds_the_next_curve_about_as_often_as_it_says():
    pairs, future = linear_pairs(1000), linear_pairs(200, seed=1)
    fitted = Autoregression.fit(*pairs)
    held = [
        depth_region(fitted.bootstrap(curve, *pairs, replicates=500, seed=seed)).holds(successor)
        for seed, (curve, successor) in enumerate(zip(*future, strict=True))
    ]
    assert 0.87 < np.mean(held) < 0.98


def test_the_region_is_the_envelope_of_the_deepest():
    region = depth_region(np.arange(100.0)[:, None] + GRID, level=0.89)
    np.testing.assert_allclose(region, np.array([[49], [5], [93]]) + GRID)


def test_a_curve_drawn_again_and_again_is_the_median():
    replicates = np.array([-2, -1, *[0] * 16, 1, 2])[:, None] + GRID
    np.testing.assert_allclose(depth_region(replicates).median, GRID)
