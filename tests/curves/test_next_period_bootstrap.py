import numpy as np

from fdcore.curves.next_period import kernel_bootstrap

DAY = np.sin(np.pi * np.arange(24) / 24) ** 2


def test_the_papers_bootstrap_continues_a_pattern_with_only_the_noise_of_the_fit():
    heights = np.tile([1.0, 5, 3], 5)[:-1]
    curves = heights[:, None] * DAY + np.random.default_rng(3).normal(0, 0.05, (14, 24))
    pairs = np.column_stack([np.arange(13), np.arange(1, 14)])
    curve, replicas = kernel_bootstrap(curves, pairs, 600)
    np.testing.assert_allclose(curve, 3 * DAY, atol=0.06)
    np.testing.assert_allclose(replicas.mean(axis=0), curve, atol=0.02)
    assert replicas.shape == (600, 24)
    assert (replicas.std(axis=0) > 0.002).all() and (replicas.std(axis=0) < 0.05).all()
