import numpy as np
from scipy.signal import lfilter

from fdcore.models.base.first_leads import FirstLeadCorrection
from fdcore.series.transform import Transform
from tests.synthetic import as_readings, hourly_target


def test_it_learns_to_drop_a_false_change_and_to_follow_a_trend():
    rng = np.random.default_rng(0)
    transformed = lfilter([1], [1, -0.5], rng.normal(size=(3000, 1)), axis=0).cumsum(axis=0)
    readings, target = as_readings(transformed), hourly_target(transform="none", lower=-np.inf)

    def forecast(origins):
        return transformed[origins, None] + rng.normal(size=(len(origins), 24, 1))

    first_leads = FirstLeadCorrection.fit(
        forecast, transformed, readings["time"].values, Transform.fit(readings, target)
    )
    origins = np.arange(10, 200)
    ahead = forecast(origins)
    adjusted = first_leads.apply(ahead, transformed, origins)
    best = transformed[origins] + 0.5 * (transformed[origins] - transformed[origins - 1])
    assert np.std(adjusted[:, 0] - best) < 0.12
    np.testing.assert_array_equal(adjusted[:, 8:], ahead[:, 8:])
    np.testing.assert_array_equal(first_leads.apply(ahead, transformed * np.nan, origins), ahead)
