"""The range of readings that the models have learned from, and those that lie beyond it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from fdcore.series.arrays import values_of
from fdcore.series.transform import Transform
from fdcore.stored import Stored
from fdcore.target import Target

_BLOCK, _MIN_BLOCKS = "7D", 6  # a short record has shorter blocks
_RECURRENCES = 3  # blocks that must reach a level; an episode within a block's length touches two
_MARGIN = 0.5  # of the way from the median to the record
_MARGIN_DAYS, _MAX_MARGIN = 14.0, 3.0  # a record of so many days is soon broken: its margin is +1
_MIN_READINGS = 24


@dataclass(frozen=True, eq=False)
class Experience(Stored, key="experience"):
    """Fences a margin outside each station's records, in its units and on the transformed scale.

    The two scales see different things: a logarithm shows a fall to a fraction, and the clear-sky
    index a morning that is too bright. A reading outside either is beyond experience.
    """

    transform: Transform
    median: np.ndarray  # (scale, station)
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def fit(cls, readings: xr.Dataset, target: Target) -> Self:
        transform = Transform.fit(readings, target)
        scales = _on_both_scales(readings, transform)
        fences = [[_fences(s[np.isfinite(s)], target) for s in scale.T] for scale in scales]
        return cls(transform, *np.moveaxis(np.array(fences), -1, 0))

    def side(self, readings: xr.Dataset) -> np.ndarray:
        """1 above the fences, -1 below and 0 within, ``(time, station)``; NaN in a gap."""
        units, transformed = _on_both_scales(readings, self.transform)
        above = (units > self.high[0]) | (transformed > self.high[1])
        below = (units < self.low[0]) | (transformed < self.low[1])
        return np.where(np.isnan(units), np.nan, above.astype(np.float32) - below)

    def withheld(self, readings: xr.Dataset) -> xr.Dataset:
        """The readings with a gap for each that is beyond experience."""
        beyond = np.abs(self.side(readings)) == 1
        if not beyond.any():
            return readings
        name = self.transform.target.variable
        within = np.where(beyond, np.nan, values_of(readings, name))
        return readings.assign({name: (("time", "station"), within, readings[name].attrs)})


def _on_both_scales(readings: xr.Dataset, transform: Transform) -> tuple[np.ndarray, np.ndarray]:
    transformed = transform.transformed(readings)
    values = values_of(readings, transform.target.variable)
    return np.where(np.isnan(transformed), np.nan, values), transformed


def _fences(observed: np.ndarray, target: Target) -> tuple[float, float, float]:
    """One station's median, and its lower and upper fence. An angle has no extremes."""
    if len(observed) < _MIN_READINGS or target.kind == "direction":
        return np.nan, -np.inf, np.inf
    block = min(target.steps(_BLOCK), len(observed) // _MIN_BLOCKS)
    starts = np.arange(len(observed) - block, -block, -block).clip(0)[::-1]
    median = float(np.median(observed[: starts[1 - _RECURRENCES]]))
    margin = min(_MARGIN + _MARGIN_DAYS * target.steps("1D") / len(observed), _MAX_MARGIN)
    # Amounts such as rain come in a few bursts, and these are all that there is to learn from.
    recurrences = 1 if target.kind == "sum" else _RECURRENCES
    down, up = (
        _reach(np.maximum.reduceat(sign * (observed - median), starts), margin, recurrences)
        for sign in (-1, 1)
    )
    rounding = 1e-6 * max(abs(median), down, up)
    return median, median - down - rounding, median + up + rounding


def _reach(maxima: np.ndarray, margin: float, recurrences: int) -> float:
    """From the median to the fence, given each block's greatest distance from it.

    The record is the level that has recurred, or a higher one that is joined to it by steps within
    the margin, so a fit in mid-episode leaves the fence where it was. An extreme that is past
    may be two margins out: it does the models no harm, and shows them what can happen.
    """
    drift = np.quantile(np.abs(np.diff(maxima)), 0.3, method="lower")  # a trend is no episode
    past = np.arange(len(maxima)) <= len(maxima) - _RECURRENCES
    record, step = 0.0, np.inf
    for block in np.argsort(maxima)[-recurrences:]:
        if maxima[block] <= record + (2 if past[block] else 1) * step:
            record = max(maxima[block], 0)
            step = max(margin * record, 2 * drift)
    return float(record + step)
