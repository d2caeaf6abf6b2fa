import numpy as np

from fdcore.curves.pairs import SHAPES, historical_matrix, shapes_of
from tests.curves.synthetic_pairs import GRID


def test_the_historical_matrix_keeps_old_episodes_and_the_newest_calm():
    successors = np.zeros((1000, 6))
    successors[:30], successors[30:35] = 50 * GRID, -50 * GRID
    kept = historical_matrix(successors, size=100)
    assert kept.tolist() == [*range(10, 35), *range(980, 1000)]


def test_a_long_noisy_curve_is_told_by_its_outline():
    hill = np.sin(np.linspace(0, np.pi, 288)) + np.random.default_rng(0).normal(0, 0.1, 288)
    assert SHAPES[shapes_of(hill, tolerance=0.2)[0]] == "turning"
