"""Ordinary kriging: the unbiased weights with the least error variance (Cressie 1993)."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .variogram import Variogram

_MAX_STATIONS_AT_ONCE = 128
_NEIGHBOURS = 24
_PLACES_AT_ONCE = 1024


def kriging(
    stations: np.ndarray, places: np.ndarray, variogram: Variogram
) -> tuple[np.ndarray | csr_array, np.ndarray]:
    """Weights ``(place, station)``, which serve every lead, and each place's error variance.

    In a large network a place is kriged from its nearest stations, and the weights are sparse.
    """
    if len(stations) > _MAX_STATIONS_AT_ONCE:
        nearest = KDTree(stations).query(places, _NEIGHBOURS)[1]
        return _local(stations, places, nearest, variogram)
    inverse, unit = _inverse(stations, variogram)
    weights, variance = np.empty((len(places), len(stations))), np.empty(len(places))
    for start in range(0, len(places), _PLACES_AT_ONCE):  # small enough to stay in the cache
        chunk = slice(start, start + _PLACES_AT_ONCE)
        towards = variogram(cdist(places[chunk], stations)) / unit
        solution = towards @ inverse[:-1] + inverse[-1]
        weights[chunk] = solution[:, :-1]
        variance[chunk] = np.einsum("ps,ps->p", weights[chunk], towards) + solution[:, -1]
    return weights, np.maximum(variance * unit, 0)


def leave_one_out(
    stations: np.ndarray, variogram: Variogram
) -> tuple[np.ndarray | csr_array, np.ndarray]:
    """The weights and error variance of kriging each of two or more stations from the others."""
    own = np.arange(len(stations))
    if len(stations) > _MAX_STATIONS_AT_ONCE:
        nearest = KDTree(stations).query(stations, _NEIGHBOURS + 1)[1]
        itself_last = np.argsort(nearest == own[:, None], axis=1, kind="stable")
        others = np.take_along_axis(nearest, itself_last, axis=1)[:, :-1]
        return _local(stations, stations, others, variogram)
    inverse, unit = _inverse(stations, variogram)  # one inverse gives them all (Dubrule 1983)
    diagonal = inverse[own, own]
    return np.eye(len(own)) - inverse[:-1, :-1] / diagonal[:, None], -unit / diagonal


def error_variance(
    weights: np.ndarray, stations: np.ndarray, places: np.ndarray, variogram: Variogram
) -> np.ndarray:
    """The error variance of any weights that sum to one."""
    terms = 2 * variogram(cdist(places, stations)) - weights @ variogram.among(stations)
    return np.maximum((weights * terms).sum(axis=1), 0)


def _local(
    stations: np.ndarray, places: np.ndarray, nearest: np.ndarray, variogram: Variogram
) -> tuple[csr_array, np.ndarray]:
    nearest = np.sort(nearest, axis=1)
    weights, variance = np.empty(nearest.shape), np.empty(len(places))
    for start in range(0, len(places), _PLACES_AT_ONCE):
        chunk = slice(start, start + _PLACES_AT_ONCE)
        sets, which = np.unique(nearest[chunk], axis=0, return_inverse=True)
        inverses, unit = _inverse(stations[sets], variogram)
        distances = np.linalg.norm(stations[nearest[chunk]] - places[chunk, None], axis=-1)
        towards = np.pad(variogram(distances) / unit, [(0, 0), (0, 1)], constant_values=1)
        solution = np.einsum("pij,pj->pi", inverses[which.ravel()], towards)
        weights[chunk], variance[chunk] = solution[:, :-1], unit * (solution * towards).sum(axis=1)
    rows = np.arange(len(places) + 1) * nearest.shape[1]
    shape = (len(places), len(stations))
    return csr_array((weights.ravel(), nearest.ravel(), rows), shape), np.maximum(variance, 0)


def _inverse(stations: np.ndarray, variogram: Variogram) -> tuple[np.ndarray, float]:
    """The inverse of the bordered system, in units of the sill so that it is well scaled."""
    unit = variogram.nugget + float(variogram.sills.sum())
    size = stations.shape[-2] + 1
    system = np.ones((*stations.shape[:-2], size, size))
    system[..., :-1, :-1] = variogram.among(stations) / unit
    system[..., -1, -1] = 0
    return np.linalg.inv(system), unit
