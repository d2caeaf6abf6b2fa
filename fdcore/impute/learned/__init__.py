"""A first guess from vector autoregressions, corrected by what cut gaps have taught."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from fdcore.errors import TooLittleData
from fdcore.impute.masking import cut_like_gaps
from fdcore.notes import Note
from fdcore.parallel import fan_out
from fdcore.series.arrays import values_of
from fdcore.series.calendar import Calendar
from fdcore.series.partition import Group, station_groups
from fdcore.series.rolling import mean_of_observed
from fdcore.series.transform import Z90, Transform, in_units
from fdcore.target import Target

from .correction import Correction, Lesson
from .features import Evidence, gather
from .first_guess import episodic_scale

_LEAST_READINGS = 100  # at the best station
_MOST_ROUNDS = 12


def fill(
    readings: xr.Dataset, target: Target, examples: int = 500_000
) -> tuple[np.ndarray, np.ndarray]:
    """Fill from both sides of each gap, the neighbours, the calendar and the covariates.

    The real gaps are cut again elsewhere in the record, round after round, until there are about
    ``examples`` hidden readings. One model for the whole network learns from them how the first
    guess errs, and how far.
    """
    scale, times = episodic_scale(readings, target), readings["time"].values
    working = scale.transformed(readings)
    most = np.isfinite(working).sum(axis=0).max(initial=0)
    if most < _LEAST_READINGS:
        raise TooLittleData(
            Note("fill_learned_too_short", name=target.variable, needed=_LEAST_READINGS, most=most)
        )
    covariates = [_squeezed(values_of(readings, v)) for v in target.covariates + target.known_ahead]
    groups = station_groups(working, scale.lat, scale.lon)
    parts = [_Part.of(group, working, covariates, scale, times) for group in groups]

    correction = Correction.fit(_lessons(parts, examples), working.shape[1], target)

    estimate, sd = np.full((2, *working.shape), np.nan)
    filled = fan_out([partial(part.fill, correction) for part in parts])
    for group, (own_estimate, own_sd) in zip(groups, filled, strict=True):
        estimate[:, group.own], sd[:, group.own] = own_estimate, own_sd
    return in_units(scale, estimate, sd, times)


@dataclass(frozen=True)
class _Part:
    """The data of one group of stations, whose first columns, ``stations``, are to be filled."""

    stations: np.ndarray
    working: np.ndarray
    covariates: list[np.ndarray]
    scale: Transform
    times: np.ndarray

    @classmethod
    def of(
        cls,
        group: Group,
        working: np.ndarray,
        covariates: list[np.ndarray],
        scale: Transform,
        times: np.ndarray,
    ) -> "_Part":
        members = group.members
        local = scale.at(scale.lat[members], scale.lon[members])
        working, *covariates = (table.take(members, axis=1) for table in (working, *covariates))
        return cls(group.own, working, covariates, local, times)

    @property
    def own(self) -> int:
        return len(self.stations)

    @property
    def gaps(self) -> np.ndarray:
        return np.isnan(self.working) & ~self.scale.dark(self.times)

    def lesson(self, number: int, most: int) -> Lesson:
        """Cut one round of gaps, and see how the first guess does on ``most`` of their cells."""
        target, gaps = self.scale.target, self.gaps
        rng = np.random.default_rng([target.seed, number + 1])
        day = target.steps("1D")
        cut = cut_like_gaps(np.isfinite(self.working), gaps, day, rng)
        # A covariate fails with the cut readings as often as it does with the real gaps.
        luck = rng.random((len(cut) // day + 1, cut.shape[1]))[np.arange(len(cut)) // day]
        covariates = [
            np.where(cut & (luck * gaps.sum() < np.isnan(table[gaps]).sum()), np.nan, table)
            for table in self.covariates
        ]
        rows, columns = np.nonzero(cut[:, : self.own])
        kept = np.sort(rng.permutation(len(rows))[:most])
        cells = rows[kept], columns[kept]
        found = self._gather(np.where(cut, np.nan, self.working), cells, covariates, rng)
        guess, unit = self._tables(cells, found.guess, found.unit)
        _, cost = in_units(self.scale, guess, unit, self.times)
        error = (self.working[cells] - found.guess) / found.unit
        return Lesson(
            found.features, error, cost[cells], cells[0], self.stations[cells[1]], found.trust
        )

    def fill(self, correction: Correction) -> np.ndarray:
        """The estimates and standard deviations of the group's own gaps, on the working scale."""
        rows, columns = np.nonzero(self.gaps[:, : self.own])
        if not len(rows):
            return np.full((2, len(self.times), self.own), np.nan)
        rng = np.random.default_rng(self.scale.target.seed)
        found = self._gather(self.working, (rows, columns), self.covariates, rng)
        error, size = correction.predict(found.features, self.stations[columns], found.trust)
        estimate, sd = found.guess + found.unit * error, found.unit * size / Z90
        return self._tables((rows, columns), estimate, sd)[:, :, : self.own]

    def _gather(
        self,
        working: np.ndarray,
        cells: tuple[np.ndarray, np.ndarray],
        covariates: list[np.ndarray],
        rng: np.random.Generator,
    ) -> Evidence:
        target = self.scale.target
        return gather(working, cells, covariates, Calendar.of(self.times, target), target, rng)

    def _tables(self, cells: tuple[np.ndarray, np.ndarray], *columns: np.ndarray) -> np.ndarray:
        tables = np.full((len(columns), *self.working.shape), np.nan)
        tables[:, *cells] = columns
        return tables


def _lessons(parts: list[_Part], examples: int) -> Lesson:
    first = fan_out([partial(part.lesson, 0, examples // len(parts)) for part in parts])
    per_round = max(sum(len(lesson.error) for lesson in first), 1)
    rounds = range(1, min(round(examples / per_round), _MOST_ROUNDS))
    more = fan_out([partial(part.lesson, r, examples) for r in rounds for part in parts])
    return Lesson.joined(first + more)


def _squeezed(covariate: np.ndarray) -> np.ndarray:
    """Standardised by station, with long tails drawn in."""
    centred = covariate - mean_of_observed(covariate, axis=0)
    return np.arcsinh(centred / (np.sqrt(mean_of_observed(centred**2, axis=0)) + 1e-12))
