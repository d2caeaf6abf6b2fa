import numpy as np
import pytest

from fdcore.curves.arh import Autoregression
from fdcore.curves.kernel import KernelRegression
from fdcore.errors import InputError, TooLittleData
from tests.curves.synthetic_pairs import GRID, bent_pairs


@pytest.mark.parametrize("bandwidth", ["local", "global"])
@pytest.mark.parametrize("semimetric", ["l2", "fpca", "derivative"])
def test_the_kernel_learns_what_no_linear_operator_can(semimetric, bandwidth):
    past, (curves, truth) = bent_pairs(500), bent_pairs(200, seed=1, noise=0)
    kernel = KernelRegression.fit(*past, semimetric, bandwidth)
    # A single successor errs by 0.08. The local bandwidth averages few, for the sake of the tails.
    assert np.abs(kernel.predict(curves) - truth).mean() < 0.04
    assert np.abs(Autoregression.fit(*past).predict(curves) - truth).mean() > 0.2


def test_overlapping_pairs_do_not_talk_the_bandwidth_down():
    curves, successors = np.random.default_rng(0).normal(size=(2, 100, 6)).repeat(5, axis=1)
    fooled = KernelRegression.fit(curves, successors)
    honest = KernelRegression.fit(curves, successors, times=np.arange(500), apart=5)
    assert fooled.neighbours < 10 < 100 < honest.neighbours


def test_a_curve_far_from_all_gets_the_successor_of_the_nearest():
    curves, successors = bent_pairs(50)
    kernel = KernelRegression.fit(curves, successors, bandwidth=0.01)
    np.testing.assert_allclose(kernel.predict(1000 * GRID)[0], successors[curves[:, -1].argmax()])


def test_the_kernel_bootstrap_draws_past_successors_around_the_prediction():
    curves, successors = bent_pairs(200)
    kernel = KernelRegression.fit(curves, successors)
    replicates = kernel.bootstrap(GRID, replicates=20_000)
    assert np.isin(replicates[:, 0], successors[:, 0]).all()
    np.testing.assert_allclose(replicates.mean(axis=0), kernel.predict(GRID)[0], atol=0.005)


def test_bad_input_is_told_what_is_wrong():
    curves, successors = bent_pairs(20)
    with pytest.raises(InputError, match="as many successors"):
        KernelRegression.fit(curves, successors[1:])
    with pytest.raises(InputError, match="did you mean 'fpca'"):
        KernelRegression.fit(curves, successors, "pca")
    with pytest.raises(InputError, match=r"\(curve, 6\)"):
        Autoregression.fit(curves, successors).predict(np.ones(5))
    with pytest.raises(TooLittleData):
        Autoregression.fit(curves[:2], successors[:2])
    curves[3, 2] = np.nan
    with pytest.raises(InputError, match="curve 3 has a gap at point 2"):
        Autoregression.fit(curves, successors)
