"""scikit-fda integrates by Simpson's rule where we sum, so the curves here vanish at both ends."""

import numpy as np
import pytest
from skfda import FDataGrid
from skfda.exploratory.depth import IntegratedDepth
from skfda.misc.hat_matrix import NadarayaWatsonHatMatrix
from skfda.misc.metrics import PairwiseMetric, l2_distance
from skfda.ml import regression
from skfda.preprocessing.dim_reduction import FPCA

from fdcore.curves.depth import fraiman_muniz
from fdcore.curves.fpca import Fpca
from fdcore.curves.kernel import KernelRegression, embedding, squared_distances

GRID = np.arange(101.0)
WAVES = np.sin(np.pi * np.outer([1, 2, 3, 4], GRID) / 100) * np.sin(np.pi * GRID / 100)
CURVES = np.random.default_rng(0).normal(size=(60, 4)) * [4, 3, 2, 1] @ WAVES
SAMPLE = FDataGrid(CURVES, GRID)


def distances(name, curves, **options):
    coordinates = curves @ embedding(name, curves, **options)
    return np.sqrt(squared_distances(coordinates, coordinates))


def test_principal_components_agree():
    ours, theirs = Fpca.fit(CURVES, 3), FPCA(3).fit(SAMPLE)
    np.testing.assert_allclose(ours.variances, theirs.explained_variance_, rtol=1e-4)
    np.testing.assert_allclose(abs(ours.scores(CURVES)), abs(theirs.transform(SAMPLE)), atol=1e-3)


def test_all_components_rebuild_the_curves():
    fpca = Fpca.fit(CURVES)
    np.testing.assert_allclose(
        fpca.mean + fpca.scores(CURVES) @ fpca.components, CURVES, atol=1e-10
    )


@pytest.mark.parametrize("name", ["l2", "fpca"])
def test_distances_agree_even_far_from_zero(name):
    expected = PairwiseMetric(l2_distance)(SAMPLE)
    np.testing.assert_allclose(distances(name, CURVES + 1e7, components=4), expected, atol=1e-3)


def test_the_derivative_semimetric_agrees_and_ignores_the_level():
    expected = PairwiseMetric(l2_distance)(SAMPLE.derivative())
    shifted = CURVES + np.arange(60)[:, None]
    # Theirs takes central differences, which flatten the fastest wave by half a per cent.
    np.testing.assert_allclose(distances("derivative", shifted), expected, rtol=0.01, atol=1e-6)


def test_kernel_regression_agrees():
    response = CURVES[:, 30] ** 2
    theirs = regression.KernelRegression(kernel_estimator=NadarayaWatsonHatMatrix(bandwidth=12))
    expected = theirs.fit(SAMPLE[:50], response[:50]).predict(SAMPLE[50:])
    ours = KernelRegression.fit(CURVES[:50], response[:50, None], "l2", bandwidth=12)
    np.testing.assert_allclose(ours.predict(CURVES[50:])[:, 0], expected, rtol=1e-4)


def test_depths_agree():
    curves = np.random.default_rng(1).normal(size=(80, 1)) + np.pad(CURVES, ((0, 20), (0, 0)))
    expected = IntegratedDepth()(FDataGrid(curves, GRID))
    np.testing.assert_allclose(fraiman_muniz(curves), expected, atol=0.005)  # the ends' weight
