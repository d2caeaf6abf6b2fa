"""Date parsing, and inference of the order of day, month and year."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache

import numpy as np

from fdcore.settings.preset import folded
from fdcore.sources.files.layout.words import MONTHS

ORDERS = ("dmy", "mdy", "ymd")
NO_DATE: tuple[date | None, ...] = (None, None, None)

_FILLERS = re.compile(
    r"t|de|del|at|of|um|a|las|le|st|nd|rd|th|er|[年月日년월일]|(mon|tue|wed|thu|fri|sat|sun|lun|mie|"
    r"jue|vie|sab|dom|mer|jeu|ven|sam|dim|die|mit|don|fre|son)[a-z]*|martes|mardi|"
    r"mo|di|mi|do|fr|sa|so|lu|ma|me|je|ve|ju|vi|tu|we|su"
)
_THREE = re.compile(r"(\d{1,4})([-/._ ]) ?(\d\d?)\2 ?(\d{1,4})\.?")
FIRST_YEAR, LAST_YEAR = 1700, 2250


@lru_cache(maxsize=1 << 16)
def date_candidates(text: str) -> tuple[date | None, ...]:
    """The day that ``text`` means in each of the ``ORDERS``, or None.

    >>> [str(day) for day in date_candidates("03/04/2024")]
    ['2024-04-03', '2024-03-04', 'None']
    >>> str(date_candidates("Tue, 5 de marzo de 2024")[0])
    '2024-03-05'
    """
    text = text.removeprefix("##")  # UK-AIR marks provisional days so
    text = re.sub(r"(?<=\d)[T:]$", "", text.strip(" ,_"))
    if len(text) > 60 or not text[:1].isalnum():
        return NO_DATE
    if parts := _THREE.fullmatch(text):
        return _in_each_order(parts[1], parts[3], parts[4])
    if parts := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)", text):
        return (_day(*parts.groups()),) * 3
    if parts := re.fullmatch(r"(\d{4})[-/](\d\d?)|(\d\d?)/(\d{4})", text):
        return (_day(parts[1] or parts[4], parts[2] or parts[3], "1"),) * 3
    if parts := re.fullmatch(r"(\d{4})-(\d{3})", text):
        first = _day(parts[1], "1", "1")
        day = first and first + timedelta(int(parts[2]) - 1)
        return (day if day and day.year == int(parts[1]) else None,) * 3
    return _with_words(text)


def choose_order(texts: Sequence[str], has_clock: bool) -> list[str]:
    """The orders that the distinct dates of a column leave open; none if order does not matter."""
    candidates = [days for days in map(date_candidates, texts) if len(set(days)) > 1]
    valid = [sum(days[index] is not None for days in candidates) for index in range(3)]
    possible = [index for index in range(3) if valid[index] == max(valid) > 0]
    if len({tuple(days[index] for days in candidates) for index in possible}) <= 1:
        return [ORDERS[possible[0]]] if len(possible) == 1 else []
    # Readings run from one day to the next, and not a month or a year at a time.
    steps = {}
    for index in possible:
        days = {day for text in texts if (day := date_candidates(text)[index])}
        steps[index] = np.diff(sorted(day.toordinal() for day in days))
        if not has_clock and len(days) > 1 and all(day.day == 1 for day in days):
            steps[index] = np.ones(1)  # monthly values are as likely as daily ones
    consecutive = [i for i in possible if len(steps[i]) and (steps[i] == 1).mean() >= 0.5]
    possible = consecutive or possible
    sample = next(text for text in texts if len(set(date_candidates(text))) > 1)
    if 0 in possible and "." in sample:
        return ["dmy"]  # nobody writes the month first with dots
    if len(possible) > 1 and "/" in sample:
        possible = [index for index in possible if ORDERS[index] != "ymd"]
    return [ORDERS[index] for index in possible]


def _in_each_order(first: str, second: str, third: str) -> tuple[date | None, ...]:
    if len(first) == 4:
        return (_day(first, second, third),) * 3
    year_first = _day(first, second, third) if len(third) <= 2 else None
    return _day(third, second, first), _day(third, first, second), year_first


def _with_words(text: str) -> tuple[date | None, ...]:
    numbers = re.findall(r"\d+", text)
    words = list(map(folded, re.findall(r"[^\W\d_]+", text)))
    if not words or not all(word in MONTHS or _FILLERS.fullmatch(word) for word in words):
        return NO_DATE
    months = [str(MONTHS[word]) for word in words if word in MONTHS]
    if not months:
        return _in_each_order(*numbers) if len(numbers) == 3 else NO_DATE
    if len(numbers) == 1 and len(numbers[0]) == 4:
        numbers.append("1")
    if len(numbers) != 2:
        return NO_DATE
    year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
    return (_day(year, months[-1], day),) * 3


def _day(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    number = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100  # POSIX's century
    try:
        return date(number, int(month), int(day)) if FIRST_YEAR <= number <= LAST_YEAR else None
    except ValueError:
        return None
