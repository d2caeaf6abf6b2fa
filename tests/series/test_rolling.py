import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from fdcore.series.rolling import PastMeans, last_observed, running_mean
from tests.synthetic import city


@settings(max_examples=25, derandomize=True, deadline=None)
@given(seed=st.integers(0, 999), window=st.integers(1, 60), period=st.integers(1, 7))
def test_past_means_are_pandas_rolling_means_of_like_times(seed, window, period):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((50, 2)) < 0.3, np.nan, rng.normal(size=(50, 2)))
    rows = np.arange(50)
    like = pd.DataFrame(np.where((rows % period == 0)[:, None], values, np.nan))
    means = PastMeans(values, rows % period).mean(rows, np.array(0), window)
    np.testing.assert_allclose(means, like.rolling(window, min_periods=1).mean(), atol=1e-12)
    np.testing.assert_array_equal(last_observed(values)[0], pd.DataFrame(values).ffill())


@given(st.integers(0, 99), st.integers(1, 30), st.sampled_from([0.0, 0.75, 1.0]))
@settings(deadline=None, max_examples=30, derandomize=True)
def test_the_running_mean_is_pandas_with_its_completeness_rule(seed, steps, completeness):
    values = city(days=4, gaps=0.3, seed=seed)["pm25"].values
    fewest = max(int(np.ceil(completeness * steps)), 1)
    expected = pd.DataFrame(values).rolling(steps, min_periods=fewest).mean()
    np.testing.assert_allclose(running_mean(values, steps, completeness), expected)
