import numpy as np
import pytest
from statsmodels.regression.quantile_regression import QuantReg

from fdcore.numerics.regression import least_absolute, pooled_ridge


def test_pooling_runs_from_each_stations_own_fit_to_the_networks():
    rng = np.random.default_rng(0)
    terms, values = rng.normal(size=(3, 80, 2)), rng.normal(size=(3, 80))
    own = [np.linalg.lstsq(x, y)[0] for x, y in zip(terms, values, strict=True)]
    network = np.linalg.lstsq(terms.reshape(-1, 2), values.ravel())[0]
    np.testing.assert_allclose(pooled_ridge(terms, values, np.ones((3, 80)), 0, 0), own, atol=1e-5)
    pooled = pooled_ridge(terms, values, np.ones((3, 80)), 1e6, 0)
    np.testing.assert_allclose(pooled, [network] * 3, atol=1e-5)


@pytest.mark.parametrize("soften", [np.hypot, np.maximum])
def test_reweighting_finds_statsmodels_median_regression(soften):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(400), rng.normal(size=400)])
    y = x @ [1, 2] + rng.exponential(3, 400)

    def solve(weights):
        return np.linalg.solve(x.T * weights @ x, x.T * weights @ y)

    found = least_absolute(solve, lambda b: y - x @ b, 1, np.zeros(2), 200, lambda _: 1e-4, soften)
    np.testing.assert_allclose(found, QuantReg(y, x).fit().params, atol=0.01)
