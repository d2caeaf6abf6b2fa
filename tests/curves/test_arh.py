import numpy as np
import pytest
from scipy.signal import lfilter

from fdcore.curves.arh import Autoregression
from fdcore.curves.pairs import cut_pairs
from tests.curves.synthetic_pairs import RHO, linear_pairs


@pytest.mark.parametrize("components", [None, 6])
def test_arh_recovers_its_operator(components):
    fitted = Autoregression.fit(*linear_pairs(20_000), components)
    np.testing.assert_allclose(fitted.operator, RHO, atol=0.05)


def test_arh_on_leading_components_is_principal_component_regression():
    from sklearn.decomposition import PCA
    from sklearn.linear_model import LinearRegression
    from sklearn.pipeline import make_pipeline

    curves, successors = linear_pairs(300)
    expected = make_pipeline(PCA(2), LinearRegression()).fit(curves, successors).predict(curves)
    np.testing.assert_allclose(Autoregression.fit(curves, successors, 2).predict(curves), expected)


def test_arh_keeps_the_newest_point_of_long_curves():
    series = lfilter([1], [1, -0.95], np.random.default_rng(0).normal(size=12_000))
    curves, successors = cut_pairs(series, 96, stride=3)
    fitted = Autoregression.fit(curves[:3000], successors[:3000])
    assert np.std((fitted.predict(curves) - successors)[3100:, 0]) < 1.08


def test_the_arh_bootstrap_has_the_covariance_of_the_shocks():
    pairs = linear_pairs(5000)
    fitted = Autoregression.fit(*pairs)
    replicates = fitted.bootstrap(pairs[0][7], *pairs, replicates=20_000)
    np.testing.assert_allclose(np.cov(replicates.T), 1 + 0.25 * np.eye(6), atol=0.08)
    np.testing.assert_allclose(replicates.mean(axis=0), fitted.predict(pairs[0][7])[0], atol=0.03)
