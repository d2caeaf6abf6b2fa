"""Bootstrap prediction regions (Fernández de Castro, Guillas & González Manteiga 2003)."""

from typing import NamedTuple

import numpy as np

from fdcore.errors import InputError

from .depth import fraiman_muniz
from .sample import as_curves


class Region(NamedTuple):
    median: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def holds(self, curve: np.ndarray) -> bool:
        """Whether the whole curve lies inside."""
        return bool(((self.lower <= curve) & (curve <= self.upper)).all())


def depth_region(replicates: np.ndarray, level: float = 0.9) -> Region:
    """The deepest replicate by Fraiman-Muniz depth, and the envelope of the deepest ones.

    Parameters
    ----------
    replicates : ``(replicate, point)``, from a bootstrap
    level : the share of them that the envelope holds
    """
    if not 0 < level <= 1:
        raise InputError(f"the level is a share above 0 and up to 1, such as 0.9, not {level}")
    replicates = as_curves(replicates)
    # Ties count as "at or below", which would send a curve that was drawn many times to the edge.
    jitter = np.linspace(0, 1e-9, len(replicates))[:, None] * np.ptp(replicates)
    depth = fraiman_muniz(replicates + jitter)
    kept = max(1, round(level * len(replicates)))
    deepest = replicates[np.argsort(-depth, kind="stable")[:kept]]
    return Region(deepest[0], deepest.min(axis=0), deepest.max(axis=0))
