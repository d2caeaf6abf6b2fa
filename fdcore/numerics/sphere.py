"""Places as points in space, in km, so that neither 180° nor a pole is a special case."""

import numpy as np
from scipy.spatial import KDTree

EARTH_RADIUS = 6371.0
_SAME_PLACE = 0.01
_LONE_SPACING = 3.0  # stands in for the distance between stations where there is only one


def unit_vectors(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """``(..., 3)`` from degrees; NaN for an unknown place."""
    north, east = np.radians(lat), np.radians(lon)
    flat = np.cos(north)
    return np.stack([flat * np.cos(east), flat * np.sin(east), np.sin(north)], -1)


def points_of(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """``(place, 3)``. Distances between them are chords: within 0.1 % of arcs up to 1,000 km."""
    return EARTH_RADIUS * unit_vectors(lat, lon)


def centre_of(points: np.ndarray) -> tuple[float, float]:
    """The latitude and longitude of the points' middle."""
    x, y, z = points.mean(axis=0)
    return float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x)))


def flattened(points: np.ndarray, around: np.ndarray) -> np.ndarray:
    """East and north, ``(place, 2)``, on the plane that touches the middle of ``around``."""
    lat, lon = np.radians(centre_of(around))
    east = [-np.sin(lon), np.cos(lon), 0]
    north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
    return points @ np.array([east, north]).T


def distinct(points: np.ndarray) -> np.ndarray:
    """The points, with those within 10 m of an earlier one left out."""
    repeats = KDTree(points).query_pairs(_SAME_PLACE, output_type="ndarray")[:, 1]
    return np.delete(points, repeats, axis=0)


def spacings(points: np.ndarray) -> np.ndarray:
    """The distance from each distinct place to the next."""
    places = distinct(points)
    if len(places) < 2:
        return np.array([_LONE_SPACING])
    return KDTree(places).query(places, k=2)[0][:, 1]


def width_of(points: np.ndarray) -> float:
    """Twice the distance from the middle to the farthest point, and at least their spacing."""
    radius = np.linalg.norm(points - points.mean(axis=0), axis=1).max()
    return float(max(2 * radius, spacings(points).max()))
