"""How far from its stations a network can say anything."""

import numpy as np
from scipy.spatial import KDTree

from fdcore.numerics.sphere import points_of, width_of

# In km. Weather is shared across a region, however small the network, and never across an ocean.
_MIN_REACH, _MAX_REACH = 250.0, 2000.0


def out_of_reach(lat: np.ndarray, lon: np.ndarray, measured: np.ndarray) -> tuple[np.ndarray, int]:
    """Which places are further from every ``measured`` one than those are wide, and that in km."""
    points, placed = points_of(lat, lon), np.isfinite(lat + lon)
    far, sources = np.zeros(len(points), dtype=bool), points[measured & placed]
    if not len(sources) or measured.all():
        return far, 0
    reach = round(np.clip(width_of(sources), _MIN_REACH, _MAX_REACH))
    far[placed] = KDTree(sources).query(points[placed])[0] > reach
    return far, reach
