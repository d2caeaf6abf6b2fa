import numpy as np
import pytest
from pykrige import OrdinaryKriging
from scipy.spatial.distance import cdist

from fdcore.numerics.sphere import flattened, points_of, width_of
from fdcore.spatial.idw import idw
from fdcore.spatial.kriging import error_variance, kriging, leave_one_out
from fdcore.spatial.psplines import best_penalty, psplines
from fdcore.spatial.variogram import Variogram

VARIOGRAM = Variogram(0.1, np.array([1.0]), np.array([10.0]))
SAME_IN_PYKRIGE = {"psill": 1.0, "range": 30.0, "nugget": 0.1}  # its range is three of ours


def scattered(count, seed=0):
    lat, lon = np.random.default_rng(seed).uniform(-0.2, 0.2, (2, count))
    return points_of(40 + lat, lon)


@pytest.mark.parametrize(("count", "options"), [(15, {}), (200, {"n_closest_points": 24})])
def test_kriging_agrees_with_pykrige_over_all_stations_and_over_the_nearest(count, options):
    rng = np.random.default_rng(0)
    stations, places = rng.uniform(0, 40, (count, 2)), rng.uniform(-5, 45, (50, 2))
    values = rng.normal(size=count)
    peer = OrdinaryKriging(*stations.T, values, "exponential", SAME_IN_PYKRIGE)
    expected, expected_variance = peer.execute("points", *places.T, backend="loop", **options)
    weights, variance = kriging(stations, places, VARIOGRAM)
    np.testing.assert_allclose(weights @ values, expected, atol=1e-7)
    np.testing.assert_allclose(variance, expected_variance, atol=1e-7)


def test_a_large_network_keeps_only_a_few_weights_for_each_place():
    weights, _ = kriging(scattered(1000), scattered(100, seed=1), VARIOGRAM)
    assert weights.nnz == 100 * 24


@pytest.mark.parametrize("count", [10, 200])
def test_leaving_all_out_at_once_equals_leaving_one_out(count):
    stations, values = scattered(count), np.random.default_rng(1).normal(size=count)
    weights, variance = leave_one_out(stations, VARIOGRAM)
    one, one_variance = kriging(stations[1:], stations[:1], VARIOGRAM)
    assert (weights @ values)[0] == pytest.approx((one @ values[1:])[0])
    assert variance[0] == pytest.approx(one_variance[0])


def test_no_other_weights_have_a_smaller_error_variance_than_krigings():
    stations, places = scattered(12), scattered(40, seed=1)
    weights, variance = kriging(stations, places, VARIOGRAM)
    np.testing.assert_allclose(error_variance(weights, stations, places, VARIOGRAM), variance)
    for other in (idw(stations, places), psplines(stations, places, 1.0)):
        np.testing.assert_allclose(other.sum(axis=1), 1)
        assert (error_variance(other, stations, places, VARIOGRAM) > variance).all()


def test_inverse_distance_weights_fall_with_the_square():
    np.testing.assert_allclose(idw(np.array([[1.0], [-2.0]]), np.zeros((1, 1))), [[0.8, 0.2]])


def test_psplines_solve_the_penalised_least_squares_problem_written_out_by_hand():
    stations, places, penalty = scattered(12), scattered(20, seed=1), 0.3
    values = np.random.default_rng(2).normal(size=12)

    def basis(points):  # the cubic B-spline's formula, on 8 segments over 1.5 widths
        position = 8 * (flattened(points, stations) / (1.5 * width_of(stations)) + 0.5)
        d = np.abs(position[..., None] - np.arange(-1, 10))
        splines = (np.maximum(2 - d, 0) ** 3 - 4 * np.maximum(1 - d, 0) ** 3) / 6
        return np.einsum("pi,pj->pij", splines[:, 0], splines[:, 1]).reshape(len(points), -1)

    unit = np.eye(121).reshape(11, 11, 121)
    rough = [
        np.sqrt(penalty * weight) * np.diff(unit, order, axis).reshape(-1, 121)
        for axis in (0, 1)
        for order, weight in ((2, 1), (1, 0.01))
    ]
    system = np.vstack([basis(stations), *rough])
    coefficients = np.linalg.lstsq(system, np.pad(values, (0, len(system) - 12)))[0]
    np.testing.assert_allclose(
        psplines(stations, places, penalty) @ values, basis(places) @ coefficients, atol=1e-8
    )


def test_the_penalty_is_light_for_a_smooth_surface_and_heavy_for_noise():
    stations = scattered(40)
    hill = np.cos(flattened(stations, stations) / 10).sum(axis=1)
    assert best_penalty(stations, hill[None]) < 0.1
    assert best_penalty(stations, np.random.default_rng(0).normal(size=(50, 40))) > 100


def test_the_variogram_of_a_simulated_field_is_recovered_through_gaps():
    stations, rng = scattered(40), np.random.default_rng(0)
    root = np.linalg.cholesky(2 * np.exp(-cdist(stations, stations) / 10))
    series = rng.normal(size=(2000, 40)) @ root.T
    series[rng.random(series.shape) < 0.2] = np.nan
    distances = np.array([3, 10, 30])
    fitted = Variogram.of_series(stations, series)(distances)
    np.testing.assert_allclose(fitted, -2 * np.expm1(-distances / 10), rtol=0.1)
