"""Readings whose time is plainly wrong, as when a logger's clock resets to 1970."""

import numpy as np

_DAY = np.timedelta64(1, "D")
_YEAR = 366 * _DAY
_CALENDAR = np.array(["1700", "2200"], dtype="datetime64[h]")  # within what pandas can hold
# Where the clocks of spreadsheets, Unix, GPS and loggers start.
_RESETS = np.array(["1899-12-31", "1904", "1970", "1980-01-03", "2000"], dtype="datetime64[h]")


def stray_hours(hours: np.ndarray, stored: np.ndarray, now: np.datetime64) -> np.ndarray:
    """Those of the sorted, distinct ``hours`` that lie in a short spell, far from the record.

    ``stored`` are the months that the archive holds. A spell is a year or more from any other.
    """
    possible = (_CALENDAR[0] <= hours) & (hours < _CALENDAR[1])
    months = stored.astype("datetime64[h]")
    every = np.union1d(hours[possible], months)
    spells = np.split(every, np.flatnonzero(np.diff(every) > _YEAR) + 1) if len(every) else []
    weights = [np.inf if np.isin(spell, months).any() else len(spell) for spell in spells]
    strays = [hours[~possible]]
    for spell, weight in zip(spells, weights, strict=True):
        others = every[(every < spell[0]) | (every > spell[-1])]
        if weight == np.inf or not len(others) or abs(spell[-1] - now) < 31 * _DAY:
            continue  # a station may come back to life
        length, distance = spell[-1] - spell[0], abs(others - spell[0]).min()
        reset = abs(_RESETS - spell[0]).min() < 4 * _DAY and length < 28 * _DAY
        slip = length < 2 * _DAY and (weight <= 3 or distance > 5 * _YEAR)
        if (reset and weight <= max(weights)) or (slip and 2 * weight <= max(weights)):
            strays.append(spell)
    return np.concatenate(strays)


def latest_believable(
    hours: np.ndarray, stored: np.ndarray, now: np.datetime64, known_ahead: bool
) -> np.datetime64:
    """A day from now, which is more than a wrong zone makes.

    A record that lies in the future for the most part, as a simulated one can, has no such limit.
    """
    record = stored if len(stored) else hours
    if 2 * (record > now + _DAY).sum() > len(record):
        return _CALENDAR[1]
    return now + (400 * _DAY if known_ahead else _DAY)
