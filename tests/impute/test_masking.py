import numpy as np

from fdcore.impute.masking import holdout_mask


def test_held_out_gaps_keep_the_hours_and_the_outages_of_the_real_ones():
    rows = np.arange(24 * 60)
    gaps = np.tile(((rows % 24 >= 20) & (rows // 24 % 5 == 0))[:, None], 3)
    holdout = holdout_mask(~gaps, gaps, 24, np.random.default_rng(0))
    assert holdout.mean() > 0.05 and not (holdout & gaps).any()
    assert set(rows[holdout.any(axis=1)] % 24) == {20, 21, 22, 23}
    np.testing.assert_array_equal(holdout.any(axis=1), holdout.all(axis=1))
