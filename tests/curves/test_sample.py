import numpy as np

from fdcore.curves.sample import smoothed_bootstrap
from tests.curves.odd_curves import ordinary_curves


def test_the_smoothed_bootstrap_adds_its_share_of_the_covariance():
    curves = ordinary_curves(30, np.random.default_rng(4), points=4)
    drawn = smoothed_bootstrap(curves, smoothing=0.5)(100_000)
    np.testing.assert_allclose(np.cov(drawn.T), 1.5 * np.cov(curves.T, bias=True), atol=0.03)
