import numpy as np
import pytest

from fdcore.impute.learned.gated_mlp import GatedMLP


def test_the_gradients_of_the_mlp_equal_finite_differences():
    rng = np.random.default_rng(0)
    layers = [rng.normal(size=shape) for shape in [(4, 5), (3, 5), (5, 4)]]
    inputs, stations = rng.normal(size=(20, 4)), rng.integers(3, size=20)
    y, weight = rng.random((2, 20))

    def loss():
        return np.mean(weight * np.hypot(GatedMLP(*layers).predict(inputs, stations) - y, 0.2))

    gradients = GatedMLP(*layers).gradients(inputs, np.ones_like(inputs), stations, y, weight)
    for layer, gradient in zip(layers, gradients, strict=True):
        before, direction = loss(), rng.normal(size=layer.shape)
        layer += 1e-7 * direction
        assert (loss() - before) / 1e-7 == pytest.approx((gradient * direction).sum(), rel=1e-3)
