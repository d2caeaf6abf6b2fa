"""``[grid]``: the map that is drawn between the stations."""

import re
from typing import Any

from pydantic import field_validator

from fdcore.errors import InputError

from .fields import LocalPath, Section


class Grid(Section):
    resolution: str | None = None  # by default, about a hundred cells along the longer side
    boundary: LocalPath | None = None
    crs: str | None = None  # by default, a projection that fits the network

    @property
    def metres(self) -> float | None:
        """The side of a cell, if it is set."""
        return None if self.resolution is None else _metres(self.resolution)

    @field_validator("resolution", mode="before")
    @classmethod
    def _is_a_length(cls, text: Any) -> Any:
        if text is not None:
            _metres(text)
        return text

    @field_validator("crs", mode="before")
    @classmethod
    def _is_projected_in_metres(cls, given: Any) -> str | None:
        if given is None:
            return None
        import pyproj  # slow to import, and seldom needed here

        advice = 'name a projected one in metres, like "EPSG:25830", or leave crs out'
        text = f"EPSG:{given}" if str(given).isdecimal() else str(given)
        try:
            crs = pyproj.CRS(text)
        except pyproj.exceptions.CRSError:
            raise InputError(f"{given!r} is not a known coordinate system; {advice}") from None
        axis = crs.axis_info[0] if crs.axis_info else None
        if not crs.is_projected or axis is None or axis.unit_conversion_factor != 1:
            raise InputError(f"{given!r} ({crs.name}) is not a map in metres; {advice}")
        return text


def _metres(text: Any) -> float:
    """A length written as a number and m or km.

    >>> _metres("1.5 km"), _metres("500m")
    (1500.0, 500.0)
    """
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) *(k?m)", str(text).strip().lower())
    metres = float(match[1]) * (1000 if match[2] == "km" else 1) if match else 0
    if metres < 1:
        raise InputError(f'{text!r} is not a length of 1 m or more; write one like "500m" or "1km"')
    return metres
