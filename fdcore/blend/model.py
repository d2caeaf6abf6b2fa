"""The blend as a model: a weighted mean of its members, with calibrated quantiles."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, Self

import numpy as np
import xarray as xr

from fdcore.errors import TooLittleData
from fdcore.guidance.runs import AlignedRuns
from fdcore.models.base.contract import Model, forecast_coords, valid_times, window_for
from fdcore.models.climatology import Climatology
from fdcore.notes import Note, expendable
from fdcore.numerics.quantiles import LEVELS, MEDIAN, covered
from fdcore.numerics.sampling import spaced_rows
from fdcore.series.arrays import values_of
from fdcore.series.rolling import last_observed, mean_by_lead, outage_steps
from fdcore.series.transform import Transform
from fdcore.target import Target

from .calibration import Calibration, Distribution
from .copula import sample_paths, window_quantiles
from .error_model import MIN_ERRORS
from .guided import GuidedBlend, GuidedForecast, Unguided
from .members import FittedMember, failure_notes, fit_members, predict_members
from .online import WINDOW, CoverageCounts, Online, verification_rows
from .pooling import PastForecasts, Pool

log = logging.getLogger(__name__)

_CALIBRATION_SHARE = 1 / 3
_LONGEST_CALIBRATION = "365D"
_MAX_CALIBRATION_CELLS = 500_000
_MIN_CALIBRATION_ORIGINS = 60
CELL = ("origin", "lead", "station")


@dataclass(frozen=True, eq=False)
class Blend(Model, key="model:blend"):
    """Stacking of the members on the transformed scale, with an error model for the quantiles.

    Members are first fitted without the calibration period: the last third of the record, a year
    at most. Their forecasts of it give the weights and the error model. Then they are fitted again
    on everything. Guidance corrects the result, and members that give their own quantiles are
    pooled with that.
    """

    names: tuple[str, ...]  # those stacked, then those pooled
    members: list[FittedMember]  # those stacked
    calibration: Calibration
    shrinkage: float  # the share of the online bias correction that is applied
    fitted_until: np.datetime64
    coverage_counts: CoverageCounts  # of the end of the calibration period
    calibration_mae: np.ndarray  # (model, lead), the blend last
    calibration_coverage: np.ndarray  # (lead,)
    notes: list[Note]
    pool: Pool | None = None
    guided: GuidedBlend | None = None

    @classmethod
    def fit(cls, readings: xr.Dataset, target: Target, runs: Sequence[AlignedRuns] = ()) -> Self:
        values = values_of(readings, target.variable)
        reported = np.flatnonzero(np.isfinite(values).any(axis=1))
        if not len(reported):
            raise TooLittleData(Note("no_usable_reading", name=target.variable))
        readings = readings.isel(time=slice(reported[0], None))
        origins = _calibration_origins(reported - reported[0], values.shape[1], target)

        log.info("%s: fitting %s", target.variable, ", ".join(target.models))
        members = fit_members(readings, target, target.models)
        notes = failure_notes(members, readings)
        members, pool = Pool.split(members, target, len(reported))
        names = tuple(dict.fromkeys(m.name for m in members if m.model is not None))
        if not names:
            notes += [] if pool else [Note("persistence_stands_in")]
            names = ("persistence",)
            members = fit_members(readings, target, names)

        log.info("%s: trying the models on a held-out period", target.variable)
        trial = fit_members(readings.isel(time=slice(origins[0] + 1)), target, names)
        times = readings["time"].values
        climatology = Climatology.fit(readings, target)
        transform = climatology.transform
        window = transform.night_as_zero(window_for(readings, times[-1], target, len(times))[0])
        forecasts, _ = predict_members(trial, names, window, origins, target.horizon)

        log.info("%s: weighing the models and calibrating the bands", target.variable)
        calibration = Calibration.fit(window, origins, forecasts, climatology)
        blended = calibration.apply(window, origins, forecasts)
        valid, offsets = valid_times(window, origins, target), blended.offsets
        errors = _errors(window, origins, blended, transform)
        median = transform.inverse(blended.centre + offsets[..., MEDIAN], valid)
        observed = values_of(window, target.variable)[origins[:, None] + target.leads]
        mae = np.array([mean_by_lead(np.abs(f - observed)) for f in (*forecasts, median)])
        coverage = mean_by_lead(covered(offsets[..., 0], offsets[..., -1], errors))
        notes += _short_record_notes(names, mae, errors)
        if target.transform == "clear_sky" != transform.kind:
            notes.append(Note("sun_not_used"))

        online, guided = Online.fit(blended, errors, window["time"].values, origins, target), None
        if runs:
            log.info("%s: learning what the guidance adds", target.variable)
            with expendable(Note("guidance_unused"), notes):
                guided = GuidedBlend.fit(window, runs, trial, names, calibration, origins[0])
        if pool:  # its members are not tried on the calibration period
            names += pool.names
            mae = np.insert(mae, [-1] * len(pool.names), np.nan, axis=0)
        fitted = (calibration, online.shrinkage, times[-1], online.counts, mae, coverage)
        return cls(target, names, members, *fitted, notes, pool, guided)

    @property
    def stacked(self) -> tuple[str, ...]:
        return self.names[: len(self.calibration.weights)]

    @property
    def weights(self) -> np.ndarray:
        """``(model, lead)``; each lead's sum to 1. The pooled members have their prior."""
        return self._weights(1.0, self.pool.prior if self.pool else None)

    def weights_in(self, issued: xr.Dataset) -> np.ndarray:
        """``weights`` as they were in one origin's forecast."""
        guided = issued["guided"].fillna(0).max("station").values if "guided" in issued else 0.0
        return self._weights(guided, issued["pool_weights"].values if self.pool else None)

    def _weights(self, guided: np.ndarray | float, pool: np.ndarray | None) -> np.ndarray:
        weights = self.calibration.weights
        if self.guided:
            weights = weights + guided * (self.guided.weights(self.stacked, weights) - weights)
        return weights if pool is None else np.concatenate([pool[:1] * weights, pool[1:]])

    @property
    def transform(self) -> Transform:
        return self.calibration.climatology.transform

    @property
    def memory(self) -> int:
        members = self.members + (self.pool.members if self.pool else [])
        longest = max(m.model.memory for m in members if m.model is not None)
        windows = [threshold.steps for threshold in self.target.thresholds]
        needed = max(longest, self.calibration.climatology.memory, *windows)
        return needed + self.target.steps(WINDOW) + self.target.horizon

    def skill(self) -> xr.Dataset:
        """Mean absolute error, and the 90 % band's coverage, over the calibration period.

        The members had not seen that period, but the weights and the bands were fitted on it.
        """
        return xr.Dataset(
            {
                "mae": (("model", "lead"), self.calibration_mae),
                "coverage": ("lead", self.calibration_coverage),
            },
            coords={"model": [*self.names, "blend"], "lead": self.target.leads},
        )

    def predict(self, readings: xr.Dataset, origins: np.ndarray) -> np.ndarray:
        return self.issue(readings, readings["time"].values[origins])["models"].values[-1]

    def issue(
        self,
        readings: xr.Dataset,
        origins: Any,
        each_model: bool = False,
        runs: Sequence[AlignedRuns] = (),
        *,
        past: PastForecasts | None = None,
    ) -> xr.Dataset:
        """Quantiles from one or many UTC times, each seeing only its past.

        ``models`` holds each member's median, and with ``each_model`` ``model_quantiles`` holds
        their quantiles. ``threshold_quantiles`` are of the mean that each threshold is about.
        ``age`` is the steps since a station's newest reading; ``missed`` leaves out the dark ones.
        With a pool, ``pool_weights`` are those of the stack and of each of its members. With
        ``runs`` there are also ``without_guidance`` and what ``GuidedForecast.variables`` gives.
        """
        target, transform = self.target, self.transform
        window, rows = window_for(readings, origins, target, self.memory)
        forecasts, unguided, guided, notes = self._stack(window, rows, runs)
        times = valid_times(window, rows, target)
        transformed = guided.mixed(unguided.quantiles) if guided else unguided.quantiles
        quantiles = transform.inverse_last(transformed, times)
        without = transform.inverse_last(unguided.quantiles, times) if guided else quantiles
        if guided:
            forecasts = guided.member_medians(self.stacked, forecasts, transform, times)
        pooled = self.pool.forecast(window, rows, quantiles, past) if self.pool else None
        theirs = list(pooled.members) if pooled else []
        if pooled:
            quantiles, without = pooled.with_stack(quantiles), pooled.with_stack(without)
            transformed, notes = transform.forward_last(quantiles, times), notes + pooled.notes
        medians = [*forecasts, *(q[..., MEDIAN] for q in (*theirs, quantiles))]
        values = values_of(window, target.variable)
        outage = outage_steps(values, transform.dark(window["time"].values))
        issued = xr.Dataset(
            {
                "quantiles": ((*CELL, "quantile"), quantiles, readings[target.variable].attrs),
                "models": (("model", *CELL), medians),
                "threshold_quantiles": (
                    ("threshold", *CELL, "quantile"),
                    self._threshold_quantiles(window, rows, transformed, quantiles),
                ),
                "age": (("origin", "station"), last_observed(values)[1][rows]),
                "missed": (("origin", "station"), outage[rows]),
            },
            coords={
                **forecast_coords(window, rows, target),
                "quantile": LEVELS,
                "model": [*self.names, "blend"],
                "threshold": np.array([t.name for t in target.thresholds], dtype=str),
            },
            attrs={"notes": notes + _not_known_ahead(window, rows, target)},
        )
        if each_model:
            own = self.calibration.member_quantiles(unguided)
            own = transform.inverse_last(
                guided.mixed_members(self.stacked, own) if guided else own, times
            )
            own[..., MEDIAN] = forecasts  # the transform has no value in the dark; a member may
            own = np.where(np.isfinite(forecasts)[..., None], np.sort(own), np.nan)
            issued["model_quantiles"] = (("model", *CELL, "quantile"), [*own, *theirs, quantiles])
        if pooled:
            issued["pool_weights"] = (("pooled", "origin", "lead"), pooled.weights)
        if runs:
            issued["without_guidance"] = issued["quantiles"].copy(data=without)
            issued["guided"] = (CELL, np.zeros(quantiles.shape[:-1]))
        if guided:
            share = pooled.weights[0][..., None] if pooled else 1
            issued = issued.assign(
                guided.variables(share * transform.slope(unguided.centre, times))
            )
        return issued

    def _stack(
        self, window: xr.Dataset, rows: np.ndarray, runs: Sequence[AlignedRuns]
    ) -> tuple[np.ndarray, Distribution, GuidedForecast | None, list[Note]]:
        """Forecast from ``rows``, and from the earlier origins that the online corrections need."""
        target, times = self.target, window["time"].values
        first = max(
            int(np.searchsorted(times, self.fitted_until)),
            rows[0] - target.steps(WINDOW) - target.horizon,
        )
        verified = verification_rows(times, first, rows[-1], target)
        every = np.union1d(rows, verified)
        verified, asked = np.searchsorted(every, verified), np.searchsorted(every, rows)
        window = self.transform.night_as_zero(window)
        forecasts, notes = predict_members(
            self.members, self.stacked, window, every, target.horizon
        )
        blended = self.calibration.apply(window, every, forecasts)
        errors = _errors(window, every, blended, self.transform)
        online = Online(self.shrinkage, self.coverage_counts)
        corrected = online.apply(blended, errors, times, every, verified, asked, target)
        dark = self.transform.recently_dark(window, rows)
        corrected.centre[dark] = corrected.scale[dark] = corrected.offsets[dark] = 0
        guided = None
        if self.guided and not runs:
            notes.append(Note("guidance_absent"))
        elif self.guided:
            members = (self.members, self.stacked, blended.members)
            with expendable(Note("guidance_unused"), notes):
                unguided = Unguided(window, every, *members, self.calibration)
                guided = self.guided.forecast(unguided, runs, verified, asked)
                guided.weight[dark] = 0
                notes += guided.notes
        return forecasts[:, asked], corrected, guided, notes

    def _threshold_quantiles(
        self, window: xr.Dataset, rows: np.ndarray, transformed: np.ndarray, quantiles: np.ndarray
    ) -> np.ndarray:
        target, times = self.target, window["time"].values
        result = np.repeat(quantiles[None], len(target.thresholds), axis=0)
        windowed = [(i, t.steps) for i, t in enumerate(target.thresholds) if t.steps > 1]
        values = np.where(self.transform.dark(times), 0.0, values_of(window, target.variable))
        for origin, row in enumerate(rows if windowed else ()):
            scores, valid = self.calibration.path_scores, times[row + target.leads]
            paths = sample_paths(transformed[origin], scores, self.transform, valid)
            for number, steps in windowed:
                past = values[max(row + 1 - steps, 0) : row + 1]
                result[number, origin] = window_quantiles(past, paths, steps)
        return result


def _calibration_origins(reported: np.ndarray, stations: int, target: Target) -> np.ndarray:
    """Rows to try the members from. The first is the last that they may learn from."""
    length = min(int(len(reported) * _CALIBRATION_SHARE), target.steps(_LONGEST_CALIBRATION))
    start = int(reported[-length - 1])
    most = max(_MAX_CALIBRATION_CELLS // (stations * target.horizon), _MIN_CALIBRATION_ORIGINS)
    return spaced_rows(start, max(int(reported[-1]), start + 1), most, target.steps("1D"))


def _errors(
    window: xr.Dataset, origins: np.ndarray, blended: Distribution, transform: Transform
) -> np.ndarray:
    return transform.transformed(window)[origins[:, None] + transform.target.leads] - blended.centre


def _not_known_ahead(window: xr.Dataset, rows: np.ndarray, target: Target) -> list[Note]:
    return [
        Note("not_known_ahead", name=name)
        for name in target.known_ahead
        if np.isnan(values_of(window, name)[rows[:, None] + target.leads]).all()
    ]


def _short_record_notes(names: tuple[str, ...], mae: np.ndarray, errors: np.ndarray) -> list[Note]:
    if np.isfinite(errors).sum() < MIN_ERRORS:
        return [Note("bands_uncalibrated")]
    unscored = np.isnan(mae[:-1]).all(axis=1)
    return [Note("model_unweighted", model=name) for name in compress(names, unscored)]
