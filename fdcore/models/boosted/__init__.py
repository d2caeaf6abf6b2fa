"""One gradient-boosted model over all stations and leads."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from fdcore.errors import TooLittleData
from fdcore.models.base.contract import Model, valid_times, window_for
from fdcore.numerics.regression import pooled_ridge
from fdcore.numerics.sampling import sample_cells, spaced_rows, table_of
from fdcore.numerics.trees import fit_trees, predict_trees
from fdcore.series.arrays import values_of
from fdcore.series.rolling import mean_of_observed
from fdcore.target import Target

from .features import Inputs, View

_FEWEST_DAYS, _FEWEST_STEPS = 10, 100
_MOST_CELLS = 2_400_000  # origins × leads × stations behind the regressions
_MOST_ROWS = 150_000  # of those, behind the trees
_ROWS_PER_READING = 3  # more forecasts of the same reading teach nothing new
# Both pulls are in days' worth of evidence, so a short record is held in more firmly.
_POOLING = 200.0  # of a station's coefficients towards the network's
_RIDGE = 1.5  # of all towards zero, for each step of lead
_CORNER = 0.5  # of the regressions' absolute loss, in mean absolute errors
# An error at a high level costs more, but weighting by all of that would rest on a few episodes.
_STAKES_POWER = 0.5
_NEAR_LEADS_POWER = 0.4  # the first leads differ most from one another, so they get more rows
_RECENT, _RECENT_BONUS = "60D", 3.0  # instruments and seasons drift, so the newest weeks count more
_FOLDS, _BAGS = 5, 2


@dataclass(frozen=True, eq=False)
class Boosted(Model, key="model:boosted"):
    """Trees that correct a robust ridge regression per lead and station.

    The regression carries what is linear, and extrapolates to episodes larger than any seen. The
    trees, shared by all stations and leads, add what depends on the hour, the level and the
    weather. Both see the station's past, its neighbours', the climatology, the SARH(1) field's
    state, the calendar and the covariates.
    """

    view: View
    coefficients: np.ndarray  # (lead, station, term)
    lead_size: np.ndarray  # the regressions' mean absolute error
    trees: list[np.ndarray]  # each stopped by other blocks of days; their mean is used

    @classmethod
    def fit(cls, readings: xr.Dataset, target: Target) -> Self:
        steps, stations = readings.sizes["time"], readings.sizes["station"]
        day = target.steps("1D")
        needed = max(_FEWEST_DAYS * day, 4 * target.horizon, _FEWEST_STEPS)
        observed = np.isfinite(values_of(readings, target.variable))
        reported = np.flatnonzero(observed.any(axis=1))
        if len(reported) < needed / 3 or np.ptp(reported) + 1 < needed:
            raise TooLittleData(
                f"it needs {needed} steps of history with readings at a third of them, and has "
                f"readings at {len(reported)}"
            )
        view = View.fit(readings, target)
        window, _ = window_for(readings, readings["time"].values[-1], target, steps)
        most = _MOST_CELLS // (stations * target.horizon)
        origins = spaced_rows(reported[0] + day, reported[-1], most, day)
        inputs = view.inputs(window, origins)
        times = valid_times(window, origins, target)
        seen = np.isfinite(inputs.outcome)
        if not seen.any():
            raise TooLittleData("it has no reading to learn from after the first day")

        recency = 1 + _RECENT_BONUS * np.exp((origins - origins[-1]) / target.steps(_RECENT))
        recency = (recency / recency.mean())[:, None, None]

        def stakes_at(departure: np.ndarray) -> np.ndarray:
            cost = view.scale.slope(inputs.usual + departure * view.unit, times) * view.unit
            return np.where(seen, (cost / cost[seen].mean()) ** _STAKES_POWER * recency, 0)

        days = max(len(reported) / max(day, 8), 60)
        coefficients = _fit_linear(inputs, stakes_at(0.5 * inputs.newest), days)
        linear = _linear(inputs, coefficients)
        residual = inputs.outcome - linear
        by_lead = np.abs(residual).transpose(1, 0, 2).reshape(target.horizon, -1)
        lead_size = mean_of_observed(by_lead, axis=1, empty=1.0) + 1e-9

        rng = np.random.default_rng(target.seed)
        drawn = rng.random(seen.shape) < target.leads[:, None] ** -_NEAR_LEADS_POWER
        cells = sample_cells(seen & drawn, min(_MOST_ROWS, _ROWS_PER_READING * observed.sum()), rng)
        table = table_of(_tree_columns(inputs, linear), cells)
        values, weights = residual[cells] / lead_size[cells[1]], stakes_at(linear)[cells]
        # Neighbouring forecasts share their weather, so whole blocks of days are held out.
        fold = origins[cells[0]] // max(5 * day, 2 * target.horizon) % _FOLDS
        folds = [held for bag in range(_BAGS) if 0 < (held := fold == 2 * bag).mean() < 0.6]
        trees = fit_trees(table, values, weights, folds, target.seed) if folds else []
        return cls(target, view, coefficients, lead_size, trees)

    def predict(self, readings: xr.Dataset, origins: np.ndarray) -> np.ndarray:
        inputs = self.view.inputs(readings, origins)
        departure = _linear(inputs, self.coefficients)
        if self.trees:
            every = np.nonzero(np.ones(departure.shape, dtype=bool))
            table = table_of(_tree_columns(inputs, departure), every)
            correction = np.mean([predict_trees(trees, table) for trees in self.trees], axis=0)
            departure += correction.reshape(departure.shape) * self.lead_size[:, None]
        working = inputs.usual + departure * self.view.unit
        return self.view.scale.inverse(working, valid_times(readings, origins, self.target))


def _tree_columns(inputs: Inputs, linear: np.ndarray) -> list[np.ndarray]:
    return [linear, linear - inputs.newest, linear + inputs.level, *inputs.linear, *inputs.other]


def _fit_linear(inputs: Inputs, stakes: np.ndarray, days: float) -> np.ndarray:
    """Reweighted least squares for the median. Each lead is weighted by the one before's errors."""
    origins, horizon, stations = inputs.outcome.shape
    terms = np.ones((stations, len(inputs.linear) + 1, origins), dtype=np.float32)
    x = terms.transpose(0, 2, 1)
    fitted: list[np.ndarray] = []
    for lead in (0, *range(horizon)):
        for number, column in enumerate(inputs.linear):
            if not fitted or column.shape[1] > 1:
                terms[:, number] = column[:, lead].T
        y, weights = np.nan_to_num(inputs.outcome[:, lead].T), stakes[:, lead].T
        if fitted:
            miss = y - (x @ fitted[-1][..., None].astype(np.float32))[..., 0]
            typical = (np.abs(miss) * weights).sum() / (weights.sum() + 1e-12)
            weights = weights / np.hypot(miss, _CORNER * typical + 1e-9)
        fitted.append(pooled_ridge(x, y, weights, _POOLING / days, _RIDGE * (lead + 1) / days))
    return np.array(fitted[1:])


def _linear(inputs: Inputs, coefficients: np.ndarray) -> np.ndarray:
    total = np.zeros(inputs.usual.shape) + coefficients[..., -1]
    for number, column in enumerate(inputs.linear):
        total += column * coefficients[..., number]
    return total
