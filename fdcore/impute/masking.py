"""Artificial gaps shaped like the real ones, on which a filler is trained or validated."""

import numpy as np

_MIN_SHARE = 0.12  # of the readings, to have enough to learn from
_MAX_SHIFTS = 40


def holdout_mask(
    observed: np.ndarray, gaps: np.ndarray, day: int, rng: np.random.Generator
) -> np.ndarray:
    """Which readings to hide: the real gaps, moved round the record by whole days.

    All three arrays are ``(time, station)`` masks. Stations move together, so lengths, times of
    day and outages of the whole network are kept. Where gaps are rare, further copies are laid on
    other stations; where there are none, single readings are hidden. A station keeps half at least.
    """
    steps = len(observed)
    live = np.flatnonzero(observed.any(axis=0))
    if not len(live):
        return np.zeros(observed.shape, dtype=bool)
    valid, pattern = observed[:, live], gaps[:, live]
    stride = day if steps >= 7 * day else 1
    mask = np.zeros(valid.shape, dtype=bool)
    for _ in range(_MAX_SHIFTS):
        mask |= valid & np.roll(pattern, stride * rng.integers(max(steps // stride, 1)), axis=0)
        if mask.sum() >= _MIN_SHARE * valid.sum():
            break
        pattern = np.roll(pattern, rng.integers(len(live)), axis=1)
    if mask.sum() < _MIN_SHARE / 4 * valid.sum():
        mask |= valid & (rng.random(valid.shape) < _MIN_SHARE / 4)
    start = rng.integers(steps)
    running_count = np.roll(np.roll(mask, -start, axis=0).cumsum(axis=0), start, axis=0)
    hidden = np.zeros(observed.shape, dtype=bool)
    hidden[:, live] = mask & (running_count <= valid.sum(axis=0) // 2)
    return hidden
