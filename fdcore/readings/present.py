"""Where a record ends, when a logger's clock or this machine's may be wrong.

There are three witnesses: the wall clock, the other stations, and the order of arrival.
"""

import numpy as np
import pandas as pd

MAX_STRAYS = 3  # steps; more of them after a gap are a network that has come back
_GAP_STEPS, _GAP_TIME = 3, pd.Timedelta(hours=3)  # the longer of them
_ZONE_ERROR = pd.Timedelta(days=1)  # the most that a wrong zone makes


def now() -> pd.Timestamp:
    """The wall clock, as naive UTC."""
    return pd.Timestamp.now("UTC").tz_localize(None)


def present_step(reporting: pd.Series, clock: int, arrived: int | None, step: pd.Timedelta) -> int:
    """The newest step whose readings are not stamped ahead of their time.

    ``reporting`` counts the stations at each of the last steps that have any, ``clock`` is the
    step under way, and ``arrived`` the newest one that the last pull added to.
    """
    steps, counts = reporting.index.to_numpy(), reporting.to_numpy()
    gap = max(_GAP_STEPS, _GAP_TIME // step)
    after_gap = np.diff(steps, prepend=steps[0]) > gap
    end, past = len(steps), int(np.searchsorted(steps, clock, side="right"))
    # A record that runs on for days past the clock is simulated, or proves the clock wrong.
    if 0 < past < end and (steps > clock + 1 + _ZONE_ERROR // step).sum() <= MAX_STRAYS:
        # Most stations, unbroken, outvote the clock, until their readings come on time again.
        backed = ~after_gap & (2 * counts > counts[:past][-gap:].max())
        backed &= arrived is None or arrived > clock
        end = past + int(np.logical_and.accumulate(backed[past:]).sum())
    if clock - gap <= steps[end - 1] <= clock:
        return int(steps[end - 1])
    for first in range(max(end - MAX_STRAYS, 1), end):
        few = 2 * counts[first:end].max() <= counts[:first][-gap:].max()
        if after_gap[first] and (few or arrived == steps[first - 1]):
            return int(steps[first - 1])
    return int(steps[end - 1])
