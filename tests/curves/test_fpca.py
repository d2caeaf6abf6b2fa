import numpy as np
import pytest
from skfda.exploratory.stats import geometric_median

from fdcore.curves.fpca import Fpca, robust_fpca, spatial_median

SHAPES = np.sin(np.outer([1, 2, 5], np.arange(48)) * np.pi / 24) / np.sqrt(24)


def sample(count=100):
    rng = np.random.default_rng(0)
    return rng.normal(size=(count, 2)) * [5, 2] @ SHAPES[:2] + rng.normal(0, 0.1, (count, 48))


def test_odd_curves_turn_the_plain_components_but_not_the_robust_ones():
    curves = sample()
    curves[:8] += 40 * SHAPES[2]
    fpca, errors, cutoff = robust_fpca(curves)
    assert abs(Fpca.fit(curves).components[0] @ SHAPES[2]) > 0.9
    np.testing.assert_allclose(np.abs(fpca.components @ SHAPES.T), np.eye(2, 3), atol=0.1)
    assert (errors[:8] > cutoff).all()


def test_the_published_cut_off_is_there_by_its_unit_and_ours_needs_none():
    _, errors, cutoff = robust_fpca(sample(), tolerance=3, unit=1)
    assert cutoff == pytest.approx(np.median(errors) + 3 * np.sqrt(np.median(errors)))
    assert robust_fpca(1e3 * sample()).cutoff == pytest.approx(1e6 * robust_fpca(sample()).cutoff)


def test_the_spatial_median_agrees_with_scikit_fda():
    np.testing.assert_allclose(spatial_median(sample()), geometric_median(sample()), atol=1e-6)


def test_components_and_scores_survive_gaps():
    curves = sample()
    gappy = np.where(np.random.default_rng(1).random(curves.shape) < 0.1, np.nan, curves)
    whole, fpca = Fpca.fit(curves, 2), Fpca.fit(gappy, 2)
    np.testing.assert_allclose(fpca.variances, whole.variances, rtol=0.03)
    np.testing.assert_allclose(abs(fpca.scores(gappy)), abs(whole.scores(curves)), atol=0.4)
