"""Parsing latitudes and longitudes, and detecting a wrong sign or swapped axes."""

import re
import unicodedata
from importlib.resources import files
from typing import Any

import numpy as np

from fdcore.notes import Note
from fdcore.numerics.sphere import EARTH_RADIUS, unit_vectors

_NUMBER = r"(\d+(?:\.\d*)?|\.\d+)"
_ANGLE = re.compile(
    rf"([NSEWOL]?) ?([+-]?) ?{_NUMBER}(?:[ :°-]+{_NUMBER}(?:[ :'-]+{_NUMBER})?)?"
    r"[ °'\"]*([NSEWOL]?)"
)
_SYMBOLS = str.maketrans("º˚′’´`″”“−–,", "°°''''\"\"\"--.")  # noqa: RUF001
_AXES = {"latitude": "NS", "longitude": "EWOL"}  # O is oeste, and L leste


def parse_angle(text: str, axis: str) -> float:
    """A "latitude" or "longitude" in degrees, or a ``ValueError`` that gives the cause.

    >>> parse_angle("3°42'36\\"O", "longitude"), parse_angle("-15,75", "latitude")
    (-3.71, -15.75)
    """
    plain = " ".join(unicodedata.normalize("NFKC", text.translate(_SYMBOLS)).split())
    plain = re.sub(r"(\d) ?d(?:eg)? ?([\d.]+) ?m(?: ?([\d.]+) ?s)?", r"\1°\2'\3", plain).upper()
    if re.fullmatch(r"[+-]?\d(\.\d+)?E[+-]\d\d", plain):
        return float(plain)
    if not (match := _ANGLE.fullmatch(plain)) or (match[1] and match[6]):
        raise ValueError("is not an angle; write it like 40.4239 or 40°25'26\"N")
    side, parts = match[1] or match[6], [part for part in match.group(3, 4, 5) if part]
    if side not in _AXES[axis]:
        raise ValueError(f"is marked {side}, so latitude and longitude look swapped")
    if any("." in part for part in parts[:-1]):
        raise ValueError("has a fraction before its last part; give one angle in each column")
    for part, what in zip(parts[1:], ("minutes", "seconds"), strict=False):
        if float(part) >= 60 and (what, float(part)) != ("seconds", 60):  # 59.996″, rounded
            raise ValueError(
                f"has {part} {what}, and there are only 60; it may be decimal degrees with the "
                "marks put in by mistake"
            )
    degrees = round(sum(float(part) / 60**n for n, part in enumerate(parts)), 12)
    return -degrees if match[2] == "-" or side in ("S", "W", "O") else degrees


def valid_place(latitude: Any, longitude: Any) -> tuple[float, float] | None:
    """Degrees with the longitude within ±180, or None if they are invalid or the stand-in 0, 0."""
    try:
        lat, lon = float(latitude), float(longitude)
    except (TypeError, ValueError):
        return None
    valid = abs(lat) <= 90 and -180 <= lon <= 360 and (lat or lon)
    return (lat, lon - 360 * (lon > 180)) if valid else None


def _distance_km(lat: np.ndarray, lon: np.ndarray, to: tuple[Any, Any]) -> np.ndarray:
    return EARTH_RADIUS * np.arccos(np.clip(unit_vectors(lat, lon) @ unit_vectors(*to), -1, 1))


def coordinate_errors(lat: np.ndarray, lon: np.ndarray) -> dict[int, Note]:
    """The outlying rows that a change of sign or a swap would put among the rest, and which."""
    if np.isfinite(lat).sum() < 3:
        return {}
    middle = float(np.nanmedian(lat)), float(np.nanmedian(lon))
    distance = _distance_km(lat, lon, middle)
    near = max(3 * np.nanmedian(distance), 30)
    corrections = {Note("longitude_sign"): (lat, -lon), Note("latitude_sign"): (-lat, lon)}
    corrections[Note("coordinates_swapped")] = lon, lat
    found: dict[int, Note] = {}
    for error, place in corrections.items():
        fixed = _distance_km(*place, middle)
        explained = (distance > max(2 * near, 300)) & (fixed < near) & (distance > 3 * fixed)
        found |= dict.fromkeys(np.flatnonzero(explained).tolist(), error)
    return found


def all_swapped(lat: np.ndarray, lon: np.ndarray, zone: str) -> bool:
    """Whether the places are a continent away from the time zone's city, and near it if swapped."""
    country, city = locate_zone(zone)
    if country is None or not np.isfinite(lat).any() or np.nanmax(np.abs(lon)) > 90:
        return False
    distance = np.nanmedian(_distance_km(lat, lon, city))
    return bool(distance > 3000 and np.nanmedian(_distance_km(lon, lat, city)) < 1500)


def locate_zone(zone: str) -> tuple[str | None, tuple[float, float]]:
    """A time zone's country, if it has one, and its city to the whole degree, from tzdata."""
    table = files("tzdata").joinpath("zoneinfo", "zone.tab").read_text(encoding="utf-8")
    row = re.search(rf"(?m)^(\w\w)\t([+-]\d\d)\d+([+-]\d{{3}})\d+\t{re.escape(zone)}\s", table)
    return (row[1], (float(row[2]), float(row[3]))) if row else (None, (np.nan, np.nan))
