import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import make_smoothing_spline
from scipy.stats import norm
from skfda import FDataGrid
from skfda.misc.hat_matrix import LocalLinearRegressionHatMatrix, NadarayaWatsonHatMatrix
from skfda.misc.operators import LinearDifferentialOperator
from skfda.misc.regularization import L2Regularization
from skfda.preprocessing.smoothing import BasisSmoother, KernelSmoother
from skfda.representation.basis import BSplineBasis

from fdcore.curves.bases import BSpline, Fourier, Polynomial, Wavelet
from fdcore.curves.constrained import smooth_monotone, smooth_positive
from fdcore.curves.local_smoothing import gasser_muller, kernel_smooth, local_basis, nadaraya_watson
from fdcore.curves.smoothing import choose_basis, smooth
from fdcore.errors import InputError, TooLittleData

RNG = np.random.default_rng(0)
DOMAIN = (0.0, 6.0)
TIMES = np.concatenate([[0], np.sort(RNG.uniform(0, 6, 58)), [6]])
TRUTH = np.sin(np.pi * TIMES / 3) + np.cos(2 * np.pi * TIMES / 3)
CURVES = TRUTH + RNG.normal(0, 0.3, (20, len(TIMES)))
SAMPLE = FDataGrid(CURVES, TIMES)
LINEAR = local_basis(Polynomial(DOMAIN, 2))


def error(fitted):
    return np.sqrt(np.mean((fitted - TRUTH) ** 2))


@pytest.mark.parametrize("penalty", [0, 0.05])
def test_least_squares_and_its_gcv_agree_with_scikit_fda(penalty):
    theirs = BasisSmoother(
        BSplineBasis(DOMAIN, 10),
        regularization=L2Regularization(LinearDifferentialOperator(2)),
        smoothing_parameter=penalty,
    ).fit(SAMPLE)
    ours = smooth(TIMES, CURVES, BSpline(DOMAIN, 10), penalty=penalty)
    np.testing.assert_allclose(ours(TIMES), theirs.transform(SAMPLE).data_matrix[..., 0], atol=1e-8)
    # Their own score also divides each residual by its leverage, so take only their hat matrix.
    hat = theirs.hat_matrix()
    squares = np.mean((CURVES - CURVES @ hat.T) ** 2)
    assert ours.gcv == pytest.approx(squares / (1 - hat.diagonal().mean()) ** 2)


def test_a_knot_at_each_reading_gives_the_weighted_smoothing_spline():
    times, weights = np.linspace(*DOMAIN, 20), np.linspace(0.2, 3, 20)
    expected = make_smoothing_spline(times, CURVES[0, :20], weights, lam=0.1)
    ours = smooth(times, CURVES[0, :20], BSpline(DOMAIN, 22), weights=weights, penalty=0.1)
    np.testing.assert_allclose(ours(TIMES)[0], expected(TIMES), atol=1e-8)
    np.testing.assert_allclose(ours(TIMES, derivative=1)[0], expected(TIMES, 1), atol=1e-7)


def test_gcv_finds_a_penalty_near_the_best_there_is():
    basis = BSpline(DOMAIN, 25)
    best = min(
        error(smooth(TIMES, CURVES, basis, penalty=p)(TIMES)) for p in np.logspace(-5, 2, 30)
    )
    assert error(smooth(TIMES, CURVES, basis, penalty="gcv")(TIMES)) < 1.05 * best


@pytest.mark.parametrize("by", ["gcv", "elbow"])
def test_the_true_size_of_a_basis_is_found(by):
    candidates = [Fourier(DOMAIN, size) for size in (*range(1, 22, 2), 99)]
    assert choose_basis(TIMES, CURVES, candidates, by).size == 5


def test_haar_wavelets_give_the_means_of_equal_stretches():
    times, values = np.arange(32) + 0.5, CURVES[0, :32]
    fitted = smooth(times, values, Wavelet((0, 32), 4, moments=1))(times)[0]
    np.testing.assert_allclose(fitted, values.reshape(4, 8).mean(axis=1).repeat(8))


@pytest.mark.parametrize(
    ("smoother", "matrix"),
    [(nadaraya_watson, NadarayaWatsonHatMatrix), (LINEAR, LocalLinearRegressionHatMatrix)],
)
def test_kernel_smoothers_agree_with_scikit_fda(smoother, matrix):
    expected = KernelSmoother(matrix(bandwidth=0.3)).fit_transform(SAMPLE).data_matrix[..., 0]
    np.testing.assert_allclose(kernel_smooth(TIMES, CURVES, TIMES, smoother, 0.3), expected, 1e-6)


def test_gasser_muller_convolves_the_nearest_reading_with_the_kernel():
    times, values = np.array([0, 1, 1.2, 4]), np.array([3, -1, 2, 5])

    def weighted(u):
        return values[np.abs(times - u).argmin()] * norm.pdf(u, 1.5, 0.8)

    expected = quad(weighted, -10, 14, points=[0.5, 1.1, 2.6])[0]
    assert kernel_smooth(times, values, [1.5], gasser_muller, 0.8)[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize("smoother", [nadaraya_watson, gasser_muller, LINEAR])
def test_a_cross_validated_bandwidth_is_near_the_best_there_is(smoother):
    widths = np.geomspace(0.03, 1, 12)
    best = min(error(kernel_smooth(TIMES, CURVES, TIMES, smoother, h)) for h in widths)
    assert error(kernel_smooth(TIMES, CURVES, TIMES, smoother)) < 1.1 * best


def test_a_positive_curve_is_recovered_exactly_and_stays_positive_under_noise():
    basis = Fourier(DOMAIN, 5)
    exact = 1e6 * np.exp(TRUTH)
    np.testing.assert_allclose(smooth_positive(TIMES, exact, basis, TIMES)[0], exact, rtol=1e-5)
    noisy = np.exp(2 * TRUTH) + CURVES[:3] - TRUTH
    fitted = smooth_positive(TIMES, noisy, BSpline(DOMAIN, 12), TIMES, penalty=1e-3)
    assert noisy.min() < 0 < fitted.min()
    assert np.std(fitted - np.exp(2 * TRUTH)) < 0.2


@pytest.mark.parametrize("sign", [1, -1])
def test_a_monotone_curve_is_recovered_exactly_and_never_turns_under_noise(sign):
    exact = 5 + sign * np.exp(-0.7 * TIMES)  # W is a straight line
    fitted = smooth_monotone(TIMES, exact, Polynomial(DOMAIN, 2), TIMES)[0]
    np.testing.assert_allclose(fitted, exact, atol=1e-4)
    step = sign * 2 * np.tanh(2 * (TIMES - 3))
    fitted = smooth_monotone(TIMES, step + CURVES[:3] - TRUTH, BSpline(DOMAIN, 7), TIMES, 1e-3)
    assert (sign * np.diff(fitted) >= 0).all()
    assert np.std(fitted - step) < 0.15


@pytest.mark.parametrize(
    "fit",
    [
        lambda t, y: smooth(t, y, BSpline(DOMAIN, 8), penalty=0.01)(TIMES),
        lambda t, y: kernel_smooth(t, y, TIMES, gasser_muller, 0.3),
        lambda t, y: kernel_smooth(t, y, TIMES, LINEAR, 0.3),
        lambda t, y: smooth_positive(t, y + 3, BSpline(DOMAIN, 6), TIMES),
        lambda t, y: smooth_monotone(t, y + 3 * t, BSpline(DOMAIN, 4), TIMES, 0.1),
    ],
)
def test_a_curve_with_gaps_and_times_of_its_own_is_smoothed_as_if_alone(fit):
    rng = np.random.default_rng(1)
    order = np.array([rng.permutation(len(TIMES)) for _ in range(3)])
    times, values = TIMES[order], np.take_along_axis(CURVES[:3], order, axis=1)
    values[rng.random(values.shape) < 0.3] = np.nan
    for own, curve, together in zip(times, values, fit(times, values), strict=True):
        read = np.flatnonzero(np.isfinite(curve))
        read = read[np.argsort(own[read])]
        np.testing.assert_allclose(together, fit(own[read], curve[read])[0], atol=1e-8)


def test_a_gap_too_long_for_the_basis_is_refused_unless_there_is_a_penalty():
    gappy = np.where(np.abs(TIMES - 3) < 1.5, np.nan, 2 * TIMES)
    with pytest.raises(TooLittleData, match="add a penalty"):
        smooth(TIMES, gappy, BSpline(DOMAIN, 20))
    np.testing.assert_allclose(smooth(TIMES, gappy, BSpline(DOMAIN, 20), penalty=1)([3]), 6)
    with pytest.raises(InputError, match="one entry per point"):
        smooth(TIMES[1:], gappy, BSpline(DOMAIN, 5))
