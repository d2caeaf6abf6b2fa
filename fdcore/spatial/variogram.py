"""Nested exponential variograms, fitted to series or to one value per station."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from fdcore.numerics.sphere import spacings, width_of
from fdcore.stored import Stored

_RANGES = 5
_MIN_NUGGET = 0.02  # of the near semivariance; it lets two stations share a place
_MICROSCALE_SHARE = 0.4  # likewise; chosen on the training periods of the three air networks
_MIN_SHARED_TIMES = 10
_MAX_STATIONS = 300
_DISTANCE_CLASSES = 15
_LOCAL_SHARES = (0.03, 0.1, 0.25, 0.5, 0.8)


@dataclass(frozen=True, eq=False)
class Variogram(Stored, key="variogram"):
    """``γ(d) = nugget + Σ sill · (1 − exp(−d / range))``: exponentials nested in one another.

    The nugget belongs to a site, so two stations at one place differ by it too.
    """

    nugget: float
    sills: np.ndarray
    ranges: np.ndarray

    def __call__(self, distances: np.ndarray) -> np.ndarray:
        total = np.full(np.shape(distances), self.nugget + self.sills.sum())
        for sill, length in zip(self.sills, self.ranges, strict=True):
            total -= sill * np.exp(distances * (-1 / length))
        return total

    def among(self, points: np.ndarray) -> np.ndarray:
        """The semivariances of ``(..., station, axis)`` points with one another."""
        centred = points - points[..., :1, :]
        squares = (centred**2).sum(axis=-1)
        apart = squares[..., None] + squares[..., None, :] - 2 * centred @ centred.mT
        return self(np.sqrt(np.maximum(apart, 0))) * (1 - np.eye(points.shape[-2]))

    def with_microscale(self, points: np.ndarray) -> Self:
        """Add variation well inside the gaps between ``points``, which they cannot show.

        Unlike a nugget, it leaves a surface through the stations' own values.
        """
        spacing, finest = np.median(spacings(points)), _ranges(points)[0]
        sills = np.where(self.ranges == finest, 0, self.sills)
        detail = (self.sills - sills).sum() + _MICROSCALE_SHARE * self(spacing)
        ranges = np.append(finest, self.ranges[sills > 0])
        return replace(self, sills=np.append(detail, sills[sills > 0]), ranges=ranges)

    def through_stations(self) -> Self:
        """With most of a large nugget moved to the shortest range, so a surface meets its stations.

        Twins that disagree then give their mean at their place, not a value drawn from afar.
        """
        kept = min(self.nugget, _MIN_NUGGET / _MICROSCALE_SHARE * self.sills[0])
        sills = np.append(self.sills[0] + self.nugget - kept, self.sills[1:])
        return replace(self, nugget=float(kept), sills=sills)

    @classmethod
    def of_series(cls, points: np.ndarray, anomalies: np.ndarray) -> Self:
        """Fit to half the mean squared difference of each pair of ``(time, station)`` series.

        By non-negative least squares on classes of distance. Where pairs are too few to show a
        shape, the semivariance is taken to rise evenly over all the ranges.
        """
        ranges, chosen = _ranges(points), _sample(len(points))
        seen = np.isfinite(anomalies[:, chosen]).astype(float)
        values = np.where(seen, anomalies[:, chosen], 0)
        shared, squares = seen.T @ seen, (values**2).T @ seen
        pairs = np.triu(shared >= _MIN_SHARED_TIMES, 1)
        if not pairs.any():
            variance = (values**2).sum() / max(seen.sum(), 1)
            return cls._with_floor(points, 0.0, np.full(_RANGES, variance / 2 / _RANGES), ranges)
        semivariances = (
            np.maximum((squares + squares.T) / 2 - values.T @ values, 0)[pairs] / shared[pairs]
        )
        distances = cdist(points[chosen], points[chosen])[pairs]
        shapes = np.column_stack(
            [np.ones(len(semivariances)), -np.expm1(-distances[:, None] / ranges)]
        )

        position = np.log1p(distances / ranges[0])
        classes = (position / (position.max() + 1e-9) * _DISTANCE_CLASSES).astype(int)
        members = classes == np.unique(classes)[:, None]
        counts = members.sum(axis=1)
        shapes, semivariances = members @ shapes / counts[:, None], members @ semivariances / counts
        size = semivariances.mean() or 1.0
        weight = np.sqrt(np.minimum(counts, 30)) / (semivariances / size + 0.1)
        # Without a pair at one place, a nugget cannot be told from the shortest range.
        even = np.append(0, np.full(_RANGES, 1 / max(shapes[:, 1:].sum(axis=1).mean(), 1.0)))
        prior = np.diag(np.append(0.1 if distances.min() < ranges[0] / 2 else 100, [0.5] * _RANGES))
        sills = (
            nnls(
                np.vstack([shapes * weight[:, None], prior]),
                np.append(semivariances / size * weight, prior @ even),
            )[0]
            * semivariances.mean()
        )
        return cls._with_floor(points, sills[0], sills[1:], ranges)

    @classmethod
    def of_values(cls, points: np.ndarray, values: np.ndarray, guess: float) -> Self:
        """Fit to one value per station; ``guess`` is a semivariance worth one station.

        A dozen values cannot pick a range. So this is the mean of candidates, each part local and
        part regional, weighted by their restricted likelihood.
        """
        ranges, chosen = _ranges(points), _sample(len(points))
        values = values[chosen] - values[chosen].mean()
        count, guess = len(values), max(guess, 1e-18)
        distances = cdist(points[chosen], points[chosen])
        kernels = np.stack([np.eye(count), *np.exp(-distances / ranges[:, None, None])])
        at_spacing = np.append(1, -np.expm1(-np.median(spacings(points)) / ranges))
        # Stations at one place differ by the nugget, which must not be read as a steep field.
        twins = (distances < ranges[0] / 2).sum() > count
        nuggets = (0.1, 0.5) if twins else (_MIN_NUGGET,)
        candidates, scores = [], []
        for regional, local, nugget in product(range(2, _RANGES + 1), _LOCAL_SHARES, nuggets):
            shares = np.zeros(1 + _RANGES)  # of the nugget, then of each range
            shares[1], shares[regional] = local, 1 - local
            shares[0] = nugget * shares @ at_spacing
            near = shares @ at_spacing
            root = np.linalg.cholesky(np.tensordot(shares, kernels, 1))
            ones, white = np.linalg.solve(root, np.column_stack([np.ones(count), values])).T
            squares = white @ white - (ones @ white) ** 2 / (ones @ ones) + guess / near
            volume = 2 * np.log(np.diag(root)).sum() + np.log(ones @ ones) + np.log(near)
            scores.append(-(volume + count * np.log(squares)) / 2)
            candidates.append(shares * squares / max(count - 2, 1))
        likelihood = np.exp(np.array(scores) - max(scores))
        sills = likelihood @ np.array(candidates) / likelihood.sum()
        return cls._with_floor(points, sills[0], sills[1:], ranges)

    @classmethod
    def _with_floor(
        cls, points: np.ndarray, nugget: float, sills: np.ndarray, ranges: np.ndarray
    ) -> Self:
        if not sills.sum() > 1e-18:  # stations that never differ
            sills = np.full(len(ranges), 1e-18)
        near = float(sills @ -np.expm1(-np.median(spacings(points)) / ranges))
        return cls(max(float(nugget), _MIN_NUGGET * near), sills[sills > 0], ranges[sills > 0])


def _ranges(points: np.ndarray) -> np.ndarray:
    """From well inside the gaps between stations to well beyond the network."""
    return np.geomspace(np.median(spacings(points)) / 4, 3 * width_of(points), _RANGES)


def _sample(stations: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).permutation(stations)[:_MAX_STATIONS])
