"""The first guess at each gap, and the features from which its error is learned."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdcore.series.calendar import Calendar
from fdcore.series.rolling import Edges, fading_mean, mean_of_observed
from fdcore.target import Target

from .first_guess import FirstGuess

_COMPONENTS = 4  # principal components of the network
_NEIGHBOURS, _LISTED = 10, 5  # the most similar stations, and those with features of their own
_OUTAGE_STEPS = 3  # into an outage, over which a correction loses half its weight

Cells = tuple[np.ndarray, np.ndarray]  # rows and columns


@dataclass(frozen=True)
class GapFeatures:
    """One row per cell. ``guess`` and its standard error ``se`` are on the transformed scale."""

    guess: np.ndarray
    se: np.ndarray
    features: np.ndarray
    shrinkage: np.ndarray  # the factor on a correction, from 0 to 1


def gap_features(
    calendar: Calendar,
    target: Target,
    values: np.ndarray,
    cells: Cells,
    covariates: list[np.ndarray],
    rng: np.random.Generator,
) -> GapFeatures:
    """The features of some missing ``cells`` of a group's transformed ``(time, station)``."""
    first = FirstGuess.of(values, calendar, target, rng)
    completed, climatology, std = first.mean, first.climatology, first.std
    rows, columns = cells
    se, hour = first.standard_error[cells], 2 * np.pi * calendar.slot / calendar.slots
    builder = _FeatureBuilder((values - climatology) / std, (completed - climatology) / std, cells)
    neighbours = _NeighbourFeatures(completed, values, cells)
    departures = [
        *builder.own_readings(),
        *builder.offsets(target),
        *(change for covariate in covariates for change in builder.changes(covariate)),
    ]
    half_month = calendar.year_fraction * 24 // 1
    by_cell = (first.sd, builder.guess, completed, climatology, *covariates)
    by_time = (first.weight, np.cos(hour), np.sin(hour), calendar.day, half_month)
    features = [
        *((member[cells] - completed[cells]) / se for member in first.members),
        *(departure * std[columns] / se for departure in departures),
        *neighbours.per_neighbour(builder.offset, se),
        *neighbours.weighted_means(se),
        *neighbours.edge_slopes(se),
        *builder.context(),
        np.log(se),
        *(table[cells] for table in by_cell),
        *(row[rows] for row in by_time),
        *(station[columns] for station in (std, climatology.mean(axis=0))),
    ]
    table = np.array(features, dtype=np.float32).T.copy()
    table[np.isinf(table)] = np.nan
    return GapFeatures(completed[cells], se, table, _outage_shrinkage([values, *covariates])[rows])


def _outage_shrinkage(tables: list[np.ndarray]) -> np.ndarray:
    """By time: less, the deeper in an outage of everything.

    There all stations share one error, so a few outages pass for thousands of examples.
    """
    reporting = np.any([np.isfinite(table).any(axis=1) for table in tables], axis=0)
    edges = Edges.of(np.where(reporting, 0.0, np.nan)[:, None])
    depth = np.minimum(edges.since, edges.until)[:, 0]
    return 1 / (1 + np.maximum(depth - 1, 0) / _OUTAGE_STEPS)


class _FeatureBuilder:
    """A group's standardised readings, completed by the first guess, seen from some cells."""

    def __init__(self, values: np.ndarray, guess: np.ndarray, cells: Cells) -> None:
        self.values, self.guess, self.cells = values, guess, cells
        self.observed = np.isfinite(values)
        self.edges = Edges.of(values)
        # Each cell less its Gaussian conditional mean given the other stations at that time.
        covariance = guess.T @ guess / len(guess)
        self.components = np.linalg.eigh(covariance)[1].T[::-1][:_COMPONENTS]
        precision = np.linalg.inv(covariance + 0.01 * np.eye(len(covariance)))
        self.offset = guess @ precision / np.diag(precision)

    def own_readings(self) -> Iterator[np.ndarray]:
        """The station's values on both sides of the gap, less the guess."""
        here = self.guess[self.cells]
        for side in (self.edges.before, self.edges.after, self.edges.line):
            yield side[self.cells] - here
        for lag in (-6, -3, -2, -1, 1, 2, 3, 6):
            yield _lagged(self.guess, self.cells, lag) - here
        network = np.broadcast_to(self.guess.mean(axis=1, keepdims=True), self.guess.shape)
        yield network[self.cells] - here
        for lag in (-6, -2, -1, 1, 2, 6):
            yield _lagged(network, self.cells, lag) - network[self.cells]

    def offsets(self, target: Target) -> Iterator[np.ndarray]:
        """How the station stood to the others nearby in time, less how the guess has it stand."""
        known, here = np.where(self.observed, self.offset, np.nan), self.offset[self.cells]
        edges = Edges.of(known)
        yield here
        for side in (edges.before, edges.after, edges.line):
            yield side[self.cells] - here
        for timescale in (3, 12, 100):
            yield fading_mean(known, timescale)[self.cells] - here
        high_pass = known - fading_mean(known, 12)
        for cycle in ("1D", "7D"):
            yield fading_mean(high_pass, 4, every=target.steps(cycle))[self.cells]
        yield np.sqrt(fading_mean(high_pass**2, 6)[self.cells])
        moves = np.abs(np.diff(self.values, axis=0, prepend=np.nan))
        for timescale in (3, 24):
            yield fading_mean(moves, timescale)[self.cells]

    def changes(self, covariate: np.ndarray) -> Iterator[np.ndarray]:
        """How a covariate, and its offset from the network, left a straight line in the gap."""
        for series in (covariate, covariate - mean_of_observed(covariate, axis=1)[:, None]):
            yield (series - Edges.of(np.where(self.observed, series, np.nan)).line)[self.cells]

    def context(self) -> Iterator[np.ndarray]:
        """How far away the readings are, and what the network is doing."""
        rows, columns = self.cells
        since, until = self.edges.since[self.cells], self.edges.until[self.cells]
        yield from np.log([since, until, np.minimum(since, until), since + until])
        yield self.observed.mean(axis=1)[rows]
        yield self.guess.std(axis=1)[rows]
        for component in self.components:
            score = np.pad(self.guess @ component, 1, "edge")
            yield score[rows + 1] * component[columns]
            yield (score[rows + 2] - score[rows]) * component[columns]
        yield from np.zeros((2 * (_COMPONENTS - len(self.components)), len(rows)))


def _lagged(table: np.ndarray, cells: Cells, lag: int) -> np.ndarray:
    return table[np.clip(cells[0] + lag, 0, len(table) - 1), cells[1]]


class _NeighbourFeatures:
    """The most similar stations of some cells, in a table whose gaps hold a first guess.

    Arrays are ``(cell, neighbour)``. In a small group the last is repeated; a lone station is its
    own neighbour, which says nothing new.
    """

    def __init__(self, completed: np.ndarray, values: np.ndarray, cells: Cells) -> None:
        self.rows, self.columns = cells
        centred = completed - completed.mean()
        squares = (centred**2).sum(axis=0)
        distances = np.maximum(squares[:, None] + squares - 2 * centred.T @ centred, 0)
        distances /= len(values)
        ranks = np.minimum(np.arange(1, _NEIGHBOURS + 1), len(distances) - 1)
        nearest = np.argsort(distances - np.eye(len(distances)), axis=1, kind="stable")[:, ranks]
        self.stations = nearest[self.columns]
        self.distances = np.take_along_axis(distances, nearest, axis=1)[self.columns]
        self.completed, self.observed = centred, np.isfinite(values)
        edges = Edges.of(values)
        self.before = self.rows - np.minimum(edges.since[cells], len(completed)).astype(int)
        self.after = self.rows + np.minimum(edges.until[cells], len(completed)).astype(int)
        self.weight = edges.weight[cells][:, None]

    def per_neighbour(self, offset: np.ndarray, se: np.ndarray) -> Iterator[np.ndarray]:
        """For each neighbour: its value, its moves, and how it stood at the gap's edges."""
        now, difference = self._other(self.rows), -self._excess(self.rows)
        departures = [
            difference,
            difference + self._excess(self.before),
            difference + self._excess(self.after),
            self._other(self.rows - 1) - now,
            self._other(self.rows + 1) - now,
        ]
        for table in (
            *(departure / se[:, None] for departure in departures),
            np.where(self._is_read(self.rows), offset[self.rows[:, None], self.stations], np.nan),
            np.log(self.distances / se[:, None] ** 2 + 1e-3),
        ):
            yield from table.T[:_LISTED]
        yield from np.sort(difference, axis=1).T[[0, _NEIGHBOURS // 2, -1]] / se

    def weighted_means(self, se: np.ndarray) -> Iterator[np.ndarray]:
        """The mean of those that kept step with the station at the gap's edges, and their spread.

        First as they are, then also a step early or late, as when a front crosses the network.
        """
        tracking = [self._tracking(lag, se[:, None]) for lag in (0, -1, 1)]
        for estimates, misfits, observed in (tracking[0], np.concatenate(tracking, axis=2)):
            least = misfits.min(axis=1, keepdims=True)
            weights = (observed + 0.1) / (misfits / least + 0.3) ** 2
            mean = np.average(estimates, axis=1, weights=weights)
            yield mean
            yield np.sqrt(np.average((estimates - mean[:, None]) ** 2, axis=1, weights=weights))
            yield np.log(least[:, 0])

    def edge_slopes(self, se: np.ndarray) -> Iterator[np.ndarray]:
        """How the station itself came into the gap and went on from it."""
        for edge, beyond in ((self.before, -1), (self.after, 1)):
            yield (self._own(edge) - self._own(edge + beyond))[:, 0] / se

    def _tracking(self, lag: int, se: np.ndarray) -> np.ndarray:
        """Each neighbour's estimate less the guess, its misfit, and whether it was read."""
        first, last, w = self._excess(self.before, lag), self._excess(self.after, lag), self.weight
        estimates = w * first + (1 - w) * last - self._excess(self.rows, lag)
        coming, going = self._excess(self.before - 1, lag), self._excess(self.after + 1, lag)
        misfits = (first - last) ** 2 + 0.1 * self.distances
        misfits += w * (0.5 * (first - coming) ** 2 + 0.3 * first**2)
        misfits += (1 - w) * (0.5 * (last - going) ** 2 + 0.3 * last**2)
        return np.array([estimates / se, misfits / se**2 + 1e-3, self._is_read(self.rows + lag)])

    def _excess(self, rows: np.ndarray, lag: int = 0) -> np.ndarray:
        """How far the station is above each neighbour."""
        return self._own(rows) - self._other(rows + lag)

    def _own(self, rows: np.ndarray) -> np.ndarray:
        return self.completed[self._clipped(rows), self.columns[:, None]]

    def _other(self, rows: np.ndarray) -> np.ndarray:
        return self.completed.take(self._clipped(rows) * self.completed.shape[1] + self.stations)

    def _is_read(self, rows: np.ndarray) -> np.ndarray:
        return self.observed[self._clipped(rows), self.stations]

    def _clipped(self, rows: np.ndarray) -> np.ndarray:
        return np.clip(rows, 0, len(self.completed) - 1)[:, None]
