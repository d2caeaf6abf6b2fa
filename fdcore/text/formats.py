"""Times, amounts and chances as people read them, and as programs do."""

import math
import re
from collections.abc import Sequence

import pandas as pd

from fdcore.target import Threshold

from .i18n import catalogue, gettext

UNIT_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_SYMBOLS = {"ug": "µg", "um": "µm", "uS": "µS", "degC": "°C", "degF": "°F", "percent": "%"}


def utc_text(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%S}Z"


def local_text(time: pd.Timestamp, zone: str, year: bool = False, language: str = "en") -> str:
    """A UTC time on the clocks of ``zone``.

    >>> local_text(pd.Timestamp("2016-12-31 22:00"), "Asia/Shanghai")
    'Sun 1 Jan 06:00'
    """
    local = time.tz_localize("UTC").tz_convert(zone)
    return date_text(local, f"{{weekday}} {{day}} {{mon}}{' {year}' * year} {{clock}}", language)


def date_text(time: pd.Timestamp, form: str, language: str = "en") -> str:
    """Like ``strftime``, but in ``language`` whatever the machine's locale.

    >>> date_text(pd.Timestamp("2024-08-07"), "{weekday} {day} {mon}, {month} {year}", "es")
    'mié 7 ago, agosto 2024'
    """
    names = catalogue(language)
    month = names["months"][time.month - 1]
    return form.format(
        weekday=names["weekdays"][time.day_of_week],
        day=time.day,
        mon=month[:3],
        month=month,
        year=time.year,
        clock=f"{time.hour:02}:{time.minute:02}",
    )


def zone_text(time: pd.Timestamp, zone: str) -> str:
    """The zone with its offset at ``time``.

    >>> zone_text(pd.Timestamp("2024-07-01"), "Europe/Madrid")
    'Europe/Madrid, UTC+02:00'
    """
    offset = f"{time.tz_localize('UTC').tz_convert(zone):%z}"
    return zone if zone == "UTC" else f"{zone}, UTC{offset[:3]}:{offset[3:5]}"


def zoned_text(time: pd.Timestamp, zone: str, year: bool = False) -> str:
    """Local time followed by its zone, for a message that is read on its own."""
    return f"{local_text(time, zone, year)} ({zone_text(time, zone)})"


def units_text(units: str | None) -> str:
    """UDUNITS spelling as it is printed.

    >>> units_text("ug m-3"), units_text("m3 s-1"), units_text("1")
    ('µg/m³', 'm³/s', '')
    """
    if units is None or units == "1":
        return ""
    text = ""
    for term in units.split():
        parts = re.fullmatch(r"([A-Za-z]+)(-?)(\d?)", term)
        if parts is None or (parts[2] and not text):
            return units
        symbol, inverse, power = parts.groups()
        text += "/" if inverse else " "
        text += _SYMBOLS.get(symbol, symbol) + power.replace("1", "").translate(_SUPERSCRIPTS)
    return text.strip()


def figures_text(value: float, form: str, language: str = "en") -> str:
    """``value`` in Python's format ``form``, with the separators of ``language``.

    >>> figures_text(1234.5, ",.1f"), figures_text(34.5, ",.1f", "es")
    ('1,234.5', '34,5')
    """
    separators = catalogue(language)
    return format(value, form).translate(
        {ord(","): separators["thousands"], ord("."): separators["decimal"]}
    )


def number_text(value: float, language: str = "en") -> str:
    """About three figures, which is all that a forecast knows.

    >>> [number_text(value) for value in (1013.26, 48.31, 2.04, 0.01234, 0.0)]
    ['1,013', '48.3', '2.04', '0.0123', '0']
    """
    if not math.isfinite(value):
        return "–"
    return figures_text(value + 0.0, ",.0f" if abs(value) >= 100 else ".3g", language)


def amount_text(value: float, units: str | None, language: str = "en") -> str:
    return f"{number_text(value, language)} {units_text(units)}".strip()


def chance_text(probability: float, language: str = "en") -> str:
    """A percentage that never claims certainty.

    >>> chance_text(0.9999), chance_text(0.42)
    ('over 99 %', '42 %')
    """
    if not math.isfinite(probability):
        return "–"
    if probability > 0.99:
        return gettext("over 99 %", language)
    return gettext("under 1 %", language) if probability < 0.01 else f"{100 * probability:.0f} %"


def threshold_text(
    threshold: Threshold, step: pd.Timedelta, units: str | None, language: str = "en"
) -> str:
    """What it is to cross a threshold.

    >>> threshold_text(Threshold("who", 15, steps=24), pd.Timedelta("1h"), "ug m-3")
    'above 15 µg/m³ as a mean over 24h'
    """
    level = f"{figures_text(threshold.level, '.10g', language)} {units_text(units)}".strip()
    text = gettext("below {level}" if threshold.below else "above {level}", language, level=level)
    if threshold.steps == 1:
        return text
    span = format_duration(threshold.steps * step)
    if threshold.total:
        return gettext("{crossing} as a total over {span}", language, crossing=text, span=span)
    return gettext("{crossing} as a mean over {span}", language, crossing=text, span=span)


def names_text(names: Sequence[str], most: int = 5, language: str = "en") -> str:
    """A list that stays short.

    >>> names_text(["A", "B"]), names_text(list("ABCDE"), most=3)
    ('A and B', 'A, B and 3 others')
    """
    if len(names) > most:
        names = [
            *names[: most - 1],
            gettext("{count} others", language, count=len(names) - most + 1),
        ]
    if len(names) < 2:
        return "".join(names)
    return gettext("{first} and {last}", language, first=", ".join(names[:-1]), last=names[-1])


def count_text(count: int, noun: str, language: str = "en") -> str:
    one, many = catalogue(language).get("nouns", {}).get(noun, (noun, f"{noun}s"))
    return f"{figures_text(count, ',', language)} {one if count == 1 else many}"


def format_duration(duration: pd.Timedelta) -> str:
    """The shortest spelling that ``parse_duration`` reads back.

    >>> format_duration(pd.Timedelta(hours=24)), format_duration(pd.Timedelta(minutes=90))
    ('24h', '90min')
    """
    seconds = round(duration.total_seconds())
    units = ("d", "h", "min", "s") if seconds > 2 * UNIT_SECONDS["d"] else ("h", "min", "s")
    unit = next(unit for unit in units if seconds % UNIT_SECONDS[unit] == 0)
    return f"{seconds // UNIT_SECONDS[unit]}{unit}"
