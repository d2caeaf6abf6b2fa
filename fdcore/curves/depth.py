"""Functional depths: how central each curve lies in a sample; and the functional boxplot.

The sample is by default the curves themselves. The two depths that are means over the points leave
gaps out; the three that look at a curve as a whole take it ``completed``.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist, pdist, squareform

from fdcore.compiled import compiled
from fdcore.stored import Stored

from .sample import as_curves, completed

BANDWIDTH_QUANTILE = 0.15


def fraiman_muniz(curves: np.ndarray, sample: np.ndarray | None = None) -> np.ndarray:
    """The mean over the points of ``1 − |½ − F(x)|``, from ½ at the edge to 1 at the centre.

    ``F`` is the share of the ``sample`` at or below ``x`` at that point. Fraiman & Muniz (2001).

    >>> fraiman_muniz([[0, 0], [1, 1], [2, 2], [3, 3]])
    array([0.75, 1.  , 0.75, 0.5 ])
    """
    _, above, count, observed = _ranks(curves, sample)
    return _mean(1 - np.abs(above / np.maximum(count, 1) - 0.5), observed & (count > 0))


def modified_band(curves: np.ndarray, sample: np.ndarray | None = None) -> np.ndarray:
    """The share of the points at which a curve lies between two of the sample, over all pairs.

    Only pairs wholly below or wholly above miss it, so ranks are enough (Sun, Genton & Nychka
    2012). López-Pintado & Romo (2009).

    >>> modified_band([[0, 0], [1, 1], [2, 2], [3, 3]]) * 6
    array([3., 5., 5., 3.])
    """
    below, above, count, observed = _ranks(curves, sample, min_curves=2)
    missing = below * (below - 1) + above * (above - 1)
    return _mean(1 - missing / np.maximum(count * (count - 1), 1), observed & (count > 1))


def band(curves: np.ndarray, sample: np.ndarray | None = None) -> np.ndarray:
    """The share of the sample's pairs that hold the whole curve between them.

    López-Pintado & Romo (2009), with bands of two curves.
    """
    curves, sample = _completed_pair(curves, sample)
    holding = np.empty(len(curves))
    for number, curve in enumerate(curves):
        sides = np.packbits(np.hstack([sample > curve, sample < curve]), axis=1)
        words = np.ascontiguousarray(np.pad(sides, ((0, 0), (0, -sides.shape[1] % 8))))
        holding[number] = _pairs_on_no_common_side(words.view(np.uint64))
    return holding / (len(sample) * (len(sample) - 1) / 2)


def modal(
    curves: np.ndarray,
    sample: np.ndarray | None = None,
    bandwidth: float | None = None,
    itself: bool = True,
) -> np.ndarray:
    """How densely the sample surrounds a curve: the mean of ``exp(−‖x − xₖ‖² / 2h²)``.

    By default ``h`` is the 15th percentile of the distances between the sample's curves.
    Without a ``sample``, ``itself`` says whether a curve's own term counts. Cuevas, Febrero &
    Fraiman (2006), without their constant factor.
    """
    curves, sample = _completed_pair(curves, sample)
    needed = bandwidth is None or curves is sample
    between = pdist(sample, "sqeuclidean") if needed else np.empty(0)
    if bandwidth is None:
        distances = np.sqrt(between[between > 0])
        # Equal curves narrow the bandwidth, but unlike in the plain percentile, never to 0.
        distinct = distances.size / between.size
        bandwidth = distinct * np.quantile(distances, BANDWIDTH_QUANTILE) if distinct else 1.0
    if curves is sample:
        others = squareform(np.exp(between * (-0.5 / bandwidth**2))).sum(axis=1)
        return (others + itself) / len(sample)
    return np.exp(cdist(curves, sample, "sqeuclidean") * (-0.5 / bandwidth**2)).mean(axis=1)


def random_projection(
    curves: np.ndarray, sample: np.ndarray | None = None, directions: int = 50, seed: int = 0
) -> np.ndarray:
    """The mean over random directions ``v`` of the modal depth of ``(⟨v, x⟩, ⟨v, Dx⟩)``.

    The directions are Brownian paths from a random start. Both coordinates are standardised, or
    the unit of time would decide how much the slope counts. Cuevas, Febrero & Fraiman (2007).
    """
    curves, sample = _completed_pair(curves, sample)
    points = sample.shape[1]
    steps = np.random.default_rng(seed).normal(size=(directions, points))
    steps[:, 0] *= np.sqrt(points) / 2
    slopes = np.gradient(np.eye(points), axis=0) if points > 1 else np.zeros((1, 1))
    total = np.zeros(len(curves))
    for direction in steps.cumsum(axis=1):
        plane = np.column_stack([direction, direction @ slopes])
        spread = (sample @ plane).std(axis=0)
        plane /= np.where(spread > 1e-9 * spread.max(), spread, np.inf)
        total += modal(curves @ plane, None if curves is sample else sample @ plane)
    return total / directions


def _completed_pair(curves: np.ndarray, sample: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    if sample is None:
        curves = completed(curves, min_curves=2)
        return curves, curves
    sample = completed(sample, min_curves=2)
    return completed(curves, template=np.median(sample, axis=0)), sample


def _ranks(
    curves: np.ndarray, sample: np.ndarray | None, min_curves: int = 1
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """As ``(point, curve)``: how many of the sample are below, above, and there at all; and
    whether the curve itself is."""
    curves = as_curves(curves, min_curves if sample is None else 1, gaps=True)
    values = np.ascontiguousarray(curves.T)
    others = values if sample is None else as_curves(sample, min_curves, len(values), gaps=True).T
    count = np.isfinite(others).sum(axis=1, keepdims=True)
    below, above = _merge(values, np.argsort(values), np.sort(others, axis=1).copy("C"), count)
    return below, above, count, np.isfinite(values)


def _mean(pointwise: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """NaN for a curve that shares no point with the sample."""
    points = counted.sum(axis=0)
    return np.where(counted, pointwise, 0).sum(axis=0) / np.where(points > 0, points, np.nan)


@compiled
def _merge(
    values: np.ndarray, order: np.ndarray, others: np.ndarray, count: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Walk up the values and the sorted sample together, point by point."""
    below, above = np.empty(values.shape), np.empty(values.shape)
    for point in range(len(values)):
        less, up_to, size = 0, 0, count[point, 0]
        for curve in order[point]:
            while less < size and others[point, less] < values[point, curve]:
                less += 1
            while up_to < size and others[point, up_to] <= values[point, curve]:
                up_to += 1
            below[point, curve], above[point, curve] = less, size - up_to
    return below, above


@compiled
def _pairs_on_no_common_side(sides: np.ndarray) -> int:
    pairs = 0
    for first in range(len(sides)):
        for second in range(first):
            for word in range(sides.shape[1]):
                if sides[first, word] & sides[second, word]:
                    break
            else:
                pairs += 1
    return pairs


@dataclass(frozen=True, eq=False)
class Boxplot(Stored, key="boxplot"):
    """The functional boxplot (Sun & Genton 2011).

    The deepest curve, the envelope of the deepest half, and fences beyond that envelope.

    >>> box = Boxplot.fit([[0, 0], [1, 1], [2, 2], [3, 3], [4, 4]])
    >>> box.lower, box.upper, box.upper_fence
    (array([1., 1.]), array([3., 3.]), array([6., 6.]))
    >>> box.outside([[7, np.nan], [5, 5]])
    array([ True, False])
    """

    median: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    whisker: np.ndarray  # from the envelope to a fence

    @classmethod
    def fit(cls, curves: np.ndarray, factor: float = 1.5, min_relative_width: float = 0.0) -> Self:
        """The fences stand ``factor`` times the envelope's width from it. Curves may have gaps.

        Where the deepest half all agree, as sunshine does at night, any difference at all would be
        outside. So the width counts as at least the share ``min_relative_width`` of its mean.
        """
        filled = completed(curves, min_curves=3)
        deepest_first = np.argsort(-modified_band(curves), kind="stable")
        central = filled[deepest_first[: (len(filled) + 1) // 2]]
        lower, upper = central.min(axis=0), central.max(axis=0)
        min_width = min_relative_width * ((upper - lower).mean() or filled.std(axis=0).mean())
        return cls(central[0], lower, upper, factor * np.maximum(upper - lower, min_width))

    @property
    def upper_fence(self) -> np.ndarray:
        return self.upper + self.whisker

    def excess(self, curves: np.ndarray) -> np.ndarray:
        """At each point: 0 inside the envelope, 1 on the upper fence, −1 on the lower, NaN in a
        gap. An unfinished curve is one that ends in a gap."""
        curves = as_curves(curves, points=len(self.median), gaps=True)
        beyond = curves - np.clip(curves, self.lower, self.upper)
        with np.errstate(divide="ignore"):
            return np.divide(beyond, self.whisker, out=np.zeros_like(beyond), where=beyond != 0)

    def outside(self, curves: np.ndarray) -> np.ndarray:
        """Whether each curve crosses a fence anywhere."""
        return (np.abs(self.excess(curves)) > 1).any(axis=1)
