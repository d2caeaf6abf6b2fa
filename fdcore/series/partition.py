"""Groups of neighbouring stations, which keep a filler's cost linear in the size of the network."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from sklearn.utils.extmath import randomized_svd

from fdcore.numerics.sphere import unit_vectors

from .rolling import mean_of_observed

_LARGEST = 40
_BORDER = 12
_COMPONENTS = 6


@dataclass(frozen=True)
class Group:
    """Columns to fill, followed in ``members`` by a border of others that only inform them."""

    own: np.ndarray
    members: np.ndarray


def station_groups(values: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> list[Group]:
    """Split the stations that have readings by place, or without places by how they move."""
    live = np.flatnonzero(np.isfinite(values).any(axis=0))
    if len(live) <= _LARGEST:
        return [Group(live, live)] if len(live) else []
    points = unit_vectors(lat[live], lon[live])
    if np.isnan(points).any():
        points = _loadings(values[:, live])
    tree = KDTree(points)
    groups = []
    for own in _halves(points, np.arange(len(live))):
        distances, near = tree.query(points[own], _BORDER)
        nearest_first = near.ravel()[np.argsort(distances.ravel(), kind="stable")]
        border = list(dict.fromkeys(nearest_first[~np.isin(nearest_first, own)]))[:_BORDER]
        groups.append(Group(live[own], live[[*own, *border]]))
    return groups


def _halves(points: np.ndarray, chosen: np.ndarray) -> list[np.ndarray]:
    if len(chosen) <= _LARGEST:
        return [chosen]
    widest = points[chosen].std(axis=0).argmax()
    ordered = chosen[np.argsort(points[chosen, widest], kind="stable")]
    return [part for half in np.array_split(ordered, 2) for part in _halves(points, half)]


def _loadings(values: np.ndarray) -> np.ndarray:
    """Principal components, in which well-correlated stations lie close together."""
    anomalies = np.nan_to_num(values - mean_of_observed(values, axis=0))
    anomalies /= np.linalg.norm(anomalies, axis=0) + 1e-12
    _, sizes, directions = randomized_svd(anomalies, _COMPONENTS, random_state=0)
    return directions.T * sizes
