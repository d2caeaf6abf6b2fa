from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import nnls

from fdcore.curves.archetypes import archetypes, archetypoids
from tests.curves.odd_curves import ordinary_curves


def least_error(curves, corners):
    """By non-negative least squares, with a heavy row that makes the shares add up to 1."""
    design = np.vstack([corners.T, np.full(len(corners), 1e4)])
    return sum(nnls(design, np.append(curve, 1e4))[1] ** 2 for curve in curves)


@pytest.mark.parametrize("find", [archetypes, archetypoids])
def test_the_corners_of_a_simplex_and_the_shares_are_recovered(find):
    rng = np.random.default_rng(0)
    corners, alphas = rng.normal(size=(3, 24)), np.vstack([rng.dirichlet([1] * 3, 50), np.eye(3)])
    found = find(alphas @ corners, 3)
    order = found.alphas[-3:].argmax(axis=1)
    np.testing.assert_allclose(found.archetypes[order], corners, atol=1e-4)
    np.testing.assert_allclose(found.alphas[:, order], alphas, atol=1e-4)


def test_archetypoids_are_the_best_curves_there_are_and_archetypes_better_still():
    curves = ordinary_curves(14, np.random.default_rng(1))
    best = min(least_error(curves, curves[list(rows)]) for rows in combinations(range(14), 3))
    real, mixed = archetypoids(curves, 3), archetypes(curves, 3)
    assert ((curves - real.alphas @ real.archetypes) ** 2).sum() == pytest.approx(best, rel=1e-4)
    assert ((curves - mixed.alphas @ mixed.archetypes) ** 2).sum() < best
    for mixture in (mixed.alphas, mixed.betas):
        assert mixture.min() >= 0
        np.testing.assert_allclose(mixture.sum(axis=1), 1)
