"""Gaps cut on purpose, shaped like the real ones, so that a filler can learn and be judged."""

import numpy as np

_LEAST_SHARE = 0.12  # of the readings, to have enough to learn from
_MOST_SHIFTS = 40


def cut_like_gaps(
    readings: np.ndarray, gaps: np.ndarray, day: int, rng: np.random.Generator
) -> np.ndarray:
    """Which readings to hide: the real gaps, moved round the record by whole days.

    All three arrays are ``(time, station)`` masks. Stations move together, so lengths, times of
    day and outages of the whole network are kept. Where gaps are rare, further copies are laid on
    other stations; where there are none, single readings are cut. A station keeps half at least.
    """
    steps = len(readings)
    live = np.flatnonzero(readings.any(axis=0))
    if not len(live):
        return np.zeros(readings.shape, dtype=bool)
    seen, pattern = readings[:, live], gaps[:, live]
    unit = day if steps >= 7 * day else 1
    cut = np.zeros(seen.shape, dtype=bool)
    for _ in range(_MOST_SHIFTS):
        cut |= seen & np.roll(pattern, unit * rng.integers(max(steps // unit, 1)), axis=0)
        if cut.sum() >= _LEAST_SHARE * seen.sum():
            break
        pattern = np.roll(pattern, rng.integers(len(live)), axis=1)
    if cut.sum() < _LEAST_SHARE / 4 * seen.sum():
        cut |= seen & (rng.random(seen.shape) < _LEAST_SHARE / 4)
    start = rng.integers(steps)
    so_far = np.roll(np.roll(cut, -start, axis=0).cumsum(axis=0), start, axis=0)
    hidden = np.zeros(readings.shape, dtype=bool)
    hidden[:, live] = cut & (so_far <= seen.sum(axis=0) // 2)
    return hidden
