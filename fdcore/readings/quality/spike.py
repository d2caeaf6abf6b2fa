"""The spike test. It cannot wait for the value to come back, so it asks the neighbours instead."""

import numpy as np

from .flags import BAD, GOOD, SUSPECT
from .flat_line import Runs
from .neighbours import values_around
from .recent_range import beyond, usual_range

# In widths of the range that holds the week before and the value before.
_SUSPECT, _BAD, _BAD_UNWITNESSED = 2.0, 10.0, 30.0
_SHARED, _HINTED = 0.1, 0.02  # of the leap, in a neighbour: it is an episode, or it may be
_REPEATS = 3  # of one value, after which it is a new level
_DROPOUT = 0.02  # of the usual low, for a quantity that is never nothing


def spike_flags(
    blocks: np.ndarray, runs: Runs, nearest: np.ndarray, resting: np.ndarray, positive: bool
) -> np.ndarray:
    """Flags for values that leap out of the usual range. A pump that comes to rest does not."""
    low, high = usual_range(blocks)
    leap = beyond(blocks, np.fmin(low, runs.before), np.fmax(high, runs.before))
    varied = high > low  # after a dry week, rain is not a spike
    cells = np.nonzero(varied & (abs(leap) > _SUSPECT) & ~resting & (runs.readings <= _REPEATS))
    size = abs(leap[cells])
    shares = values_around(beyond(blocks, low, high), nearest, cells) / leap[cells][:, None]
    witnessed = np.isfinite(shares).sum(axis=1) >= 2
    bad = (size > np.where(witnessed, _BAD, _BAD_UNWITNESSED)) & ~(shares > _HINTED).any(axis=1)
    # A very steady series leaps many widths at a change that is small beside its level.
    level = high[cells[0], 0, cells[2]]
    bad &= abs(blocks[cells] - level) > abs(level) / 2
    flags = np.full(blocks.shape, GOOD, dtype=np.int8)
    flags[cells] = np.select([bad, (shares > _SHARED).any(axis=1)], [BAD, GOOD], SUSPECT)
    if positive:
        dropped = (low > 0) & (blocks < _DROPOUT * np.minimum(low, runs.before))
        flags[dropped & (flags == GOOD)] = SUSPECT
    return flags
