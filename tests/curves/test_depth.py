import numpy as np
import pytest
from skfda import FDataGrid
from skfda.exploratory.depth import BandDepth, ModifiedBandDepth
from skfda.exploratory.visualization import Boxplot as TheirBoxplot

from fdcore.curves import depth
from fdcore.curves.depth import Boxplot
from fdcore.errors import InputError
from tests.curves.odd_curves import ordinary_curves, with_outliers

DEPTHS = [
    depth.fraiman_muniz,
    depth.modified_band,
    depth.band,
    depth.modal,
    depth.random_projection,
]
RNG = np.random.default_rng(0)
CURVES = ordinary_curves(40, RNG, points=49) + RNG.normal(0, 3, (40, 1))


@pytest.mark.parametrize("curves", [CURVES, np.round(CURVES / 4)], ids=["distinct", "tied"])
def test_band_depths_agree_with_scikit_fda(curves):
    sample = FDataGrid(curves, np.arange(49))
    np.testing.assert_allclose(depth.band(curves), BandDepth()(sample))
    # They weigh the points by Simpson's rule, so compare each point on its own.
    pointwise = ModifiedBandDepth().fit(sample).multivariate_depth_.transform(sample.data_matrix)
    np.testing.assert_allclose(depth.modified_band(curves), pointwise.mean(axis=1).ravel())


def test_modal_depth_is_the_kernel_sum_at_the_fifteenth_percentile():
    distances = np.linalg.norm(CURVES[:, None] - CURVES, axis=2)
    bandwidth = np.percentile(distances[np.triu_indices(40, 1)], 15)
    expected = np.exp(-((distances / bandwidth) ** 2) / 2).mean(axis=1)
    np.testing.assert_allclose(depth.modal(CURVES), expected)


def test_depths_in_a_large_gaussian_sample_have_their_closed_forms():
    sample = np.random.default_rng(1).normal(size=(20_000, 3))
    curves = np.array([[0.0] * 3, [0.6745] * 3])  # the median and the upper quartile
    np.testing.assert_allclose(depth.fraiman_muniz(curves, sample), [1, 0.75], atol=0.01)
    np.testing.assert_allclose(depth.modified_band(curves, sample), [1 / 2, 3 / 8], atol=0.01)
    expected = 2**-1.5 * np.exp(-(curves**2).sum(axis=1) / 4)
    np.testing.assert_allclose(depth.modal(curves, sample, bandwidth=1), expected, atol=0.01)


def test_random_projection_sees_a_slope_that_the_levels_hide():
    curves = np.random.default_rng(2).normal(size=(60, 1)) + np.zeros(49)
    curves += np.random.default_rng(3).normal(0, 0.02, (60, 1)) * np.linspace(-1, 1, 49)
    curves[0] = np.linspace(-0.3, 0.3, 49)
    assert depth.random_projection(curves).argmin() == 0
    assert depth.fraiman_muniz(curves)[0] > 0.85


@pytest.mark.parametrize("measure", DEPTHS)
def test_depth_does_not_depend_on_units_or_order(measure):
    order = np.random.default_rng(4).permutation(40)
    np.testing.assert_allclose(measure(1e3 * CURVES[order] + 1e6), measure(CURVES)[order])
    np.testing.assert_allclose(measure(CURVES[:5], CURVES), measure(CURVES)[:5])


@pytest.mark.parametrize("measure", DEPTHS)
def test_gaps_change_depths_little_and_the_callers_curves_not_at_all(measure):
    gappy = np.where(np.random.default_rng(5).random(CURVES.shape) < 0.1, np.nan, CURVES)
    gappy[:, 7] = np.nan  # the hour that the clocks skip
    assert np.corrcoef(measure(gappy), measure(CURVES))[0, 1] > 0.95
    assert np.isnan(gappy[:, 7]).all()
    gappy[3] = np.nan
    with pytest.raises(InputError, match="curve 3 has no values"):
        measure(gappy)


def test_the_boxplot_agrees_with_scikit_fda():
    curves = with_outliers("isolated", 31, 4, np.random.default_rng(6))
    curves[5] += 10
    ours = Boxplot.fit(curves)
    theirs = TheirBoxplot(
        FDataGrid(curves), depth_method=lambda grid: depth.modified_band(grid.data_matrix[..., 0])
    )
    np.testing.assert_array_equal(ours.median, theirs.median.ravel())
    np.testing.assert_array_equal([ours.lower, ours.upper], np.squeeze(theirs.central_envelope))
    np.testing.assert_array_equal(ours.outside(curves), theirs.outliers)
    assert 2 <= ours.outside(curves).sum() <= 6


def test_a_trace_of_light_at_night_is_not_outside_a_boxplot_with_a_least_width():
    curves = np.pad(CURVES, ((0, 0), (3, 0)))
    glimmer = Boxplot.fit(curves).median + 0.01
    assert Boxplot.fit(curves).outside(glimmer)
    assert not Boxplot.fit(curves, min_relative_width=0.5).outside(glimmer)
