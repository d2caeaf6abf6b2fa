"""Online bias correction and recalibration, from the forecasts verified since the fit.

Which member is best, and to which side they all err, changes with the season. So the blend's
recent errors are regressed on each member's difference from it and on a constant, over the whole
network, and the forecast is moved by what that predicts. The bands are inflated by how often they
have lately missed.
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

_DECAY_TIME = "21D"  # the age at which an error counts for 1/e
_MEMBER_PRIOR = 4.0  # ridge penalties, in forecasts' worth of evidence
_BIAS_PRIOR = 30.0
_CLIP = 3.0  # expected errors; keeps a faulty reading or member from steering the rest
_HUBER_DELTA = 0.5
WINDOW = "42D"
_NOMINAL = 1 - (LEVELS[-1] - LEVELS[0])
_NETWORK_PRIOR = 0.35  # windows' worth of belief that the bands are right
_STATION_PRIOR = 0.75  # windows' worth of belief that a station is like the network
_LIMITS = (0.6, 2.5)


def online_bias_correction(
    blended: Distribution,
    errors: np.ndarray,
    rows: np.ndarray,
    verified: np.ndarray,
    asked: np.ndarray,
    target: Target,
) -> np.ndarray:
    """What to add to the transformed forecasts ``asked``, ``(origin, lead, station)``.

    ``verified`` and ``asked`` are positions among the origins ``rows``. Each forecast learns only
    from errors at times up to its own origin.
    """
    anomalies = np.clip((blended.members - blended.centre) / blended.scale, -_CLIP, _CLIP)
    terms = np.concatenate([np.nan_to_num(anomalies), np.ones((1, *errors.shape))])
    terms = np.moveaxis(terms, 0, 2)  # (origin, lead, term, station)
    residuals = ((errors - blended.offsets[..., MEDIAN]) / blended.scale)[verified]
    # One reweighting from the median as it stands makes least squares aim at the absolute error.
    weights = np.nan_to_num(1 / np.hypot(residuals, _HUBER_DELTA)) / (
        target.horizon * errors.shape[2]
    )
    weighted = terms[verified] * weights[:, :, None]
    sides = np.concatenate([terms[verified], np.nan_to_num(residuals)[:, :, None]], axis=2)
    count = terms.shape[2]
    moments = (weighted @ sides.swapaxes(2, 3)).reshape(-1, count * (count + 1))

    valid = (rows[verified, None] + target.leads).ravel()
    order = np.argsort(valid, kind="stable")
    valid, moments = valid[order], moments[order]
    prior = np.diag([*[_MEMBER_PRIOR] * (count - 1), _BIAS_PRIOR])
    correction = np.empty((len(asked), *errors.shape[1:]))
    for number, origin in enumerate(asked):
        now = rows[origin]
        known = slice(*np.searchsorted(valid, [now - target.steps(WINDOW), now], "right"))
        decay = np.exp((valid[known] - now) / target.steps(_DECAY_TIME))
        sums = (decay @ moments[known]).reshape(count, count + 1)
        correction[number] = np.linalg.solve(sums[:, :-1] + prior, sums[:, -1]) @ terms[origin]
    return correction * blended.scale[asked]


def fit_shrinkage(correction: np.ndarray, residuals: np.ndarray) -> float:
    """The share of the ``correction`` that would have left the least absolute residuals.

    Where the past weeks tell nothing of the next, as with storms at two buoys, it is near 0.
    """
    observed = np.isfinite(correction + residuals)
    shares = np.linspace(1, 0, 5)
    return float(
        min(shares, key=lambda share: np.abs(residuals - share * correction)[observed].sum())
    )


def verification_rows(times: np.ndarray, first: int, last: int, target: Target) -> np.ndarray:
    """The rows from ``first`` to ``last`` whose forecasts are verified against the readings.

    They are fixed on the clock, so an origin gets the same bands alone as in a backtest.
    """
    rows = np.arange(max(first, 0), last + 1)
    steps = (times[rows] - np.datetime64(0, "s")) // target.step.to_timedelta64()
    return rows[steps % _stride(target) == 0]


def _stride(target: Target) -> int:
    return coprime_stride(target.horizon / 2.5, target.steps("1D"))


@dataclass(frozen=True, eq=False)
class CoverageCounts(Stored, key="coverage_counts"):
    """Forecasts verified, and those outside the 90 % band, by the time that they were for."""

    times: np.ndarray
    n_verified: np.ndarray  # (time, station)
    n_outside: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray, errors: np.ndarray, quantiles: np.ndarray) -> Self:
        """``times`` is ``(origin, lead)``; ``quantiles`` are those of the ``errors``."""
        distinct, index = np.unique(times.ravel(), return_inverse=True)
        outside = (errors < quantiles[..., 0] - 1e-9) | (errors > quantiles[..., -1] + 1e-9)
        n_verified, n_outside = np.zeros((2, len(distinct), errors.shape[-1]), dtype=np.int16)
        np.add.at(n_verified, index, np.isfinite(errors).reshape(-1, errors.shape[-1]))
        np.add.at(n_outside, index, outside.reshape(-1, errors.shape[-1]))
        return cls(distinct, n_verified, n_outside)

    def between(self, origins: np.ndarray, window: np.timedelta64) -> np.ndarray:
        """Both counts in the ``window`` up to each origin, ``(2, origin, station)``."""
        running = np.cumsum([self.n_verified, self.n_outside], axis=1, dtype=float)
        running = np.pad(running, [(0, 0), (1, 0), (0, 0)])
        first, stop = (np.searchsorted(self.times, t, "right") for t in (origins - window, origins))
        return running[:, stop] - running[:, first]


def inflation_factor(
    counts: list[CoverageCounts], origins: np.ndarray, target: Target
) -> np.ndarray:
    """The factor, ``(origin, station)``, that would have given the nominal share of misses."""
    steps = target.steps(WINDOW)
    window = (steps * target.step).to_timedelta64()
    n_verified, n_outside = np.sum(
        [coverage_counts.between(origins, window) for coverage_counts in counts], axis=0
    )
    full = steps * target.horizon / _stride(target)
    reporting = np.maximum((n_verified > 0).sum(axis=1, keepdims=True), 1)
    prior = _NETWORK_PRIOR * full * reporting
    network = (n_outside.sum(1, keepdims=True) + prior * _NOMINAL) / (
        n_verified.sum(1, keepdims=True) + prior
    )
    rate = (n_outside + _STATION_PRIOR * full * network) / (n_verified + _STATION_PRIOR * full)
    return np.clip(ndtri(1 - _NOMINAL / 2) / ndtri(1 - rate / 2), *_LIMITS)


@dataclass(frozen=True, eq=False)
class Online(Stored, key="online"):
    """What the calibration period leaves for the online corrections to start from."""

    shrinkage: float  # the share of the bias correction that is applied
    counts: CoverageCounts

    @classmethod
    def fit(
        cls,
        blended: Distribution,
        errors: np.ndarray,
        times: np.ndarray,
        origins: np.ndarray,
        target: Target,
    ) -> Self:
        # As many forecasts a day are counted as will be verified from here on.
        rows = verification_rows(times, origins[0], origins[-1], target)
        verified = np.unique(np.searchsorted(origins, rows))
        recent = verified[origins[verified] >= origins[-1] - target.steps(WINDOW)]
        correction = online_bias_correction(blended, errors, origins, verified, verified, target)
        residuals = (errors - blended.offsets[..., MEDIAN])[verified]
        scale, valid = blended.scale[verified], times[origins[recent, None] + target.leads]
        counts = CoverageCounts.of(valid, errors[recent], blended.offsets[recent])
        return cls(fit_shrinkage(correction / scale, residuals / scale), counts)

    def apply(
        self,
        blended: Distribution,
        errors: np.ndarray,
        times: np.ndarray,
        origins: np.ndarray,
        verified: np.ndarray,
        asked: np.ndarray,
        target: Target,
    ) -> Distribution:
        """The forecasts ``asked``, corrected by those ``verified``: positions among ``origins``."""
        valid = times[origins[verified, None] + target.leads]
        counts = CoverageCounts.of(valid, errors[verified], blended.offsets[verified])
        factor = inflation_factor([self.counts, counts], times[origins[asked]], target)[:, None]
        median = blended.offsets[asked][..., [MEDIAN]]
        correction = online_bias_correction(blended, errors, origins, verified, asked, target)
        return Distribution(
            blended.members[:, asked],
            blended.centre[asked] + self.shrinkage * correction,
            blended.scale[asked] * factor,
            median + (blended.offsets[asked] - median) * factor[..., None],
        )
