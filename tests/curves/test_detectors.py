import numpy as np
import pytest

from fdcore.curves.detectors import DETECTORS, KINDS, outlier_kinds, outlier_scores, vote
from fdcore.errors import InputError, TooLittleData
from tests.curves.odd_curves import departure, ordinary_curves, with_outliers


@pytest.mark.parametrize("method", DETECTORS)
def test_each_detector_finds_a_glaring_curve_and_few_others_in_any_units(method):
    rng = np.random.default_rng(0)
    curves = ordinary_curves(80, rng)
    curves[0] += 2 * departure("shape", rng)
    curves[rng.random(curves.shape) < 0.03] = np.nan
    scores = outlier_scores(curves, method)
    assert scores.argmax() == 0 and scores[0] > 1
    assert (scores[1:] > 1).sum() <= 5
    np.testing.assert_allclose(outlier_scores(curves / 1024, method), scores)


@pytest.mark.parametrize("kind", KINDS)
def test_the_vote_finds_each_kind(kind):
    found = outlier_scores(with_outliers(kind, 65, 2, np.random.default_rng(1))) > 1
    assert found[:2].all() and found[2:].sum() <= 2


def test_the_vote_needs_three_detectors():
    scores = np.array([[9, 1.2], [9, 1.5], [0.9, 1.1], [0, 0], [0, 0], [0, 0]])
    assert vote(scores).tolist() == [0.9, 1.1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", [*DETECTORS, "vote"])
def test_among_identical_days_only_a_different_one_is_odd(method):
    curves = np.tile(np.arange(24.0), (30, 1))
    assert not outlier_scores(curves, method).any()
    curves[7, 3:9] = 50
    scores = outlier_scores(curves, method)
    assert np.isfinite(scores).all()
    assert np.flatnonzero(scores > 1).tolist() == [7]


def test_too_few_curves_and_an_unknown_detector_are_refused():
    curves = ordinary_curves(9, np.random.default_rng(5))
    with pytest.raises(TooLittleData, match="10 curves or more, and has 9"):
        outlier_scores(curves)
    with pytest.raises(InputError, match="did you mean 'boxplot'"):
        outlier_scores(curves, "boxplots")


@pytest.mark.parametrize("points", [24, 96])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_named(kind, points):
    curves = with_outliers(kind, 120, 50, np.random.default_rng(2), points)
    assert (outlier_kinds(curves[:50], curves[50:]) == kind).mean() >= 0.85


def test_a_day_scaled_from_zero_is_amplitude_though_its_level_moves_too():
    curves = ordinary_curves(80, np.random.default_rng(3))
    assert set(outlier_kinds(2 * curves[:10], curves[10:])) == {"amplitude"}
