"""What is known at the origin about how wrong a forecast may turn out."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from scipy.optimize import isotonic_regression, minimize

from fdcore.models.base.contract import valid_times
from fdcore.models.climatology import Climatology
from fdcore.numerics.quantiles import LEVELS, MEDIAN, NORMAL_SCORES
from fdcore.numerics.sampling import Cells, sample_cells, table_of
from fdcore.series.calendar import Calendar
from fdcore.series.rolling import PastMeans, last_observed, mean_of_observed
from fdcore.series.transform import TWILIGHT
from fdcore.stored import Stored

# A station's own silence counts for this much while the others still report.
_OWN_SILENCE = 0.5


@dataclass(frozen=True)
class Situation:
    """Arrays that broadcast to ``(origin, lead, station)``."""

    reach: np.ndarray  # steps from the newest readings to the time forecast
    size: list[np.ndarray]  # signs of a large error
    lean: list[np.ndarray]  # signs of an error to one side


def situation_of(
    readings: xr.Dataset,
    origins: np.ndarray,
    members: np.ndarray,
    centre: np.ndarray,
    usual: Climatology,
    unit: np.ndarray,
) -> Situation:
    """``members`` and their blend, ``centre``, are on the working scale.

    ``unit`` is each station's typical departure from the ``usual``; it makes stations comparable.
    """
    target, scale, times = usual.target, usual.scale, readings["time"].values
    working = scale.transformed(readings)
    calendar = Calendar.of(times, target)
    now, valid = origins[:, None], origins[:, None] + target.leads
    anomaly = (working - usual.profile.past(working, times)) / unit
    jumps = np.abs(np.diff(anomaly, axis=0, prepend=np.nan))
    day = calendar.slots

    def recent(means: PastMeans, window: int, like: np.ndarray = now) -> np.ndarray:
        return np.log(means.mean(now, like, window) + 0.02)

    own_jumps, own_size = PastMeans(jumps), PastMeans(np.abs(anomaly))
    network_jumps = PastMeans(mean_of_observed(jumps, axis=1)[:, None])
    level = (centre - usual.profile.yearly[0]) / unit
    departure = (centre - usual.profile.ahead(working, times, origins)) / unit
    newest, age = last_observed(anomaly)
    change = departure - newest[now]
    disagreement = mean_of_observed(np.abs(members - centre), axis=0) / unit
    angle = 2 * np.pi * calendar.slot[valid][..., None] / day
    clock = [np.cos(angle), np.sin(angle)]
    size = [
        *(recent(own_jumps, window) for window in (3, max(day, 8), 7 * max(day, 8))),
        *(recent(network_jumps, window) for window in (2, max(day, 8))),
        *(recent(own_size, window) for window in (max(day, 8), 28 * day)),
        recent(PastMeans(np.abs(anomaly), calendar.slot), 28 * day, valid),
        recent(PastMeans(jumps, calendar.slot), 28 * day, valid),
        level,
        np.minimum(np.abs(level), 4) ** 2,
        departure,
        np.abs(change),
        np.log(disagreement + 0.02),
        np.log1p(np.minimum(age[now], day)),
        calendar.holiday[valid][..., None],
        *clock,
    ]
    lean = [level, departure, change]
    if scale.kind == "clear_sky":
        size.append(np.log(scale.sky(valid_times(readings, origins, target)) + TWILIGHT))
        lean.append(size[-1])
    return Situation(target.leads[:, None] + _silence(working, scale.dark(times))[now], size, lean)


def missed_in_a_row(values: np.ndarray, dark: np.ndarray) -> np.ndarray:
    """How many readings have been missing since the newest, at each time. The dark is no outage."""
    missing = np.cumsum(np.isnan(values) & ~dark, axis=0)
    return missing - np.maximum.accumulate(np.where(np.isfinite(values), missing, 0), axis=0)


def _silence(working: np.ndarray, dark: np.ndarray) -> np.ndarray:
    own = missed_in_a_row(working, dark)
    network = own.min(axis=1, keepdims=True)
    return network + _OWN_SILENCE * (own - network)


# MERGED The quantiles of a forecast's error, given its situation.
# MERGED
# MERGED The error is a size times a shape. The size grows with the reach, differs by station, and
# MERGED log-linear in the signs of a large error. The shape's quantiles are linear in the signs of
# MERGED so that an episode's forecast can allow for its sudden end.

FEWEST_ERRORS = 200
_MOST_CELLS = 60_000
_MOST_SHAPE_CELLS = 25_000
_SIZE_PENALTY = 5.0  # ridge penalties, in days' worth of evidence
_SHAPE_PENALTY = 5.0
# Most of the median's bias in the held-out period is that period's weather, or goes when the
# members are fitted again on everything. This share of it is not carried forward.
_PASSING_BIAS = 0.7
_STATION_PRIOR = 3.0  # days
_CLIP = 3.5  # standard deviations: beyond what was seen, a sign is not extrapolated
_SMOOTHING = 0.05  # of the pinball loss's corner
_NORMAL_SHAPE = NORMAL_SCORES * np.sqrt(np.pi / 2)  # of mean absolute value 1


@dataclass(frozen=True, eq=False)
class Terms(Stored, key="error_terms"):
    """Signs made standard, each also weighted towards the short leads, where it tells most."""

    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def fit(cls, signs: list[np.ndarray], cells: Cells) -> Self:
        table = table_of(signs, cells)
        mean = mean_of_observed(table, axis=0, empty=0.0)
        sd = np.sqrt(mean_of_observed((table - mean) ** 2, axis=0, empty=0.0))
        return cls(mean.astype(np.float32), np.where(sd > 1e-4, sd, np.inf).astype(np.float32))

    def table(self, signs: list[np.ndarray], cells: Cells) -> np.ndarray:
        standard = np.clip((table_of(signs, cells) - self.mean) / self.sd, -_CLIP, _CLIP)
        standard[np.isnan(standard)] = 0
        plain = np.column_stack([np.ones(len(standard), dtype=np.float32), standard])
        nearness = (cells[1][:, None] + np.float32(1)).astype(np.float32) ** -0.5
        return np.hstack([plain, plain * (3 * nearness - 1)])


@dataclass(frozen=True, eq=False)
class Spread(Stored, key="error_model"):
    by_lead: np.ndarray  # mean absolute error, never falling
    by_station: np.ndarray
    size_terms: Terms
    size_weights: np.ndarray
    lean_terms: Terms
    shape_weights: np.ndarray  # (term, quantile), added to the normal shape

    @classmethod
    def fit(
        cls,
        errors: np.ndarray,
        situation: Situation,
        unit: np.ndarray,
        stakes: np.ndarray,
        days: float,
        seed: int,
    ) -> Self:
        """From held-out ``errors``, ``(origin, lead, station)``, that span ``days``."""
        rng = np.random.default_rng(seed)
        seen = np.isfinite(errors)
        if seen.sum() < FEWEST_ERRORS:
            return cls._unlearned(situation, unit, errors.shape[1])
        by_lead, by_station = _typical_errors(np.abs(errors), unit, days)
        cells = sample_cells(seen, _MOST_CELLS, rng)
        typical = (_grown(by_lead, situation.reach) * by_station)[cells]
        size_terms = Terms.fit(situation.size, cells)
        table = size_terms.table(situation.size, cells)
        size_weights = _fit_log_size(table, np.abs(errors[cells]) / typical, _SIZE_PENALTY / days)
        size = typical * np.exp(table @ size_weights)

        fewer = slice(None, None, len(size) // _MOST_SHAPE_CELLS + 1)
        cells, size = tuple(index[fewer] for index in cells), size[fewer]
        lean_terms = Terms.fit(situation.lean, cells)
        shape_weights = _fit_shape(
            lean_terms.table(situation.lean, cells),
            errors[cells] / size,
            np.sqrt(stakes[cells] * size),
            _SHAPE_PENALTY / days,
        )
        return cls(by_lead, by_station, size_terms, size_weights, lean_terms, shape_weights)

    @classmethod
    def _unlearned(cls, situation: Situation, unit: np.ndarray, horizon: int) -> Self:
        """Normal errors, as large as the readings' own variation and growing to twice that."""
        size, lean = (
            Terms(np.zeros(len(signs), np.float32), np.ones(len(signs), np.float32))
            for signs in (situation.size, situation.lean)
        )
        size_weights = np.zeros(2 * len(size.mean) + 2)
        shape_weights = np.zeros((2 * len(lean.mean) + 2, len(LEVELS)))
        return cls(np.linspace(1, 2, horizon), unit, size, size_weights, lean, shape_weights)

    def predict(self, situation: Situation) -> tuple[np.ndarray, np.ndarray]:
        """The error's size, ``(origin, lead, station)``, and its quantiles, on one more axis."""
        size = _grown(self.by_lead, situation.reach) * self.by_station
        quantiles = np.empty((size.size, len(LEVELS)))
        for start in range(0, size.size, _MOST_CELLS):
            flat = np.arange(start, min(start + _MOST_CELLS, size.size))
            cells = np.unravel_index(flat, size.shape)
            size[cells] *= np.exp(self.size_terms.table(situation.size, cells) @ self.size_weights)
            shape = self.lean_terms.table(situation.lean, cells) @ self.shape_weights
            quantiles[flat] = np.sort(_NORMAL_SHAPE + shape) * size[cells][:, None]
        return size, quantiles.reshape(*size.shape, -1)


def _typical_errors(
    sizes: np.ndarray, unit: np.ndarray, days: float
) -> tuple[np.ndarray, np.ndarray]:
    """Split mean absolute errors into a rising curve by lead and a factor by station."""
    _, horizon, stations = sizes.shape
    relative = sizes / unit
    means = mean_of_observed(relative.transpose(1, 0, 2).reshape(horizon, -1), axis=1)
    known = np.flatnonzero(np.isfinite(means))
    by_lead = np.interp(np.arange(horizon), known, isotonic_regression(means[known]).x) + 1e-9
    ratios = (relative / by_lead[:, None]).reshape(-1, stations)
    evidence = days * np.isfinite(ratios).mean(axis=0)
    own = mean_of_observed(ratios, axis=0, empty=1.0)
    return by_lead, unit * (evidence * own + _STATION_PRIOR) / (evidence + _STATION_PRIOR)


def _grown(by_lead: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The typical error at each reach. Past the horizon it levels off at the usual's own error."""
    horizon = len(by_lead)
    ceiling = max(1.0, 1.15 * by_lead[-1]) if by_lead[-1] > 1e-6 else by_lead[-1]
    beyond = 1 - np.exp(-np.maximum(reach - horizon, 0) / horizon)
    return np.interp(reach, np.arange(1, horizon + 1), by_lead) + (ceiling - by_lead[-1]) * beyond


def _fit_log_size(table: np.ndarray, sizes: np.ndarray, penalty: float) -> np.ndarray:
    """Penalised Laplace likelihood of ``sizes`` with mean ``exp(table @ w)``, by Fisher scoring."""
    ridge = penalty * np.eye(table.shape[1])
    information = table.T @ table / len(table) + ridge
    weights = np.zeros(table.shape[1])
    for _ in range(12):
        # A faulty reading may be a thousand times too large, and must not set everyone's band.
        ratio = np.minimum(sizes * np.exp(-table @ weights.astype(np.float32)), 12)
        score = (ratio - 1).astype(np.float32) @ table / len(table) - ridge @ weights
        weights += np.clip(np.linalg.solve(information, score), -0.5, 0.5)
    return weights


def _fit_shape(
    table: np.ndarray, errors: np.ndarray, stakes: np.ndarray, penalty: float
) -> np.ndarray:
    """Quantile regression at all levels at once, shrunk towards the normal shape."""
    share = (stakes / (stakes.sum() + 1e-300)).astype(np.float32)[:, None]
    excess = (np.clip(errors, -50, 50)[:, None] - _NORMAL_SHAPE).astype(np.float32)
    tilt = (LEVELS - 0.5).astype(np.float32)
    # The tails rest on few errors, but their loss is flat too: scale the penalty to match.
    ridge = penalty * np.exp(-(NORMAL_SCORES**2) / 2) * np.ones((table.shape[1], 1))
    ridge[0] *= 0.1

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        weights = flat.reshape(ridge.shape)
        miss = excess - table @ weights.astype(np.float32)
        rounded = np.sqrt(miss * miss + np.float32(_SMOOTHING**2))
        value = (share * (rounded / 2 + tilt * miss)).sum(dtype=float)
        gradient = ridge * weights - table.T @ (share * (miss / rounded / 2 + tilt))
        return value + (ridge * weights**2).sum() / 2, gradient.ravel()

    options = {"maxiter": 60, "ftol": 1e-7}
    best = minimize(loss, np.zeros(ridge.size), jac=True, method="L-BFGS-B", options=options)
    weights = best.x.reshape(ridge.shape)
    return weights - _PASSING_BIAS * weights[:, [MEDIAN]]
