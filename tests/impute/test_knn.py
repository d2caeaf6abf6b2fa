import numpy as np
import pytest
from sklearn.neighbors import KNeighborsRegressor

from fdcore.impute import knn
from tests.synthetic import as_readings, hourly_target

PLAIN = hourly_target(transform="none", lower=-np.inf)


def test_knn_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 1)) + rng.normal(size=(200, 8)) * np.linspace(0.2, 1, 8)
    values[:20, 0] = np.nan
    mean, size = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    stations = ((values - mean) / size).T
    peer = KNeighborsRegressor(3, weights="distance").fit(stations[1:, 20:], stations[1:, :20])
    expected = mean[0] + size[0] * peer.predict(stations[:1, 20:])[0]
    np.testing.assert_allclose(knn.fill(as_readings(values), PLAIN, k=3)[0][:20, 0], expected, 1e-6)


@pytest.mark.parametrize(("alike", "best", "worst"), [(2, 1, 11), (12, 11, 1)])
def test_cross_validation_finds_how_many_neighbours_help(alike, best, worst):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(600, 12 // alike)).repeat(alike, axis=1)
    truth += rng.normal(0, 0.3, truth.shape)
    gaps = rng.random(truth.shape) < 0.03
    readings = as_readings(np.where(gaps, np.nan, truth))
    chosen, good, bad = (
        (knn.fill(readings, PLAIN, k)[0] - truth)[gaps].std() for k in (None, best, worst)
    )
    # Validation hides more than is missing, so it leans to a few more neighbours than the best.
    assert good < bad and chosen < good + (bad - good) / 3
