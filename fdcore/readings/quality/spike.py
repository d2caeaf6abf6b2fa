"""QARTOD's spike test, made causal: the neighbours take the place of the next value."""

import numpy as np

from fdcore.sources.batch import BAD, GOOD, SUSPECT

from .flat_line import Runs
from .neighbours import neighbour_values
from .recent_range import range_excess, weekly_quantiles

# In widths of the range that holds the week before and the value before.
_SUSPECT, _BAD, _BAD_NO_NEIGHBOURS = 2.0, 10.0, 30.0
_EPISODE, _POSSIBLE_EPISODE = 0.1, 0.02  # shares of the jump that a neighbour shows too
_MAX_REPEATS = 3  # of one value, after which it is a new level
_PLAUSIBLE = 3.0  # times the highest limit
_DROPOUT = 0.02  # of the last week's low, for a quantity that is never 0


def spike_flags(
    blocks: np.ndarray,
    runs: Runs,
    nearest: np.ndarray,
    at_rest: np.ndarray,
    positive: bool,
    limit: float,
) -> np.ndarray:
    """Flag values that jump out of the last week's range. A pump that comes to rest does not.

    A plume starts as a spike does. So a rise is only suspect if it goes on from another, or is of
    the size that the network is there to warn of, which its highest ``limit`` tells.
    """
    low, high = weekly_quantiles(blocks, (0.02, 0.98))
    jump = range_excess(blocks, np.fmin(low, runs.previous), np.fmax(high, runs.previous))
    varied = high > low  # after a dry week, rain is not a spike
    cells = np.nonzero(varied & (abs(jump) > _SUSPECT) & ~at_rest & (runs.length <= _MAX_REPEATS))
    jump = jump[cells]
    shares = neighbour_values(range_excess(blocks, low, high), nearest, cells) / jump[:, None]
    widths = np.where(np.isfinite(shares).sum(axis=1) >= 2, _BAD, _BAD_NO_NEIGHBOURS)
    bad = (abs(jump) > widths) & ~(shares > _POSSIBLE_EPISODE).any(axis=1)
    # A very steady series jumps many widths at a change that is small beside its level.
    level = high[cells[0], 0, cells[2]]
    bad &= abs(blocks[cells] - level) > abs(level) / 2
    rising = range_excess(runs.previous, low, high)[cells] > _SUSPECT
    bad &= ~((jump > 0) & (rising | (blocks[cells] <= _PLAUSIBLE * limit)))
    flags = np.full(blocks.shape, GOOD, dtype=np.int8)
    flags[cells] = np.select([bad, (shares > _EPISODE).any(axis=1)], [BAD, GOOD], SUSPECT)
    if positive:
        dropped = (low > 0) & (blocks < _DROPOUT * np.minimum(low, runs.previous))
        flags[dropped & (flags == GOOD)] = SUSPECT
    return flags
