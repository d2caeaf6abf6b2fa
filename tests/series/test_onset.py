import numpy as np
from scipy.signal import lfilter

from fdcore.models.base.first_leads import Onset
from fdcore.series.transform import Transform
from tests.synthetic import as_readings, hourly_target


def test_it_learns_to_drop_a_false_change_and_to_follow_a_trend():
    rng = np.random.default_rng(0)
    working = lfilter([1], [1, -0.5], rng.normal(size=(3000, 1)), axis=0).cumsum(axis=0)
    readings, target = as_readings(working), hourly_target(transform="none", lower=-np.inf)

    def forecast(origins):
        return working[origins, None] + rng.normal(size=(len(origins), 24, 1))

    onset = Onset.fit(forecast, working, readings["time"].values, Transform.fit(readings, target))
    origins = np.arange(10, 200)
    ahead = forecast(origins)
    adjusted = onset.apply(ahead, working, origins)
    best = working[origins] + 0.5 * (working[origins] - working[origins - 1])
    assert np.std(adjusted[:, 0] - best) < 0.12
    np.testing.assert_array_equal(adjusted[:, 8:], ahead[:, 8:])
    np.testing.assert_array_equal(onset.apply(ahead, working * np.nan, origins), ahead)
