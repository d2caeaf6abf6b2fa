"""Readings whose time is plainly wrong, as when a logger's clock resets to 1970."""

import numpy as np

_DAY = np.timedelta64(1, "D")
_YEAR = 366 * _DAY
_VALID_RANGE = np.array(["1700", "2200"], dtype="datetime64[h]")  # within what pandas can hold
# Where the clocks of spreadsheets, Unix, GPS and loggers start.
_CLOCK_EPOCHS = np.array(
    ["1899-12-31", "1904", "1970", "1980-01-03", "2000"], dtype="datetime64[h]"
)


def outlying_hours(hours: np.ndarray, stored: np.ndarray, now: np.datetime64) -> np.ndarray:
    """Those of the sorted, distinct ``hours`` that lie in a short cluster, far from the record.

    ``stored`` are the months that the archive holds. A cluster is a year or more from any other.
    """
    possible = (_VALID_RANGE[0] <= hours) & (hours < _VALID_RANGE[1])
    months = stored.astype("datetime64[h]")
    timeline = np.union1d(hours[possible], months)
    breaks = np.flatnonzero(np.diff(timeline) > _YEAR) + 1
    clusters = np.split(timeline, breaks) if len(timeline) else []
    sizes = [np.inf if np.isin(cluster, months).any() else len(cluster) for cluster in clusters]
    outlying = [hours[~possible]]
    for cluster, size in zip(clusters, sizes, strict=True):
        others = timeline[(timeline < cluster[0]) | (timeline > cluster[-1])]
        if size == np.inf or not len(others) or abs(cluster[-1] - now) < 31 * _DAY:
            continue  # a station may come back to life
        length, distance = cluster[-1] - cluster[0], abs(others - cluster[0]).min()
        reset = abs(_CLOCK_EPOCHS - cluster[0]).min() < 4 * _DAY and length < 28 * _DAY
        typo = length < 2 * _DAY and (size <= 3 or distance > 5 * _YEAR)
        if (reset and size <= max(sizes)) or (typo and 2 * size <= max(sizes)):
            outlying.append(cluster)
    return np.concatenate(outlying)


def latest_plausible(
    hours: np.ndarray, stored: np.ndarray, now: np.datetime64, known_ahead: bool
) -> np.datetime64:
    """A day from now, which is more than a wrong zone makes.

    A record that lies in the future for the most part, as a simulated one can, has no such limit.
    """
    record = stored if len(stored) else hours
    if 2 * (record > now + _DAY).sum() > len(record):
        return _VALID_RANGE[1]
    return now + (400 * _DAY if known_ahead else _DAY)
