import numpy as np
import pytest
from scipy.stats import t as student

from fdcore.curves.next_period import predict_curves

DAY = np.sin(np.pi * np.arange(24) / 24) ** 2


def network(months, rng, stations=3):
    """The expected curves, and the curves with shared and own noise."""
    season = 5 + 2 * np.cos(2 * np.pi * np.arange(months) / 12)
    expected = (season + np.arange(stations)[:, None])[..., None] * DAY
    noise = rng.normal(0, 0.4, months) + rng.normal(0, 0.2, (stations, months))
    return expected, expected + noise[..., None] * DAY + rng.normal(0, 0.05, expected.shape)


@pytest.mark.parametrize("months", [6, 30])
def test_the_bands_hold_about_their_level(months):
    rng, held = np.random.default_rng(0), []
    for _ in range(40):
        start = rng.integers(12)
        curves = network(start + months + 1, rng, stations=2)[1][:, start:]
        found = predict_curves(curves[:, :-1], np.ones((2, months)), months, 12)
        for outlook, truth in zip(found, curves[:, -1], strict=True):
            lower, upper = np.quantile(outlook.replicas(1000), [0.1, 0.9], axis=0)
            held.append((lower <= truth) & (truth <= upper))
    assert 0.7 < np.mean(held) < 0.92


def test_the_cycle_is_learned_through_missing_months_and_any_units():
    rng = np.random.default_rng(1)
    expected, curves = network(52, rng)
    shares = (rng.random((3, 50)) > 0.2).astype(float)
    curves[:, :50][shares == 0] = np.nan
    units = np.array([1, 1e4, 1e-4])[:, None, None]
    found = predict_curves(units * curves[:, :50], shares, 51, 12)
    np.testing.assert_allclose([o.curve for o in found] / units[:, 0], expected[:, 51], atol=0.4)


def test_with_three_curves_the_tails_are_students():
    outlook = predict_curves(network(3, np.random.default_rng(2))[1], np.ones((3, 3)), 3, 12)[0]
    spread = np.sqrt(np.mean(outlook.errors[:, 12] ** 2))
    half_width = np.quantile(np.abs(outlook.replicas(50_000) - outlook.curve)[:, 12], 0.95)
    assert half_width / spread == pytest.approx(student.ppf(0.975, 2), rel=0.08)
