import numpy as np
import pytest
from scipy.integrate import quad
from skfda.misc.operators import LinearDifferentialOperator, gram_matrix
from skfda.representation import basis as theirs

from fdcore.curves.bases import (
    BSpline,
    Exponential,
    Fourier,
    Polynomial,
    Power,
    Wavelet,
    daubechies_filter,
)
from fdcore.errors import InputError

DOMAIN = (1.0, 7.0)
TIMES = np.linspace(*DOMAIN, 25)
SHARED = [
    (BSpline(DOMAIN, 9), theirs.BSplineBasis(DOMAIN, 9)),
    (BSpline(DOMAIN, 7, order=5), theirs.BSplineBasis(DOMAIN, 7, order=5)),
    (Fourier(DOMAIN, 7), theirs.FourierBasis(DOMAIN, 7)),
    (Power(DOMAIN, (0, 1, 2, 3)), theirs.MonomialBasis(domain_range=DOMAIN, n_basis=4)),
]


@pytest.mark.parametrize(("ours", "peer"), SHARED)
def test_values_and_penalties_agree_with_scikit_fda(ours, peer):
    np.testing.assert_allclose(ours(TIMES), peer(TIMES)[..., 0].T, atol=1e-12)
    np.testing.assert_allclose(ours.penalty(0), peer.gram_matrix(), atol=1e-9)
    roughness = gram_matrix(LinearDifferentialOperator(2), peer)
    np.testing.assert_allclose(ours.penalty(2), roughness, atol=1e-9)


@pytest.mark.parametrize(
    "basis",
    [
        BSpline(DOMAIN, 8, order=5),
        Fourier(DOMAIN, 5),
        Polynomial(DOMAIN, 5),
        Power(DOMAIN, (-1, 0, 0.5, 1, 2)),
        Exponential(DOMAIN, (0, -0.5, 0.3)),
    ],
)
@pytest.mark.parametrize("order", [1, 2, 3])
def test_each_derivative_is_the_slope_of_the_one_before(basis, order):
    times = TIMES[1:-1] + 0.01
    slopes = (basis(times + 1e-6, order - 1) - basis(times - 1e-6, order - 1)) / 2e-6
    np.testing.assert_allclose(basis(times, order), slopes, atol=1e-6)


def test_polynomials_have_legendres_norms():
    np.testing.assert_allclose(
        Polynomial(DOMAIN, 12).penalty(0), np.diag(6 / (2 * np.arange(12) + 1)), atol=1e-12
    )


def test_the_roughness_of_an_exponential_and_a_root_is_their_integral():
    expected = quad(lambda t: (0.25 * np.exp(0.5 * t)) ** 2, *DOMAIN)[0]
    assert Exponential(DOMAIN, (0.5,)).penalty(2)[0, 0] == pytest.approx(expected)
    assert Power(DOMAIN, (0.5,)).penalty(1)[0, 0] == pytest.approx(np.log(7) / 4)


def test_the_four_tap_filter_is_daubechies_closed_form():
    root = np.sqrt(3)
    expected = np.array([1 + root, 3 + root, 3 - root, 1 - root]) / (4 * np.sqrt(2))
    np.testing.assert_allclose(daubechies_filter(2), expected)


@pytest.mark.parametrize("moments", [1, 2, 4, 10])
def test_wavelets_are_orthonormal(moments):
    np.testing.assert_allclose(Wavelet(DOMAIN, 16, moments).penalty(0), np.eye(16), atol=1e-9)


def test_a_wavelet_is_blind_to_polynomials_below_its_moments():
    times = (np.arange(2**13) + 0.5) / 2**13
    wavelet = Wavelet((0, 1), 32, moments=3)(times)[:, 18]  # one that does not wrap around
    moments = [np.mean(wavelet * times**power) for power in range(4)]
    np.testing.assert_allclose(moments[:3], 0, atol=1e-12)
    assert abs(moments[3]) > 1e-6


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: BSpline((1, 1), 5), "later end"),
        (lambda: BSpline(DOMAIN, 3), "order"),
        (lambda: Fourier(DOMAIN, 4), "odd size"),
        (lambda: Polynomial(DOMAIN, 0), "1 function or more"),
        (lambda: Power((0, 1), (-1,)), "above 0"),
        (lambda: Exponential(DOMAIN, (1, 1)), "all different"),
        (lambda: Wavelet(DOMAIN, 6), "1, 2, 4"),
        (lambda: Wavelet(DOMAIN, 4).penalty(2), "derivatives"),
    ],
)
def test_a_basis_that_cannot_be_is_refused(make, complaint):
    with pytest.raises(InputError, match=complaint):
        make()
