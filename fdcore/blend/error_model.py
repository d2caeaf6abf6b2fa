"""The distribution of the blend's error: a scale times a shape, given predictors at the origin.

The scale grows with the effective lead, differs by station, and is log-linear in its predictors
(a Laplace regression). The shape's quantiles are linear in the predictors of skew (a quantile
regression), so that an episode's forecast can allow for its sudden end.
"""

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
from fdcore.series.rolling import (
    PastMeans,
    last_observed,
    mean_by_lead,
    mean_of_observed,
    outage_steps,
)
from fdcore.series.transform import TWILIGHT
from fdcore.stored import Stored

MIN_ERRORS = 200
_MAX_CELLS = 60_000
_MAX_SHAPE_CELLS = 25_000
_SCALE_PENALTY = 5.0  # ridge penalties, in days' worth of evidence
_SHAPE_PENALTY = 5.0
# Most of the median's bias in the held-out period is that period's weather, or goes when the
# members are fitted again on everything. This share of it is not carried forward.
_TRANSIENT_BIAS = 0.7
_STATION_PRIOR = 3.0  # days
_CLIP = 3.5  # standard deviations: beyond what was seen, a predictor is not extrapolated
_SMOOTHING = 0.05  # of the pinball loss's corner
_NORMAL_SHAPE = NORMAL_SCORES * np.sqrt(np.pi / 2)  # of mean absolute value 1
# A station's own outage counts for this much while the others still report.
_OWN_OUTAGE_WEIGHT = 0.5


@dataclass(frozen=True)
class ErrorPredictors:
    """Arrays that broadcast to ``(origin, lead, station)``."""

    effective_lead: np.ndarray  # steps from the newest readings to the time forecast
    scale: list[np.ndarray]  # predictors of a large error
    skew: list[np.ndarray]  # predictors of an error to one side


def error_predictors(
    readings: xr.Dataset,
    origins: np.ndarray,
    members: np.ndarray,
    centre: np.ndarray,
    climatology: Climatology,
    anomaly_scale: np.ndarray,
    extra: np.ndarray | None = None,
) -> ErrorPredictors:
    """``members`` and their blend, ``centre``, are on the transformed scale.

    ``anomaly_scale`` is each station's mean absolute anomaly, which makes stations comparable.
    ``extra`` are further predictors of the scale, on a first axis; the first is of skew too.
    """
    target, transform, times = climatology.target, climatology.transform, readings["time"].values
    transformed = transform.transformed(readings)
    calendar = Calendar.of(times, target)
    now, valid = origins[:, None], origins[:, None] + target.leads
    anomaly = (transformed - climatology.running.past(transformed, times)) / anomaly_scale
    increments = np.abs(np.diff(anomaly, axis=0, prepend=np.nan))
    day = calendar.slots

    def recent(means: PastMeans, window: int, like: np.ndarray = now) -> np.ndarray:
        return np.log(means.mean(now, like, window) + 0.02)

    own_increments, own_anomaly = PastMeans(increments), PastMeans(np.abs(anomaly))
    network_increments = PastMeans(mean_of_observed(increments, axis=1)[:, None])
    level = (centre - climatology.running.yearly[0]) / anomaly_scale
    forecast_anomaly = (
        centre - climatology.running.ahead(transformed, times, origins)
    ) / anomaly_scale
    newest, age = last_observed(anomaly)
    change = forecast_anomaly - newest[now]
    disagreement = mean_of_observed(np.abs(members - centre), axis=0) / anomaly_scale
    angle = 2 * np.pi * calendar.slot[valid][..., None] / day
    clock = [np.cos(angle), np.sin(angle)]
    scale = [
        *(recent(own_increments, window) for window in (3, max(day, 8), 7 * max(day, 8))),
        *(recent(network_increments, window) for window in (2, max(day, 8))),
        *(recent(own_anomaly, window) for window in (max(day, 8), 28 * day)),
        recent(PastMeans(np.abs(anomaly), calendar.slot), 28 * day, valid),
        recent(PastMeans(increments, calendar.slot), 28 * day, valid),
        level,
        np.minimum(np.abs(level), 4) ** 2,
        forecast_anomaly,
        np.abs(change),
        np.log(disagreement + 0.02),
        np.log1p(np.minimum(age[now], day)),
        calendar.holiday[valid][..., None],
        *clock,
    ]
    skew = [level, forecast_anomaly, change]
    if extra is not None:
        scale += list(extra)
        skew.append(extra[0])
    if transform.kind == "clear_sky":
        scale.append(np.log(transform.sky(valid_times(readings, origins, target)) + TWILIGHT))
        skew.append(scale[-1])
    return ErrorPredictors(
        target.leads[:, None] + _effective_outage(transformed, transform.dark(times))[now],
        scale,
        skew,
    )


def _effective_outage(transformed: np.ndarray, dark: np.ndarray) -> np.ndarray:
    own = outage_steps(transformed, dark)
    network = own.min(axis=1, keepdims=True)
    return network + _OWN_OUTAGE_WEIGHT * (own - network)


@dataclass(frozen=True, eq=False)
class Standardiser(Stored, key="error_terms"):
    """Standardised predictors, each also weighted towards the short leads, where it tells most."""

    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def fit(cls, columns: list[np.ndarray], cells: Cells) -> Self:
        table = table_of(columns, cells)
        mean = mean_of_observed(table, axis=0, empty=0.0)
        sd = np.sqrt(mean_of_observed((table - mean) ** 2, axis=0, empty=0.0))
        return cls(mean.astype(np.float32), np.where(sd > 1e-4, sd, np.inf).astype(np.float32))

    def table(self, columns: list[np.ndarray], cells: Cells) -> np.ndarray:
        standard = np.clip((table_of(columns, cells) - self.mean) / self.sd, -_CLIP, _CLIP)
        standard[np.isnan(standard)] = 0
        plain = np.column_stack([np.ones(len(standard), dtype=np.float32), standard])
        nearness = (cells[1][:, None] + np.float32(1)).astype(np.float32) ** -0.5
        return np.hstack([plain, plain * (3 * nearness - 1)])


@dataclass(frozen=True, eq=False)
class ErrorModel(Stored, key="error_model"):
    by_lead: np.ndarray  # mean absolute error, never falling
    by_station: np.ndarray
    scale_terms: Standardiser
    scale_coefficients: np.ndarray
    skew_terms: Standardiser
    shape_coefficients: np.ndarray  # (term, quantile), added to the normal shape

    @classmethod
    def fit(
        cls,
        errors: np.ndarray,
        predictors: ErrorPredictors,
        anomaly_scale: np.ndarray,
        sample_weight: np.ndarray,
        days: float,
        seed: int,
    ) -> Self:
        """From held-out ``errors``, ``(origin, lead, station)``, that span ``days``."""
        rng = np.random.default_rng(seed)
        observed = np.isfinite(errors)
        if observed.sum() < MIN_ERRORS:
            return cls._prior(predictors, anomaly_scale, errors.shape[1])
        by_lead, by_station = _mae_by_lead_and_station(np.abs(errors), anomaly_scale, days)
        cells = sample_cells(observed, _MAX_CELLS, rng)
        typical = (_at_effective_lead(by_lead, predictors.effective_lead) * by_station)[cells]
        scale_terms = Standardiser.fit(predictors.scale, cells)
        table = scale_terms.table(predictors.scale, cells)
        scale_coefficients = _fit_log_scale(
            table, np.abs(errors[cells]) / typical, _SCALE_PENALTY / days
        )
        scale = typical * np.exp(table @ scale_coefficients)

        fewer = slice(None, None, len(scale) // _MAX_SHAPE_CELLS + 1)
        cells, scale = tuple(index[fewer] for index in cells), scale[fewer]
        skew_terms = Standardiser.fit(predictors.skew, cells)
        shape_coefficients = _fit_shape(
            skew_terms.table(predictors.skew, cells),
            errors[cells] / scale,
            np.sqrt(sample_weight[cells] * scale),
            _SHAPE_PENALTY / days,
        )
        return cls(
            by_lead, by_station, scale_terms, scale_coefficients, skew_terms, shape_coefficients
        )

    @classmethod
    def _prior(cls, predictors: ErrorPredictors, anomaly_scale: np.ndarray, horizon: int) -> Self:
        """Normal errors, as large as the readings' own variation and growing to twice that."""
        scale, skew = (
            Standardiser(np.zeros(len(columns), np.float32), np.ones(len(columns), np.float32))
            for columns in (predictors.scale, predictors.skew)
        )
        scale_coefficients = np.zeros(2 * len(scale.mean) + 2)
        shape_coefficients = np.zeros((2 * len(skew.mean) + 2, len(LEVELS)))
        return cls(
            np.linspace(1, 2, horizon),
            anomaly_scale,
            scale,
            scale_coefficients,
            skew,
            shape_coefficients,
        )

    def predict(self, predictors: ErrorPredictors) -> tuple[np.ndarray, np.ndarray]:
        """The error's scale, ``(origin, lead, station)``, and its quantiles, on one more axis."""
        scale = _at_effective_lead(self.by_lead, predictors.effective_lead) * self.by_station
        quantiles = np.empty((scale.size, len(LEVELS)))
        for start in range(0, scale.size, _MAX_CELLS):
            flat = np.arange(start, min(start + _MAX_CELLS, scale.size))
            cells = np.unravel_index(flat, scale.shape)
            scale[cells] *= np.exp(
                self.scale_terms.table(predictors.scale, cells) @ self.scale_coefficients
            )
            shape = self.skew_terms.table(predictors.skew, cells) @ self.shape_coefficients
            quantiles[flat] = np.sort(_NORMAL_SHAPE + shape) * scale[cells][:, None]
        return scale, quantiles.reshape(*scale.shape, -1)


def _mae_by_lead_and_station(
    absolute: np.ndarray, anomaly_scale: np.ndarray, days: float
) -> tuple[np.ndarray, np.ndarray]:
    """Split mean absolute errors into a rising curve by lead and a factor by station."""
    _, horizon, stations = absolute.shape
    relative = absolute / anomaly_scale
    means = mean_by_lead(relative)
    known = np.flatnonzero(np.isfinite(means))
    by_lead = np.interp(np.arange(horizon), known, isotonic_regression(means[known]).x) + 1e-9
    ratios = (relative / by_lead[:, None]).reshape(-1, stations)
    evidence = days * np.isfinite(ratios).mean(axis=0)
    own = mean_of_observed(ratios, axis=0, empty=1.0)
    return by_lead, anomaly_scale * (evidence * own + _STATION_PRIOR) / (evidence + _STATION_PRIOR)


def _at_effective_lead(by_lead: np.ndarray, effective_lead: np.ndarray) -> np.ndarray:
    """The mean absolute error. Past the horizon it levels off at that of climatology."""
    horizon = len(by_lead)
    ceiling = max(1.0, 1.15 * by_lead[-1]) if by_lead[-1] > 1e-6 else by_lead[-1]
    beyond = 1 - np.exp(-np.maximum(effective_lead - horizon, 0) / horizon)
    return (
        np.interp(effective_lead, np.arange(1, horizon + 1), by_lead)
        + (ceiling - by_lead[-1]) * beyond
    )


def _fit_log_scale(table: np.ndarray, absolute: np.ndarray, penalty: float) -> np.ndarray:
    """Penalised Laplace regression with a mean of ``exp(table @ w)``, by Fisher scoring."""
    ridge = penalty * np.eye(table.shape[1])
    information = table.T @ table / len(table) + ridge
    weights = np.zeros(table.shape[1])
    for _ in range(12):
        # A faulty reading may be a thousand times too large, and must not set everyone's band.
        ratio = np.minimum(absolute * np.exp(-table @ weights.astype(np.float32)), 12)
        score = (ratio - 1).astype(np.float32) @ table / len(table) - ridge @ weights
        weights += np.clip(np.linalg.solve(information, score), -0.5, 0.5)
    return weights


def _fit_shape(
    table: np.ndarray, errors: np.ndarray, sample_weight: np.ndarray, penalty: float
) -> np.ndarray:
    """Quantile regression at all levels at once, shrunk towards the normal shape."""
    share = (sample_weight / (sample_weight.sum() + 1e-300)).astype(np.float32)[:, None]
    excess = (np.clip(errors, -50, 50)[:, None] - _NORMAL_SHAPE).astype(np.float32)
    tilt = (LEVELS - 0.5).astype(np.float32)
    # The tails rest on few errors, but their loss is flat too: scale the penalty to match.
    ridge = penalty * np.exp(-(NORMAL_SCORES**2) / 2) * np.ones((table.shape[1], 1))
    ridge[0] *= 0.1

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        weights = flat.reshape(ridge.shape)
        residual = excess - table @ weights.astype(np.float32)
        rounded = np.sqrt(residual * residual + np.float32(_SMOOTHING**2))
        value = (share * (rounded / 2 + tilt * residual)).sum(dtype=float)
        gradient = ridge * weights - table.T @ (share * (residual / rounded / 2 + tilt))
        return value + (ridge * weights**2).sum() / 2, gradient.ravel()

    options = {"maxiter": 60, "ftol": 1e-7}
    best = minimize(loss, np.zeros(ridge.size), jac=True, method="L-BFGS-B", options=options)
    weights = best.x.reshape(ridge.shape)
    return weights - _TRANSIENT_BIAS * weights[:, [MEDIAN]]
