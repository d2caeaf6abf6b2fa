import numpy as np

from fdcore.blend import Blend
from fdcore.blend.weights import combine, excursions, fit_weights
from tests.synthetic import city, hourly_target


def test_independent_errors_get_weights_inverse_to_their_variances():
    sizes = np.array([1.0, 1.2, 2.0])
    errors = np.random.default_rng(0).normal(size=(3, 4000, 1, 4)) * sizes[:, None, None, None]
    weights = fit_weights(errors, np.zeros((4000, 1, 4)), np.ones((4000, 1, 4)), 1e9, seed=0)
    np.testing.assert_allclose(weights[:, 0], sizes**-2 / (sizes**-2).sum(), atol=0.02)


def test_the_others_share_the_weight_of_a_member_that_gave_nothing():
    forecasts = np.array([10, np.nan, 40.0]).reshape(3, 1, 1, 1)
    np.testing.assert_allclose(combine(forecasts, np.array([[0.2], [0.7], [0.1]])), 20)


def test_only_the_member_outside_all_the_others_has_an_excursion():
    forecasts = np.array([[1, 2, 3, 9, np.nan], [-5, 2, 2, 2, 2], [1, 2, 9, np.nan, np.nan]]).T
    expected = [[-1, 0, 0, 6, 0], [-7, 0, 0, 0, 0], [0, 0, 0, 0, 0]]
    np.testing.assert_array_equal(excursions(forecasts).T, expected)


def test_the_best_member_cannot_carry_the_blend_off_when_it_runs_away():
    target = hourly_target(
        horizon=3, models=("persistence", "seasonal_naive", "climatology", "sarh")
    )
    calibration = Blend.fit(city(days=30), target).calibration
    members = np.zeros((4, 1, 3, 4))
    members[calibration.weights[:, 0].argmax()] = 5
    assert combine(members, calibration.weights)[0, 0].min() > 2
    assert calibration.centre(members).max() < 0.3
