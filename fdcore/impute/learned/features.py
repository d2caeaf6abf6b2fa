"""What is known about each gap: a first guess, and the features that may correct it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdcore.series.calendar import Calendar
from fdcore.series.rolling import Edges, fading_mean, mean_of_observed
from fdcore.target import Target

from .first_guess import Guesses

_PATTERNS = 4  # principal components of the network
_OUTAGE_STEPS = 3  # into an outage, over which a correction loses half its weight


@dataclass(frozen=True)
class Evidence:
    """One row per cell. ``guess`` and ``unit``, its likely error, are on the working scale."""

    guess: np.ndarray
    unit: np.ndarray
    features: np.ndarray
    trust: np.ndarray  # in a correction, from 0 to 1


def gather(
    working: np.ndarray,
    cells: tuple[np.ndarray, np.ndarray],
    covariates: list[np.ndarray],
    calendar: Calendar,
    target: Target,
    rng: np.random.Generator,
) -> Evidence:
    """The evidence on some missing ``cells`` of a group of stations, ``(time, station)``."""
    guesses = Guesses.of(working, calendar, target, rng)
    level, usual, size = guesses.level, guesses.usual, guesses.size
    rows, columns = cells
    unit, hour = guesses.unit[cells], 2 * np.pi * calendar.slot / calendar.slots
    scene = _Scene((working - usual) / size, (level - usual) / size, cells)
    neighbours = Neighbours(level, working, cells)
    departures = [
        *scene.own_readings(),
        *scene.offsets(target),
        *(change for covariate in covariates for change in scene.changes(covariate)),
    ]
    by_time = (
        guesses.calm,
        np.cos(hour),
        np.sin(hour),
        calendar.day,
        calendar.year_fraction * 24 // 1,
    )
    features = [
        *((view[cells] - level[cells]) / unit for view in guesses.views),
        *(departure * size[columns] / unit for departure in departures),
        *neighbours.one_by_one(scene.offset, unit),
        *neighbours.of_the_moment(unit),
        *neighbours.edge_moves(unit),
        *scene.setting(),
        np.log(unit),
        *(column[cells] for column in (guesses.sd, scene.guess, level, usual, *covariates)),
        *(row[rows] for row in by_time),
        *(station[columns] for station in (size, usual.mean(axis=0))),
    ]
    table = np.array(features, dtype=np.float32).T.copy()
    table[np.isinf(table)] = np.nan
    return Evidence(level[cells], unit, table, _trust([working, *covariates])[rows])


def _trust(tables: list[np.ndarray]) -> np.ndarray:
    """By time: less, the deeper in an outage of everything.

    There all stations share one error, so a few outages pass for thousands of examples.
    """
    heard = np.any([np.isfinite(table).any(axis=1) for table in tables], axis=0)
    edges = Edges.of(np.where(heard, 0.0, np.nan)[:, None])
    depth = np.minimum(edges.since, edges.until)[:, 0]
    return 1 / (1 + np.maximum(depth - 1, 0) / _OUTAGE_STEPS)


class _Scene:
    """A group's standardised readings, completed by the first guess, seen from some cells."""

    def __init__(
        self, values: np.ndarray, guess: np.ndarray, cells: tuple[np.ndarray, np.ndarray]
    ) -> None:
        self.values, self.guess, self.cells = values, guess, cells
        self.seen = np.isfinite(values)
        self.edges = Edges.of(values)
        # Each cell less its Gaussian conditional mean given the other stations at that time.
        covariance = guess.T @ guess / len(guess)
        self.patterns = np.linalg.eigh(covariance)[1].T[::-1][:_PATTERNS]
        precision = np.linalg.inv(covariance + 0.01 * np.eye(len(covariance)))
        self.offset = guess @ precision / np.diag(precision)

    def own_readings(self) -> Iterator[np.ndarray]:
        """The station's values on both sides of the gap, less the guess."""
        here = self.guess[self.cells]
        for side in (self.edges.before, self.edges.after, self.edges.line):
            yield side[self.cells] - here
        for lag in (-6, -3, -2, -1, 1, 2, 3, 6):
            yield _moved(self.guess, self.cells, lag) - here
        network = np.broadcast_to(self.guess.mean(axis=1, keepdims=True), self.guess.shape)
        yield network[self.cells] - here
        for lag in (-6, -2, -1, 1, 2, 6):
            yield _moved(network, self.cells, lag) - network[self.cells]

    def offsets(self, target: Target) -> Iterator[np.ndarray]:
        """How the station stood to the others nearby in time, less how the guess has it stand."""
        known, here = np.where(self.seen, self.offset, np.nan), self.offset[self.cells]
        edges = Edges.of(known)
        yield here
        for side in (edges.before, edges.after, edges.line):
            yield side[self.cells] - here
        for reach in (3, 12, 100):
            yield fading_mean(known, reach)[self.cells] - here
        quick = known - fading_mean(known, 12)
        for cycle in ("1D", "7D"):
            yield fading_mean(quick, 4, every=target.steps(cycle))[self.cells]
        yield np.sqrt(fading_mean(quick**2, 6)[self.cells])
        moves = np.abs(np.diff(self.values, axis=0, prepend=np.nan))
        for reach in (3, 24):
            yield fading_mean(moves, reach)[self.cells]

    def changes(self, covariate: np.ndarray) -> Iterator[np.ndarray]:
        """How a covariate, and its offset from the network, left a straight line in the gap."""
        for series in (covariate, covariate - mean_of_observed(covariate, axis=1)[:, None]):
            yield (series - Edges.of(np.where(self.seen, series, np.nan)).line)[self.cells]

    def setting(self) -> Iterator[np.ndarray]:
        """How far away the readings are, and what the network is doing."""
        rows, columns = self.cells
        since, until = self.edges.since[self.cells], self.edges.until[self.cells]
        yield from np.log([since, until, np.minimum(since, until), since + until])
        yield self.seen.mean(axis=1)[rows]
        yield self.guess.std(axis=1)[rows]
        for pattern in self.patterns:
            score = np.pad(self.guess @ pattern, 1, "edge")
            yield score[rows + 1] * pattern[columns]
            yield (score[rows + 2] - score[rows]) * pattern[columns]
        yield from np.zeros((2 * (_PATTERNS - len(self.patterns)), len(rows)))


def _moved(table: np.ndarray, cells: tuple[np.ndarray, np.ndarray], lag: int) -> np.ndarray:
    return table[np.clip(cells[0] + lag, 0, len(table) - 1), cells[1]]


# MERGED What the stations most like a gap's own say of it. Tables are ``(time, station)``.

_NEAREST = 10
_ONE_BY_ONE = 5


class Neighbours:
    """The likest stations of some cells, in a table whose gaps hold a first guess.

    Arrays are ``(cell, neighbour)``. In a small group the last is repeated; a lone station is its
    own neighbour, which says nothing new.
    """

    def __init__(
        self, level: np.ndarray, working: np.ndarray, cells: tuple[np.ndarray, np.ndarray]
    ) -> None:
        self.rows, self.columns = cells
        centred = level - level.mean()
        squares = (centred**2).sum(axis=0)
        distances = np.maximum(squares[:, None] + squares - 2 * centred.T @ centred, 0) / len(level)
        ranks = np.minimum(np.arange(1, _NEAREST + 1), len(distances) - 1)
        nearest = np.argsort(distances - np.eye(len(distances)), axis=1, kind="stable")[:, ranks]
        self.stations = nearest[self.columns]
        self.distances = np.take_along_axis(distances, nearest, axis=1)[self.columns]
        self.level, self.seen = centred, np.isfinite(working)
        edges = Edges.of(working)
        self.before = self.rows - np.minimum(edges.since[cells], len(level)).astype(int)
        self.after = self.rows + np.minimum(edges.until[cells], len(level)).astype(int)
        self.weight = edges.weight[cells][:, None]

    def one_by_one(self, offset: np.ndarray, unit: np.ndarray) -> Iterator[np.ndarray]:
        """For each of the likest: its value, its moves, and how it stood at the gap's edges."""
        now, apart = self._theirs(self.rows), -self._lead(self.rows)
        departures = [
            apart,
            apart + self._lead(self.before),
            apart + self._lead(self.after),
            self._theirs(self.rows - 1) - now,
            self._theirs(self.rows + 1) - now,
        ]
        for table in (
            *(departure / unit[:, None] for departure in departures),
            np.where(self._read(self.rows), offset[self.rows[:, None], self.stations], np.nan),
            np.log(self.distances / unit[:, None] ** 2 + 1e-3),
        ):
            yield from table.T[:_ONE_BY_ONE]
        yield from np.sort(apart, axis=1).T[[0, _NEAREST // 2, -1]] / unit

    def of_the_moment(self, unit: np.ndarray) -> Iterator[np.ndarray]:
        """The mean of those that kept step with the station at the gap's edges, and their spread.

        First as they are, then also a step early or late, as when a front crosses the network.
        """
        followed = [self._followed(lag, unit[:, None]) for lag in (0, -1, 1)]
        for estimates, misfits, read in (followed[0], np.concatenate(followed, axis=2)):
            least = misfits.min(axis=1, keepdims=True)
            weights = (read + 0.1) / (misfits / least + 0.3) ** 2
            mean = np.average(estimates, axis=1, weights=weights)
            yield mean
            yield np.sqrt(np.average((estimates - mean[:, None]) ** 2, axis=1, weights=weights))
            yield np.log(least[:, 0])

    def edge_moves(self, unit: np.ndarray) -> Iterator[np.ndarray]:
        """How the station itself came into the gap and went on from it."""
        for edge, beyond in ((self.before, -1), (self.after, 1)):
            yield (self._own(edge) - self._own(edge + beyond))[:, 0] / unit

    def _followed(self, lag: int, unit: np.ndarray) -> np.ndarray:
        """Each neighbour's estimate less the guess, its misfit, and whether it was read."""
        first, last, w = self._lead(self.before, lag), self._lead(self.after, lag), self.weight
        estimates = w * first + (1 - w) * last - self._lead(self.rows, lag)
        coming, going = self._lead(self.before - 1, lag), self._lead(self.after + 1, lag)
        misfits = (first - last) ** 2 + 0.1 * self.distances
        misfits += w * (0.5 * (first - coming) ** 2 + 0.3 * first**2)
        misfits += (1 - w) * (0.5 * (last - going) ** 2 + 0.3 * last**2)
        return np.array([estimates / unit, misfits / unit**2 + 1e-3, self._read(self.rows + lag)])

    def _lead(self, rows: np.ndarray, lag: int = 0) -> np.ndarray:
        """How far the station is above each neighbour."""
        return self._own(rows) - self._theirs(rows + lag)

    def _own(self, rows: np.ndarray) -> np.ndarray:
        return self.level[self._inside(rows), self.columns[:, None]]

    def _theirs(self, rows: np.ndarray) -> np.ndarray:
        return self.level.take(self._inside(rows) * self.level.shape[1] + self.stations)

    def _read(self, rows: np.ndarray) -> np.ndarray:
        return self.seen[self._inside(rows), self.stations]

    def _inside(self, rows: np.ndarray) -> np.ndarray:
        return np.clip(rows, 0, len(self.level) - 1)[:, None]
