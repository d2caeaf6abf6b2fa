"""Forecasts that no weighted mean of medians can give: of rain, and of a direction.

A regression for the whole distribution takes all the weight, with persistence beside it to compare.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from fdcore.blend.copula import join, path_scores, sample_paths
from fdcore.blend.model import CELL, Blend
from fdcore.guidance.runs import AlignedRuns
from fdcore.kinds import Counter, kind_of
from fdcore.models.base.contract import valid_times, window_for
from fdcore.notes import Note
from fdcore.numerics.quantiles import MEDIAN, covered, probability_of_crossing, sample_quantiles
from fdcore.numerics.sampling import spaced_rows
from fdcore.series.arrays import values_of
from fdcore.series.rolling import last_observed, mean_by_lead
from fdcore.series.transform import Transform
from fdcore.target import Target

from .amounts import CensoredRegression, is_intermittent, lead_correlation
from .directions import VectorRegression, arc

NAMES = {CensoredRegression: "censored_regression", VectorRegression: "vector_regression"}
_MAX_CELLS, _MIN_ORIGINS = 300_000, 120
_DRAWS = 4000  # that carry a correlation to the copula


def fit_blend(readings: xr.Dataset, target: Target, runs: Sequence[AlignedRuns] = ()) -> Blend:
    """The blend that suits the variable's kind and its readings."""
    if kind_of(target).circular or is_intermittent(readings, target):
        return DirectBlend.fit(readings, target, runs)
    blend = Blend.fit(readings, target, runs)
    rising = [Counter().resembles(series) for series in values_of(readings, target.variable).T]
    if any(rising) and target.kind != "counter":
        stations = readings["station"].values[rising]
        blend.notes.insert(0, Note("only_rises", stations=stations, name=target.variable))
    return blend


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DirectBlend(Blend, key="model:direct_blend"):
    """The fields that it inherits are those of a blend of persistence alone."""

    regression: CensoredRegression | VectorRegression
    persistence_arcs: np.ndarray  # (lead, quantile), for a direction

    @classmethod
    def fit(cls, readings: xr.Dataset, target: Target, runs: Sequence[AlignedRuns] = ()) -> Self:
        kind = kind_of(target)
        scale: dict[str, Any] = {"transform": "sqrt", "lower": 0.0}
        scale = {"transform": "none"} if kind.circular else scale
        base = Blend.fit(readings, replace(target, models=("persistence",), **scale))

        times = readings["time"].values
        window = window_for(readings, times[-1], target, len(times))[0]
        values = values_of(window, target.variable)
        reported = np.flatnonzero(np.isfinite(values).any(axis=1))
        most = max(_MAX_CELLS // (values.shape[1] * target.horizon), _MIN_ORIGINS)
        origins = spaced_rows(reported[0], reported[-1] + 1, most, target.steps("1D"))
        guide = _guide(runs, window, origins, target)
        observed = values[origins[:, None] + target.leads]
        method = VectorRegression if kind.circular else CensoredRegression
        regression = method.fit(window, origins, guide, target)
        latent = regression.latent(window, origins, guide)

        quantiles, last = regression.in_units(latent), last_observed(values)[0][origins, None]
        medians = (last, quantiles[..., MEDIAN], quantiles[..., MEDIAN])
        mae = [mean_by_lead(abs(kind.nearest(observed, median) - median)) for median in medians]
        inside = covered(quantiles[..., 0], quantiles[..., -1], kind.nearest(observed, medians[1]))
        own: dict[str, Any] = {
            "names": (*base.names, NAMES[method]),
            "calibration_mae": np.array(mae),
            "calibration_coverage": mean_by_lead(inside),
            "regression": regression,
            "persistence_arcs": np.empty(0),
        }
        if kind.circular:
            own["persistence_arcs"] = np.array([*map(arc, (observed - last).swapaxes(0, 1))])
        else:
            scores = _path_scores(lead_correlation(latent, observed), target.seed)
            own["calibration"] = replace(base.calibration, path_scores=scores)
        if runs and regression.guided is None:
            own["notes"] = [*base.notes, Note("no_forecast_to_follow", name=target.variable)]
        return cls(**_blend_fields(base) | own)

    @property
    def weights(self) -> np.ndarray:
        return np.repeat([[0.0], [1.0]], self.target.horizon, axis=1)

    @property
    def transform(self) -> Transform:
        transform = self.calibration.climatology.transform
        if isinstance(self.regression, VectorRegression):
            return transform
        return replace(transform, power=self.regression.power)

    def weights_in(self, issued: xr.Dataset) -> np.ndarray:
        return self.weights

    def issue(
        self,
        readings: xr.Dataset,
        origins: Any,
        each_model: bool = False,
        runs: Sequence[AlignedRuns] = (),
        **options: Any,
    ) -> xr.Dataset:
        """As ``Blend.issue``. An amount also has ``latent`` and ``exceed``, its exact chances."""
        target, regression = self.target, self.regression
        base = replace(Blend(**_blend_fields(self)), names=self.names[:-1])
        issued = base.issue(readings, origins, each_model, **options)
        issued = issued.reindex(model=[*self.names, "blend"]).copy(deep=True)
        window, rows = window_for(readings, origins, target, self.memory)
        guide = _guide(runs, window, rows, target)
        latent = regression.latent(window, rows, guide)
        quantiles = regression.in_units(latent)
        issued["quantiles"][:], issued["models"][1:] = quantiles, quantiles[..., MEDIAN]
        if each_model:
            issued["model_quantiles"][1:] = quantiles
        if runs:
            without = regression.in_units(regression.latent(window, rows, guide * np.nan))
            issued["without_guidance"] = issued["quantiles"].copy(data=without)
            issued["guided"] = (CELL, np.isfinite(guide) * float(regression.guided is not None))
        if not kind_of(target).circular:
            return self._with_chances(issued, latent, window, rows)
        if each_model:
            last = issued["models"].values[0][..., None]
            issued["model_quantiles"][0] = last + self.persistence_arcs[:, None]
        return issued

    def _with_chances(
        self, issued: xr.Dataset, latent: np.ndarray, window: xr.Dataset, rows: np.ndarray
    ) -> xr.Dataset:
        """An hour's rain may have all its quantiles at zero, and still a chance of a downpour."""
        target, spans = self.target, issued["threshold_quantiles"].values
        values, times = values_of(window, target.variable), valid_times(window, rows, target)
        chances, power = np.empty(spans.shape[:-1]), self.transform.power
        for number, threshold in enumerate(target.thresholds):
            level, steps, below = threshold.level, threshold.steps, threshold.below
            if steps == 1:
                root = -np.inf if level < 0 or (below and level == 0) else level ** (1 / power)
                chances[number] = probability_of_crossing(latent, root, below)
                spans[number] = issued["quantiles"].values
                continue
            for origin, row in enumerate(rows):
                scores, past = self.calibration.path_scores, values[: row + 1][-steps:]
                paths = sample_paths(latent[origin], scores, self.transform, times[origin])
                spanned = kind_of(target).running(join(past, paths), steps)[len(past) :].round(9)
                chances[number, origin] = (spanned < level if below else spanned > level).mean(-1)
                spans[number, origin] = sample_quantiles(spanned)
        return issued.assign(
            latent=((*CELL, "quantile"), latent, {"power": power}),
            exceed=(("threshold", *CELL), chances),
        )


def _blend_fields(blend: Blend) -> dict[str, Any]:
    return {field.name: getattr(blend, field.name) for field in fields(Blend) if field.init}


def _path_scores(correlation: np.ndarray, seed: int) -> np.ndarray:
    rng, mean = np.random.default_rng(seed), np.zeros(len(correlation))
    draws = rng.multivariate_normal(mean, correlation, _DRAWS, check_valid="ignore", method="eigh")
    return path_scores(draws[..., None], seed)


def _guide(
    runs: Sequence[AlignedRuns], window: xr.Dataset, rows: np.ndarray, target: Target
) -> np.ndarray:
    """The variable in the first numerical model that has it, ``(origin, lead, station)``."""
    guide = np.full((len(rows), target.horizon, window.sizes["station"]), np.nan)
    for model in runs:
        if (own := model.forecasts.get(target.variable)) is not None:
            for raw in model.only([own]).as_of(window["time"].values[rows], target.leads)[0]:
                np.copyto(guide, raw, where=np.isnan(guide))
    return guide
