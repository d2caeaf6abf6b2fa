"""The functional kernel: the next curve is a weighted mean of what followed curves like it."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from fdcore.errors import InputError, unknown
from fdcore.stored import Stored

from .sample import as_curves, as_pairs
from .semimetrics import embedding, squared_distances

Bandwidth = Literal["local", "global"]
_CANDIDATES = 12
_QUERIES_AT_ONCE = 64  # so that their weights stay in the processor's cache


@dataclass(frozen=True, eq=False)
class KernelRegression(Stored, key="kernel_regression"):
    """Nadaraya-Watson with the weights ``exp(−d² / 2h²)``, for a semimetric ``d``.

    A global bandwidth is one ``h``. A local one is half the distance from each query to the last
    of its ``neighbours``, so it widens where curves are rare. Besse, Cardot & Stephenson (2000).
    """

    semimetric: np.ndarray  # (point, coordinate)
    coordinates: np.ndarray  # of the past curves
    successors: np.ndarray
    bandwidth: float | None = None
    neighbours: int | None = None

    @classmethod
    def fit(
        cls,
        curves: np.ndarray,
        successors: np.ndarray,
        semimetric: str | np.ndarray = "l2",
        bandwidth: Bandwidth | float = "local",
        *,
        times: np.ndarray | None = None,
        apart: float = 1,
        judged: int = 1500,
    ) -> Self:
        """Keep the pairs, and choose the bandwidth by predicting up to ``judged`` of them.

        Each is predicted without itself. Pairs that overlap would give each other away: pass their
        ``times``, and all that are less than ``apart`` from it are left out too.
        """
        curves, successors = as_pairs(curves, successors)
        matrix = embedding(semimetric, curves) if isinstance(semimetric, str) else semimetric
        coordinates = curves @ matrix
        if not isinstance(bandwidth, str):
            if not bandwidth > 0:
                raise InputError(f"the bandwidth must be positive, not {bandwidth}")
            return cls(matrix, coordinates, successors, bandwidth=float(bandwidth))
        if bandwidth not in ("local", "global"):
            raise InputError(unknown("bandwidth", bandwidth, ["local", "global"]))
        times = np.arange(len(curves)) if times is None else np.asarray(times)
        held = np.linspace(0, len(curves) - 1, min(judged, len(curves))).astype(int)
        squares = squared_distances(coordinates[held], coordinates)
        overlapping = np.abs(times[held, None] - times) < apart
        if overlapping.all(axis=1).any():  # too short a record to keep them apart
            overlapping = held[:, None] == np.arange(len(curves))
        squares[overlapping] = np.inf
        most = int((~overlapping).sum(axis=1).min())
        counts = np.unique(np.geomspace(min(3, most), most, _CANDIDATES).round().astype(int))
        widths = np.sqrt(np.sort(squares, axis=1)[:, counts - 1].T) / 2
        if bandwidth == "global":
            widths = _spanning(widths)[:, None]
        errors = [
            ((_mean(_weights(squares, width), successors) - successors[held]) ** 2).sum()
            for width in widths
        ]
        best = int(np.argmin(errors))
        if bandwidth == "global":
            return cls(matrix, coordinates, successors, bandwidth=float(widths[best, 0]))
        return cls(matrix, coordinates, successors, neighbours=int(counts[best]))

    def predict(self, curves: np.ndarray) -> np.ndarray:
        """The expected successor of each curve, ``(curve, point)``."""
        queries = self._embedded(curves)
        parts = np.array_split(queries, -(-len(queries) // _QUERIES_AT_ONCE))
        successors = self.successors.astype(float)
        return np.concatenate([_mean(self._weights(part), successors) for part in parts])

    def bootstrap(self, curve: np.ndarray, replicates: int = 1000, seed: int = 0) -> np.ndarray:
        """Successors of past curves, drawn with their kernel weights, ``(replicate, point)``."""
        weights = self._weights(self._embedded(np.ravel(curve)))[0]
        rng = np.random.default_rng(seed)
        return self.successors[rng.choice(len(weights), replicates, p=weights / weights.sum())]

    def _embedded(self, curves: np.ndarray) -> np.ndarray:
        return as_curves(curves, points=len(self.semimetric)) @ self.semimetric

    def _weights(self, queries: np.ndarray) -> np.ndarray:
        squares = squared_distances(queries, self.coordinates.astype(float))
        if self.neighbours is None:
            return _weights(squares, np.array([self.bandwidth]))
        last = self.neighbours - 1
        return _weights(squares, np.sqrt(np.partition(squares, last, axis=1)[:, last]) / 2)


def _weights(squares: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Relative to the nearest curve's, so that a query far from all still has neighbours."""
    exponents = squares - squares.min(axis=1, keepdims=True)
    exponents *= -0.5 / np.maximum(widths[:, None], 1e-100) ** 2
    np.maximum(exponents, -100, out=exponents)  # underflow is slow
    return np.exp(exponents, out=exponents)


def _mean(weights: np.ndarray, successors: np.ndarray) -> np.ndarray:
    return weights @ successors / weights.sum(axis=1, keepdims=True)


def _spanning(local_widths: np.ndarray) -> np.ndarray:
    """Global bandwidths to try: from below the usual nearest neighbour out to the farthest."""
    positive = local_widths[local_widths > 0]
    if not positive.size:
        return np.ones(1)
    return np.geomspace(np.quantile(positive, 0.02) / 2, positive.max(), 2 * _CANDIDATES)
