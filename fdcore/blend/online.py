"""Following the members' recent errors between fits.

Which member is best, and to which side they all err, changes with the season. So the blend's
recent errors are regressed on each member's departure from it and on a constant, over the whole
network, and the forecast is moved by what that predicts.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from fdcore.numerics.quantiles import LEVELS, MEDIAN
from fdcore.numerics.sampling import coprime_stride
from fdcore.stored import Stored
from fdcore.target import Target

from .calibration import Distribution

_FADING = "21D"  # the age at which an error counts for 1/e
_MEMBER_PRIOR = 4.0  # ridge penalties, in forecasts' worth of evidence
_BIAS_PRIOR = 30.0
_CLIP = 3.0  # expected errors; keeps a faulty reading or member from steering the rest
_CORNER = 0.5


def recent_shift(
    blended: Distribution,
    errors: np.ndarray,
    rows: np.ndarray,
    checked: np.ndarray,
    asked: np.ndarray,
    target: Target,
) -> np.ndarray:
    """How far to move the forecasts ``asked``, on the working scale, ``(origin, lead, station)``.

    ``checked`` and ``asked`` are positions among the origins ``rows``. Each forecast learns only
    from errors at times up to its own origin.
    """
    departures = np.clip((blended.members - blended.centre) / blended.size, -_CLIP, _CLIP)
    terms = np.concatenate([np.nan_to_num(departures), np.ones((1, *errors.shape))])
    terms = np.moveaxis(terms, 0, 2)  # (origin, lead, term, station)
    missed = ((errors - blended.offsets[..., MEDIAN]) / blended.size)[checked]
    # One reweighting from the median as it stands makes least squares aim at the absolute error.
    weights = np.nan_to_num(1 / np.hypot(missed, _CORNER)) / (target.horizon * errors.shape[2])
    weighted = terms[checked] * weights[:, :, None]
    sides = np.concatenate([terms[checked], np.nan_to_num(missed)[:, :, None]], axis=2)
    count = terms.shape[2]
    moments = (weighted @ sides.swapaxes(2, 3)).reshape(-1, count * (count + 1))

    valid = (rows[checked, None] + target.leads).ravel()
    order = np.argsort(valid, kind="stable")
    valid, moments = valid[order], moments[order]
    prior = np.diag([*[_MEMBER_PRIOR] * (count - 1), _BIAS_PRIOR])
    shift = np.empty((len(asked), *errors.shape[1:]))
    for number, origin in enumerate(asked):
        now = rows[origin]
        known = slice(*np.searchsorted(valid, [now - target.steps(WINDOW), now], "right"))
        fading = np.exp((valid[known] - now) / target.steps(_FADING))
        sums = (fading @ moments[known]).reshape(count, count + 1)
        shift[number] = np.linalg.solve(sums[:, :-1] + prior, sums[:, -1]) @ terms[origin]
    return shift * blended.size[asked]


def trust_in_shift(shift: np.ndarray, missed: np.ndarray) -> float:
    """The share of the ``shift`` that would have left the least absolute error of ``missed``.

    Where the past weeks tell nothing of the next, as with storms at two buoys, it is near 0.
    """
    seen = np.isfinite(shift + missed)
    shares = np.linspace(1, 0, 5)
    return float(min(shares, key=lambda share: np.abs(missed - share * shift)[seen].sum()))


# MERGED Widening or narrowing the bands by how often they have lately missed.

WINDOW = "42D"
_NOMINAL = 1 - (LEVELS[-1] - LEVELS[0])
_NETWORK_PRIOR = 0.35  # windows' worth of belief that the bands are right
_STATION_PRIOR = 0.75  # windows' worth of belief that a station is like the network
_LIMITS = (0.6, 2.5)


def checked_rows(times: np.ndarray, first: int, last: int, target: Target) -> np.ndarray:
    """The rows from ``first`` to ``last`` whose forecasts are checked against the readings.

    They are fixed on the clock, so an origin gets the same bands alone as in a backtest.
    """
    rows = np.arange(max(first, 0), last + 1)
    steps = (times[rows] - np.datetime64(0, "s")) // target.step.to_timedelta64()
    return rows[steps % _stride(target) == 0]


def _stride(target: Target) -> int:
    return coprime_stride(target.horizon / 2.5, target.steps("1D"))


@dataclass(frozen=True, eq=False)
class Tally(Stored, key="coverage_counts"):
    """Forecasts checked, and those outside the 90 % band, by the time that they were for."""

    times: np.ndarray
    checked: np.ndarray  # (time, station)
    missed: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray, errors: np.ndarray, quantiles: np.ndarray) -> Self:
        """``times`` is ``(origin, lead)``; ``quantiles`` are those of the ``errors``."""
        distinct, index = np.unique(times.ravel(), return_inverse=True)
        outside = (errors < quantiles[..., 0] - 1e-9) | (errors > quantiles[..., -1] + 1e-9)
        checked, missed = np.zeros((2, len(distinct), errors.shape[-1]), dtype=np.int16)
        np.add.at(checked, index, np.isfinite(errors).reshape(-1, errors.shape[-1]))
        np.add.at(missed, index, outside.reshape(-1, errors.shape[-1]))
        return cls(distinct, checked, missed)

    def between(self, origins: np.ndarray, window: np.timedelta64) -> np.ndarray:
        """Checks and misses in the ``window`` up to each origin, ``(2, origin, station)``."""
        running = np.cumsum([self.checked, self.missed], axis=1, dtype=float)
        running = np.pad(running, [(0, 0), (1, 0), (0, 0)])
        first, stop = (np.searchsorted(self.times, t, "right") for t in (origins - window, origins))
        return running[:, stop] - running[:, first]


def widening(tallies: list[Tally], origins: np.ndarray, target: Target) -> np.ndarray:
    """The factor, ``(origin, station)``, that would have given the nominal share of misses."""
    steps = target.steps(WINDOW)
    window = (steps * target.step).to_timedelta64()
    checked, missed = np.sum([tally.between(origins, window) for tally in tallies], axis=0)
    full = steps * target.horizon / _stride(target)
    reporting = np.maximum((checked > 0).sum(axis=1, keepdims=True), 1)
    prior = _NETWORK_PRIOR * full * reporting
    network = (missed.sum(1, keepdims=True) + prior * _NOMINAL) / (
        checked.sum(1, keepdims=True) + prior
    )
    rate = (missed + _STATION_PRIOR * full * network) / (checked + _STATION_PRIOR * full)
    return np.clip(ndtri(1 - _NOMINAL / 2) / ndtri(1 - rate / 2), *_LIMITS)
