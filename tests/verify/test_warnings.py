import numpy as np
import pytest
import xarray as xr

from fdcore.verify.scores import threshold_scores
from fdcore.verify.warnings import warning_scores

CHANCE, CROSSED = [0.95, 0.35, 0.15, 0.38, 0.05, 0.9, 0.9], [1, 1, 1, 0, 0, np.nan, 1]


def test_both_methods_are_counted_on_the_days_that_both_called():
    calls = {"chance": CHANCE, "crossed": CROSSED, "yesterday": [1, 0, 0, 0, 1, 1, np.nan]}
    calls["warned"] = np.array(CHANCE) >= 0.3
    result = xr.Dataset({f"daily_{n}": (("limit", "case"), [each]) for n, each in calls.items()})
    scores = warning_scores(result).isel(limit=0)
    counts = scores[["cases", "hits", "misses", "false_alarms"]].to_dataarray().T
    assert counts.values.tolist() == [[5, 2, 1, 1], [5, 1, 2, 1]]
    assert scores["csi"].values.tolist() == [0.5, 0.25]
    brier = (0.05**2 + 0.65**2 + 0.85**2 + 0.38**2 + 0.05**2) / 5
    assert scores["brier"].values == pytest.approx([brier, 0.6])
    fourth = scores[["bin_count", "bin_chance", "bin_frequency"]].isel(bin=3).to_dataarray()
    assert fourth.values == pytest.approx([2, 0.365, 0.5])


def test_a_threshold_is_scored_at_its_own_warn_at():
    dims, coords = ("threshold", "origin"), {"warn_at": ("threshold", [0.5, 0.3])}
    chance, crossed = (xr.DataArray([each] * 2, coords, dims) for each in (CHANCE, CROSSED))
    assert threshold_scores(chance, crossed)["hit_rate"].values.tolist() == [0.5, 0.75]
