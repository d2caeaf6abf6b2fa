"""A direction in compass letters, and its range as an arc."""

import math

from .formatter import Formatter

_RADIUS = 9


def compass_points(fmt: Formatter) -> list[str]:
    return fmt("N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW").split()


def letters(degrees: float, fmt: Formatter) -> str:
    """
    >>> [letters(degrees, Formatter("en", "UTC")) for degrees in (355, -40, 450)]
    ['N', 'NW', 'E']
    """
    return compass_points(fmt)[round(degrees / 22.5) % 16] if math.isfinite(degrees) else "–"


def bearing(degrees: float, fmt: Formatter) -> str:
    return f"{letters(degrees, fmt)} ({round(degrees) % 360}°)" if math.isfinite(degrees) else "–"


def arc_text(low: float, high: float, fmt: Formatter) -> str:
    """Clockwise. Past three quarters of a turn its ends lie close, and would read as certainty."""
    if high - low > 270:
        return fmt("almost any direction")
    return fmt("{low} to {high}", low=letters(low, fmt), high=letters(high, fmt))


def arc_path(low: float, median: float, high: float) -> str:
    """An SVG sector about the origin with north up, and a spoke at the median."""
    if not math.isfinite(low + median + high):
        return ""
    start, spoke, end = (
        f"{_RADIUS * math.sin(angle):.2f},{-_RADIUS * math.cos(angle):.2f}"
        for angle in map(math.radians, (low, median, min(high, low + 359)))
    )
    return f"M0,0L{start}A{_RADIUS},{_RADIUS} 0 {int(high - low > 180)} 1 {end}ZL{spoke}"
