"""SARH(1): the whole network as one autoregressive field (Moreno Morales 2024)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from fdcore.errors import InputError
from fdcore.series import sarh
from fdcore.series.climatology import RunningClimatology
from fdcore.series.rolling import mean_of_observed
from fdcore.series.sarh_kalman import StateSpace
from fdcore.series.sarh_leads import LeadTerms, median_weights
from fdcore.series.transform import Transform
from fdcore.target import Target

from .base.contract import Model, valid_times

_MAX_TIMES = 18_000  # the newest steps that are learnt from
_MAX_EM_TIMES = 9000
_EM_ROUNDS = 6
_PUBLISHED_EM_ROUNDS = 200
_MAX_CASES = 800_000  # origins × leads × stations behind the weights of the leads


@dataclass(frozen=True, eq=False)
class Sarh(Model, key="model:sarh"):
    """The field follows ``X[t] = Ψ X[t − 1] + v[t]``, and the stations see it through noise.

    By default the field is that of standardised anomalies from its climatology, on the
    transformed scale, and each station keeps its own residual. With ``published=True`` it is the
    paper's: the readings less their means, forecast by the powers of Ψ alone.
    """

    transform: Transform
    climatology: RunningClimatology | None
    mean: np.ndarray  # of the anomalies; NaN at a station without readings
    spread: np.ndarray
    field: StateSpace
    log_likelihoods: np.ndarray  # before each round of EM
    own: tuple[StateSpace, ...] = ()
    weights: np.ndarray | None = None  # (lead, term, station)

    stations_per_job = 48

    @classmethod
    def fit(
        cls,
        readings: xr.Dataset,
        target: Target,
        *,
        published: bool = False,
        factors: int | None = None,
        rounds: int | None = None,
    ) -> Self:
        """Moments, then EM. ``factors`` is the number of eigenfunctions, the paper's ``l``.

        ``rounds`` is the most that EM may take; with 0 the moment estimates stand.
        """
        if factors is not None and not 1 <= factors <= readings.sizes["station"]:
            raise InputError(f"factors must be from 1 to the number of stations, not {factors}")
        transform = Transform.fit(
            readings, replace(target, transform="none") if published else target
        )
        transformed, times = transform.transformed(readings), readings["time"].values
        sarh.require_enough(transformed)
        if rounds is None:
            rounds = _PUBLISHED_EM_ROUNDS if published else _EM_ROUNDS
        if published:
            mean = mean_of_observed(transformed, axis=0)
            values = transformed - mean
            field, log_likelihoods = sarh.by_em(values, sarh.by_moments(values, factors), rounds)
            return cls(target, transform, None, mean, np.ones(len(mean)), field, log_likelihoods)

        climatology = RunningClimatology.fit(transformed, times, target)
        baseline = climatology.past(transformed, times)
        spread = sarh.spread_of(transformed, baseline)
        mean = np.where(np.isfinite(transformed).any(axis=0), 0.0, np.nan)
        rows = sarh.newest_rows(transformed, _MAX_TIMES)
        values = ((transformed - baseline) / spread)[rows]

        recent = values[-_MAX_EM_TIMES:]
        start = sarh.by_moments(values, factors or sarh.validated_factors(recent, target.horizon))
        field, log_likelihoods = sarh.by_em(recent, start, rounds)
        field = sarh.stabilised(field)
        residuals = values - field.filter(values) @ field.loadings.T
        own = tuple(sarh.own_residual_model(series) for series in residuals.T)
        model = cls(target, transform, climatology, mean, spread, field, log_likelihoods, own)
        return replace(model, weights=model._lead_weights(values, baseline[rows], times[rows]))

    def predict(self, readings: xr.Dataset, origins: np.ndarray) -> np.ndarray:
        transformed, times = self.transform.transformed(readings), readings["time"].values
        baseline = self._baseline(transformed, times)
        values = (transformed - baseline) / self.spread
        if self.climatology is None or self.weights is None:
            state, steps = self.field.filter(values)[origins], []
            for _ in self.target.leads:
                state = state @ self.field.transition.T
                steps.append(state @ self.field.loadings.T)
            forecast = self.mean + np.stack(steps, axis=1)
        else:
            terms = LeadTerms(values, self.field, self.own, origins, self.target.steps("1D"))
            forecast = self.climatology.ahead(transformed, times, origins)
            for lead, weights in enumerate(self.weights):
                change = (forecast[:, lead] - baseline[origins]) / self.spread
                anomaly = np.einsum("kos,ks->os", terms.at(lead + 1, change), weights)
                forecast[:, lead] += anomaly * self.spread
        forecast = self.transform.inverse(forecast, valid_times(readings, origins, self.target))
        return np.where(np.isnan(self.mean), np.nan, forecast)

    def one_step_ahead(self, readings: xr.Dataset) -> np.ndarray:
        """Each time as forecast from the one before, ``(time, station)``; NaN at the first."""
        target = replace(self.target, horizon=1)
        short = replace(self, target=target)
        if self.climatology is not None and self.weights is not None:
            climatology = replace(self.climatology, target=target)
            short = replace(short, climatology=climatology, weights=self.weights[:1])
        ahead = short.predict(readings, np.arange(readings.sizes["time"] - 1))[:, 0]
        return np.vstack([np.full(len(self.mean), np.nan), ahead])

    def smoothed(self, readings: xr.Dataset) -> np.ndarray:
        """The field at the stations given all the readings, later ones too, ``(time, station)``."""
        transformed, times = self.transform.transformed(readings), readings["time"].values
        baseline = self._baseline(transformed, times)
        field = self.field.at_stations((transformed - baseline) / self.spread)[0]
        values = self.transform.inverse(baseline + field * self.spread, times)
        return np.where(np.isnan(self.mean), np.nan, values)

    def _baseline(self, transformed: np.ndarray, times: np.ndarray) -> np.ndarray:
        if self.climatology is None:
            return np.broadcast_to(self.mean, transformed.shape)
        return self.climatology.past(transformed, times)

    def _lead_weights(
        self, values: np.ndarray, baseline: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        target = self.target
        count = max(_MAX_CASES // (target.horizon * values.shape[1]), 200)
        origins = np.sort(np.random.default_rng(target.seed).permutation(len(values))[:count])
        terms = LeadTerms(values, self.field, self.own, origins, target.steps("1D"))
        weights = []
        for lead in target.leads:
            valid = np.minimum(origins + lead, len(values) - 1)
            outcomes = np.where((origins + lead < len(values))[:, None], values[valid], np.nan)
            change = np.nan_to_num(baseline[valid] - baseline[origins]) / self.spread
            x = terms.at(lead, change)
            guess = baseline[valid] + x[0] * self.spread
            higher, lower = (
                self.transform.inverse(guess + d * self.spread, times[valid]) for d in (0.1, -0.1)
            )
            sample_weight = np.nan_to_num(
                higher - lower
            )  # what an error is worth in the variable's units
            weights.append(median_weights(x, outcomes, sample_weight))
        return np.array(weights)
