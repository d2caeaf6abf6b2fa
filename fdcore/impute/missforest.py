"""MissForest (Stekhoven and Bühlmann, 2012), for a network or for any table."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

from fdcore.errors import InputError
from fdcore.parallel import fan_out
from fdcore.series.partition import station_groups
from fdcore.series.transform import Transform, in_units
from fdcore.target import Target

from . import Filled

_MIN_ROWS = 5  # for a forest; a column with fewer keeps its mean or its commonest class
_ROWS_PER_TREE = 2000  # for a network, whose records are long


@dataclass(frozen=True)
class FilledTable:
    """A completed table, and out-of-bag estimates of its error; NaN for an absent kind."""

    table: pd.DataFrame
    errors: pd.Series  # per column: the mean squared error, or the share of wrong classes
    nrmse: float  # √(mean squared error / variance) of all numeric columns together
    wrong_classes: float
    rounds: int


def missforest(
    table: pd.DataFrame,
    trees: int = 100,
    rounds: int = 10,
    rows_per_tree: int | None = None,
    seed: int = 0,
) -> FilledTable:
    """MissForest for a table of numeric and categorical (text, boolean or category) columns.

    Start from means and commonest classes. In each round, fewest gaps first, fit a random forest
    of each column on the others and predict its gaps. Stop when the change between rounds has
    grown for every kind of column, and keep the round before. An empty column stays empty.

    Parameters
    ----------
    table : with missing values where it is to be filled
    trees, rounds : the size of each forest, and the most rounds
    rows_per_tree : a cap on each bootstrap sample, for speed
    seed : of the forests

    Examples
    --------
    >>> table = pd.DataFrame({"size": [1.0, 9.0] * 10, "kind": ["small", "large"] * 10})
    >>> table.loc[3, "kind"] = None
    >>> missforest(table, trees=20).table.loc[3, "kind"]
    'large'
    """
    if trees < 1 or rounds < 1:
        raise InputError(f"trees and rounds must be 1 or more, not {trees} and {rounds}")
    columns = [table.iloc[:, index] for index in range(table.shape[1])]
    live = [index for index, column in enumerate(columns) if column.notna().any()]
    coded = [_encode(columns[index]) for index in live]
    values = np.array([codes for codes, _ in coded]).reshape(len(live), len(table)).T
    numeric = np.array([classes is None for _, classes in coded], dtype=bool)
    forests = _Forests(np.isnan(values), numeric, trees, rows_per_tree, seed)

    complete, errors = forests.initialise(values)
    done, last_change = 0, np.full(2, np.inf)
    while done < rounds:
        proposal, proposed_errors = forests.iterate(complete, errors)
        change = forests.change(complete, proposal)
        if not (change < last_change).any():
            break
        complete, errors, last_change, done = proposal, proposed_errors, change, done + 1
        if not change.any():
            break

    filled, by_column = table.copy(), np.full(len(columns), np.nan)
    by_column[live] = errors
    for index, codes, (_, classes) in zip(live, complete.T, coded, strict=True):
        column = columns[index]
        if column.hasnans and classes is None:
            filled.isetitem(index, codes)
        elif column.hasnans and classes is not None:
            filled.isetitem(index, pd.array(classes[codes.astype(int)], dtype=column.dtype))
    variance = np.nanvar(values[:, numeric]) if numeric.any() else 0
    return FilledTable(
        filled,
        pd.Series(by_column, index=table.columns),
        nrmse=float(np.sqrt(errors[numeric].mean() / variance)) if variance else np.nan,
        wrong_classes=np.nan if numeric.all() else float(errors[~numeric].mean()),
        rounds=done,
    )


def fill(readings: xr.Dataset, target: Target, trees: int = 30, rounds: int = 10) -> Filled:
    """MissForest on the transformed scale, with a column for each station.

    The standard deviation is the station's out-of-bag error, rising to its whole spread with the
    square of the share of its neighbours that are missing too.
    """
    transform, times = Transform.fit(readings, target), readings["time"].values
    transformed = transform.transformed(readings)
    daylight = np.flatnonzero(~transform.dark(times).all(axis=1))
    groups = station_groups(transformed, transform.lat, transform.lon)
    tables = [pd.DataFrame(transformed[np.ix_(daylight, group.members)]) for group in groups]
    jobs = [partial(missforest, t, trees, rounds, _ROWS_PER_TREE, target.seed) for t in tables]
    estimate, sd = np.full((2, *transformed.shape), np.nan)
    for group, table, result in zip(groups, tables, fan_out(jobs), strict=True):
        share = table.isna().to_numpy().mean(axis=1, keepdims=True) ** 2
        variance = (1 - share) * result.errors.to_numpy() + share * table.var(ddof=0).to_numpy()
        cells, own = np.ix_(daylight, group.own), len(group.own)
        estimate[cells], sd[cells] = result.table.to_numpy()[:, :own], np.sqrt(variance[:, :own])
    return in_units(transform, estimate, sd, times)


def _encode(column: pd.Series) -> tuple[np.ndarray, pd.Index | None]:
    """A column as numbers with NaN for gaps, and its classes if it is categorical."""
    if column.dtype.kind in "mMc":
        raise InputError(
            f"column {column.name!r} holds {column.dtype}; make it the index, or turn it into "
            "numbers or classes"
        )
    if column.dtype.kind in "fiu":
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        if np.isinf(numbers).any():
            raise InputError(f"column {column.name!r} holds an infinity; replace it with NaN")
        return numbers, None
    codes, classes = pd.factorize(column)
    return np.where(codes < 0, np.nan, codes), classes


@dataclass(frozen=True)
class _Forests:
    """The rounds of MissForest on a table of numbers, in which classes are codes."""

    gaps: np.ndarray
    numeric: np.ndarray
    trees: int
    rows_per_tree: int | None
    seed: int

    def initialise(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        complete, errors = values.copy(), np.empty(values.shape[1])
        for column, gaps in enumerate(self.gaps.T):
            known = values[~gaps, column]
            numeric = self.numeric[column]
            initial = known.mean() if numeric else np.bincount(known.astype(int)).argmax()
            complete[gaps, column], errors[column] = initial, self._error(column, known, initial)
        return complete, errors

    def iterate(self, complete: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        complete, errors = complete.copy(), errors.copy()
        for column in np.argsort(self.gaps.sum(axis=0), kind="stable"):
            gaps, others = self.gaps[:, column], np.delete(complete, column, axis=1)
            known = complete[~gaps, column]
            if len(known) < _MIN_ROWS or not others.size:
                continue
            numeric = self.numeric[column]
            forest = (RandomForestRegressor if numeric else RandomForestClassifier)(
                self.trees,
                max_features="sqrt",
                min_samples_split=6 if numeric else 2,  # the node sizes of the authors' package
                max_samples=min(self.rows_per_tree or len(known), len(known)),
                oob_score=partial(self._error, column),
                random_state=self.seed + int(column),
            ).fit(others[~gaps], known)
            errors[column] = forest.oob_score_
            if gaps.any():
                complete[gaps, column] = forest.predict(others[gaps])
        return complete, errors

    def change(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """The paper's Δ of the numeric columns and of the categorical ones."""
        numbers, classes = self.numeric, ~self.numeric
        numeric_change = ((new - old)[:, numbers] ** 2).sum() / ((new[:, numbers] ** 2).sum() or 1)
        class_change = (new != old)[:, classes].sum() / (self.gaps[:, classes].sum() or 1)
        return np.array([numeric_change, class_change])

    def _error(self, column: int, truth: ArrayLike, prediction: ArrayLike) -> float:
        truth, prediction = np.ravel(truth), np.ravel(prediction)
        losses = (truth - prediction) ** 2 if self.numeric[column] else truth != prediction
        return float(np.mean(losses))
