"""Tensor-product P-splines (Eilers and Marx 2003): the surfaces of the SARH(1) paper."""

import numpy as np
from scipy.interpolate import BSpline

from fdcore.numerics.sphere import flattened, width_of

_DEGREE = 3
_MARGIN = 0.25  # of the network's width; beyond it the surface keeps the value of its edge
_PENALTIES = np.geomspace(1e-3, 1e3, 13)
# A little penalty on slopes too, or stations on a line would leave the tilt across it undecided.
_SLOPE_PENALTY = 0.01


def psplines(stations: np.ndarray, places: np.ndarray, penalty: float) -> np.ndarray:
    """Weights ``(place, station)`` of cubic B-splines with penalised second differences."""
    basis = _basis(stations, stations)
    size = _segments(stations) + _DEGREE
    slope, bend = (np.diff(np.eye(size), order, axis=0) for order in (1, 2))
    along = bend.T @ bend + _SLOPE_PENALTY * slope.T @ slope
    roughness = np.kron(along, np.eye(size)) + np.kron(np.eye(size), along)
    coefficients = np.linalg.solve(basis.T @ basis + penalty * roughness, basis.T)
    return _basis(stations, places) @ coefficients


def best_penalty(stations: np.ndarray, surfaces: np.ndarray) -> float:
    """The penalty that best predicts each station of ``(surface, station)`` from the others."""
    if len(stations) < 3:
        return 1.0
    scores = []
    for penalty in _PENALTIES:
        hat = psplines(stations, stations, penalty)
        scores.append((((surfaces - surfaces @ hat.T) / (1 - np.diag(hat))) ** 2).mean())
    return float(_PENALTIES[np.argmin(scores)])


def _segments(stations: np.ndarray) -> int:
    return int(np.clip(2 * np.sqrt(len(stations)), 8, 20))


def _basis(stations: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The products of the splines along east and along north, ``(place, coefficient)``."""
    segments = _segments(stations)
    side = width_of(stations) * (1 + 2 * _MARGIN)
    position = np.clip(flattened(places, around=stations) / side + 0.5, 0, 1) * segments
    knots = np.arange(-_DEGREE, segments + _DEGREE + 1.0)
    east, north = (BSpline.design_matrix(axis, knots, _DEGREE).toarray() for axis in position.T)
    return (east[:, :, None] * north[:, None, :]).reshape(len(places), -1)
