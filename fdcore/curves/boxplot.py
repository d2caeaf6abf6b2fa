"""The functional boxplot (Sun & Genton 2011)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fdcore.stored import Stored

from .depth import modified_band
from .sample import as_curves, completed

FACTOR = 1.5


@dataclass(frozen=True, eq=False)
class Boxplot(Stored, key="boxplot"):
    """The deepest curve, the envelope of the deepest half, and fences beyond that envelope.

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
    def fit(cls, curves: np.ndarray, factor: float = FACTOR, narrowest: float = 0.0) -> Self:
        """The fences stand ``factor`` times the envelope's width from it. Curves may have gaps.

        Where the deepest half all agree, as sunshine does at night, any difference at all would be
        outside. So the width counts as at least the share ``narrowest`` of its mean.
        """
        filled = completed(curves, fewest=3)
        central = filled[
            np.argsort(-modified_band(curves), kind="stable")[: (len(filled) + 1) // 2]
        ]
        lower, upper = central.min(axis=0), central.max(axis=0)
        min_width = narrowest * ((upper - lower).mean() or filled.std(axis=0).mean())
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
