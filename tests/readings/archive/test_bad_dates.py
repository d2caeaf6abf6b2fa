import numpy as np
import pytest

from fdcore.readings.archive.bad_dates import latest_plausible, outlying_hours


@pytest.mark.parametrize(
    ("start", "hours", "outlying"),
    [
        ("1970-01-01", 200, True),  # a logger that ran for a week after its clock reset
        ("2000-01-01", 100, True),
        ("9999-12-31", 1, True),
        ("2022-05-01", 2, True),
        ("2022-05-01", 24, False),  # a day's file from an earlier campaign
        ("1985-01-01", 8760, False),
        ("2000-01-01", 744, False),
        ("2026-06-01", 1, False),  # the network is back today
    ],
)
def test_only_short_clusters_far_from_the_record_are_outlying(start, hours, outlying):
    cluster, now = np.datetime64(start, "h") + np.arange(hours), np.datetime64("2026-06-02", "s")
    found = outlying_hours(cluster, np.array(["2024-01"], "datetime64[M]"), now)
    assert len(found) == (hours if outlying else 0)


def test_only_a_plan_or_a_simulated_record_may_lie_in_the_future():
    now, none = np.datetime64("2026-06-02", "s"), np.array([], "datetime64[M]")
    past, later = np.array(["2026-06-01"], "M8[h]"), np.array(["2026-07-01"], "M8[h]")
    assert latest_plausible(past, none, now, known_ahead=False) < later[0]
    assert latest_plausible(past, none, now, known_ahead=True) > later[0]
    assert latest_plausible(later, none, now, known_ahead=False) > later[0]
