"""Kinds of quantity, a class each: how values add up over time, and how they differ."""

import xarray as xr

from fdcore.target import Kind, Target

from .counter import Counter
from .direction import Direction
from .mean import Mean
from .sum import Sum

__all__ = ["KINDS", "Counter", "kind_of"]

KINDS: dict[Kind, Mean] = {
    "mean": Mean(),
    "sum": Sum(),
    "counter": Counter(),
    "direction": Direction(),
}


def kind_of(quantity: Target | xr.DataArray) -> Mean:
    """Loaded readings carry their kind as an attribute, unless it is the mean."""
    if isinstance(quantity, Target):
        return KINDS[quantity.kind]
    return KINDS.get(quantity.attrs.get("kind", "mean"), KINDS["mean"])
