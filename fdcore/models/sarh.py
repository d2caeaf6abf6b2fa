"""SARH(1): the whole network as one autoregressive field (Moreno Morales 2024)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from fdcore.errors import InputError
from fdcore.series import sarh
from fdcore.series.climatology import Profile
from fdcore.series.rolling import mean_of_observed
from fdcore.series.sarh_kalman import StateSpace
from fdcore.series.sarh_leads import Terms, median_weights
from fdcore.series.transform import Transform
from fdcore.target import Target

from .base.contract import Model, valid_times

_MOST_TIMES = 18_000  # the newest steps that are learnt from
_MOST_EM_TIMES = 9000
_EM_ROUNDS = 6
_PUBLISHED_EM_ROUNDS = 200
_MOST_CASES = 800_000  # origins × leads × stations behind the weights of the leads


@dataclass(frozen=True, eq=False)
class Sarh(Model, key="model:sarh"):
    """The field follows ``X[t] = Ψ X[t − 1] + v[t]``, and the stations see it through noise.

    By default the field is that of standardised anomalies from each station's profile, on the
    working scale, and each station keeps its own residual. With ``published=True`` it is the
    paper's: the readings less their means, forecast by the powers of Ψ alone.
    """

    scale: Transform
    profile: Profile | None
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
        scale = Transform.fit(readings, replace(target, transform="none") if published else target)
        working, times = scale.transformed(readings), readings["time"].values
        sarh.require_enough(working)
        if rounds is None:
            rounds = _PUBLISHED_EM_ROUNDS if published else _EM_ROUNDS
        if published:
            mean = mean_of_observed(working, axis=0)
            values = working - mean
            field, climb = sarh.by_em(values, sarh.by_moments(values, factors), rounds)
            return cls(target, scale, None, mean, np.ones(len(mean)), field, climb)

        profile = Profile.fit(working, times, target)
        usual = profile.past(working, times)
        spread = sarh.spread_of(working, usual)
        mean = np.where(np.isfinite(working).any(axis=0), 0.0, np.nan)
        rows = sarh.newest_rows(working, _MOST_TIMES)
        values = ((working - usual) / spread)[rows]

        recent = values[-_MOST_EM_TIMES:]
        start = sarh.by_moments(values, factors or sarh.validated_factors(recent, target.horizon))
        field, climb = sarh.by_em(recent, start, rounds)
        field = sarh.stabilised(field)
        residuals = values - field.filter(values) @ field.loadings.T
        own = tuple(sarh.own_residual_model(series) for series in residuals.T)
        model = cls(target, scale, profile, mean, spread, field, climb, own)
        return replace(model, weights=model._lead_weights(values, usual[rows], times[rows]))

    def predict(self, readings: xr.Dataset, origins: np.ndarray) -> np.ndarray:
        working, times = self.scale.transformed(readings), readings["time"].values
        usual = self._usual(working, times)
        values = (working - usual) / self.spread
        if self.profile is None or self.weights is None:
            state, steps = self.field.filter(values)[origins], []
            for _ in self.target.leads:
                state = state @ self.field.transition.T
                steps.append(state @ self.field.loadings.T)
            forecast = self.mean + np.stack(steps, axis=1)
        else:
            terms = Terms(values, self.field, self.own, origins, self.target.steps("1D"))
            forecast = self.profile.ahead(working, times, origins)
            for lead, weights in enumerate(self.weights):
                change = (forecast[:, lead] - usual[origins]) / self.spread
                anomaly = np.einsum("kos,ks->os", terms.at(lead + 1, change), weights)
                forecast[:, lead] += anomaly * self.spread
        forecast = self.scale.inverse(forecast, valid_times(readings, origins, self.target))
        return np.where(np.isnan(self.mean), np.nan, forecast)

    def one_step_ahead(self, readings: xr.Dataset) -> np.ndarray:
        """Each time as forecast from the one before, ``(time, station)``; NaN at the first."""
        target = replace(self.target, horizon=1)
        short = replace(self, target=target)
        if self.profile is not None and self.weights is not None:
            profile = replace(self.profile, target=target)
            short = replace(short, profile=profile, weights=self.weights[:1])
        ahead = short.predict(readings, np.arange(readings.sizes["time"] - 1))[:, 0]
        return np.vstack([np.full(len(self.mean), np.nan), ahead])

    def smoothed(self, readings: xr.Dataset) -> np.ndarray:
        """The field at the stations given all the readings, later ones too, ``(time, station)``."""
        working, times = self.scale.transformed(readings), readings["time"].values
        usual = self._usual(working, times)
        field = self.field.at_stations((working - usual) / self.spread)[0]
        values = self.scale.inverse(usual + field * self.spread, times)
        return np.where(np.isnan(self.mean), np.nan, values)

    def _usual(self, working: np.ndarray, times: np.ndarray) -> np.ndarray:
        if self.profile is None:
            return np.broadcast_to(self.mean, working.shape)
        return self.profile.past(working, times)

    def _lead_weights(self, values: np.ndarray, usual: np.ndarray, times: np.ndarray) -> np.ndarray:
        target = self.target
        count = max(_MOST_CASES // (target.horizon * values.shape[1]), 200)
        origins = np.sort(np.random.default_rng(target.seed).permutation(len(values))[:count])
        terms = Terms(values, self.field, self.own, origins, target.steps("1D"))
        weights = []
        for lead in target.leads:
            valid = np.minimum(origins + lead, len(values) - 1)
            outcomes = np.where((origins + lead < len(values))[:, None], values[valid], np.nan)
            change = np.nan_to_num(usual[valid] - usual[origins]) / self.spread
            x = terms.at(lead, change)
            guess = usual[valid] + x[0] * self.spread
            higher, lower = (
                self.scale.inverse(guess + d * self.spread, times[valid]) for d in (0.1, -0.1)
            )
            costs = np.nan_to_num(higher - lower)  # what an error is worth in the variable's units
            weights.append(median_weights(x, outcomes, costs))
        return np.array(weights)
