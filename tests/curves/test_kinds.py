import numpy as np
import pytest

from fdcore.curves.kinds import KINDS, outlier_kinds
from tests.curves.odd_curves import ordinary_curves, with_outliers


@pytest.mark.parametrize("points", [24, 96])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_named(kind, points):
    curves = with_outliers(kind, 120, 50, np.random.default_rng(2), points)
    assert (outlier_kinds(curves[:50], curves[50:]) == kind).mean() >= 0.85


def test_a_day_scaled_from_zero_is_amplitude_though_its_level_moves_too():
    curves = ordinary_curves(80, np.random.default_rng(3))
    assert set(outlier_kinds(2 * curves[:10], curves[10:])) == {"amplitude"}
