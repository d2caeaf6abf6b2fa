"""Fitting the members' corrections side by side, cross-validated by blocks of days."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from fdcore.blend.calibration import Calibration
from fdcore.blend.members import FittedMember
from fdcore.errors import TooLittleData
from fdcore.guidance.predictors import Channel, GuidanceSeries
from fdcore.models.guided import CORRECTIONS, Cases, Control, Correction, Mos
from fdcore.models.guided.cases import FOLDS, Sample
from fdcore.notes import Note
from fdcore.numerics.sampling import sample_cells, spaced_rows
from fdcore.series.rolling import mean_by_lead
from fdcore.stored import Stored

_MIN_DAYS = 14
_LONGEST = "1100D"
MAX_CELLS, _MIN_ORIGINS = 300_000, 100
_MAX_SAMPLE = 100_000
_MIN_PRESENT = 0.75  # the share of the channels' importance that a cell needs
_SPREAD_CHANNELS = 4


class Unguided(NamedTuple):
    """The blend without guidance, from some origins of a window of readings."""

    window: xr.Dataset
    origins: np.ndarray
    members: Sequence[FittedMember]
    names: tuple[str, ...]
    forecasts: np.ndarray  # the members', transformed
    calibration: Calibration


@dataclass(frozen=True, eq=False)
class Corrections(Stored, key="guidance_corrections"):
    channels: list[Channel]
    importance: np.ndarray  # each channel's share of what the guidance adds
    growth: np.ndarray
    mos: Mos
    by_model: dict[str, Correction]

    def apply(
        self, unguided: Unguided, series: GuidanceSeries, part: slice
    ) -> tuple[np.ndarray, Cases, np.ndarray]:
        """The corrected members at ``part`` of the origins, their cases, and the contributions."""
        cases = _cases(unguided, series, part, self.growth, self.importance)
        cells = np.nonzero(np.ones(cases.forecast.shape, dtype=bool))
        columns = Mos.columns(cases, ())
        mos = self.mos.predict(cases, columns, cells).reshape(cases.forecast.shape)
        cases, added = replace(cases, mos=mos), []
        for name, correction in self.by_model.items():
            own = correction.columns(cases, _groups(unguided, name))
            added.append(correction.predict(cases, own, cells).reshape(mos.shape))
        members = _corrected(unguided, part, list(self.by_model), mos, added)
        return members, cases, self.mos.contributions(cases, columns)

    def available(self, cases: Cases) -> np.ndarray:
        return np.tensordot(self.importance, cases.guidance.present, 1) >= _MIN_PRESENT

    def error_predictors(self, cases: Cases) -> np.ndarray:
        """The first is of skew too. An ensemble's spread is among them, however little it adds."""
        g = cases.guidance
        spreads = [n for n, c in enumerate(self.channels) if c.variable.endswith("_spread")]
        chosen = list(dict.fromkeys([*cases.ranking[:_SPREAD_CHANNELS], *spreads[:2]]))
        first = cases.ranking[0]
        unsettled = np.abs(g.anomaly[first] - g.smooth[first]) + np.abs(g.smooth - g.wide)[first]
        own = [cases.mos, np.abs(cases.mos), np.log1p(g.age), np.log(unsettled + 0.05)]
        return np.array([*own, *g.level[chosen], *np.abs(g.smooth[chosen])], dtype="f4")


def training_origins(series: GuidanceSeries, observed: np.ndarray) -> tuple[np.ndarray, float]:
    """Rows spread over the time that has both runs and readings, and how many days that is."""
    target, day = series.target, series.day
    both = np.isfinite(series.levels[:, : len(observed)]).any(axis=0) & np.isfinite(observed)
    dates = np.unique(np.flatnonzero(both.any(axis=1)) // day)[1:]  # the first has no normal
    if len(dates) < _MIN_DAYS:
        needed = _MIN_DAYS * day * target.step
        raise TooLittleData(Note("guidance_too_short", needed=needed))
    rows = (dates[:, None] * day + np.arange(day)).ravel()
    rows = rows[rows < len(observed) - target.horizon - 1][-target.steps(_LONGEST) :]
    most = max(MAX_CELLS // (observed.shape[1] * target.horizon), _MIN_ORIGINS)
    return rows[spaced_rows(0, len(rows), most, target.steps("1D"))], len(rows) / day


def _cases(
    unguided: Unguided,
    series: GuidanceSeries,
    part: slice,
    growth: np.ndarray,
    importance: np.ndarray,
) -> Cases:
    calibration, origins = unguided.calibration, unguided.origins[part]
    running, scale = calibration.climatology.running, calibration.anomaly_scale
    transformed = calibration.climatology.transform.transformed(unguided.window)
    baseline = running.ahead(transformed, series.times, origins)
    centre = calibration.centre(unguided.forecasts[:, part])
    return Cases(
        origins,
        series,
        series.at(origins),
        observed=(transformed - running.past(transformed, series.times)) / scale,
        forecast=(centre - baseline) / scale,
        baseline=(baseline - running.yearly[0]) / scale,
        growth=growth[None, :, None],
        mos=np.zeros(centre.shape),
        ranking=np.argsort(-importance, kind="stable"),
    )


def cross_fit(
    unguided: Unguided, series: GuidanceSeries, observed: np.ndarray, days: float
) -> tuple[Corrections, np.ndarray, Cases]:
    """The corrections, and the members with each cell corrected by the fit without its fold."""
    calibration, target, everything = unguided.calibration, series.target, slice(None)
    scale, transform = calibration.anomaly_scale, calibration.climatology.transform
    centre = calibration.centre(unguided.forecasts)
    growth = mean_by_lead(np.abs(observed - centre) / scale, empty=0.0) + 1e-9
    growth = np.maximum(growth / growth.max(), 0.01)
    cases = _cases(unguided, series, everything, growth, np.zeros(len(series.channels)))
    usable = np.isfinite(observed - centre) & cases.guidance.present.any(axis=0)
    block = int(np.clip(days / (3 * FOLDS), 1, 7)) * series.day
    fold = np.broadcast_to((cases.valid // block % FOLDS)[..., None], usable.shape)
    if min(usable[fold == number].sum() for number in range(FOLDS)) < 50:
        raise TooLittleData(Note("guidance_too_short", needed=_MIN_DAYS * series.day * target.step))
    cells = sample_cells(usable, _MAX_SAMPLE, np.random.default_rng(target.seed))
    # An error at a high level costs more, but weighting by all of it would rest on a few episodes.
    weight = np.sqrt(transform.slope(centre, series.times[cases.valid]) * scale)[cells]

    def of_kind(
        kind: type[Correction], cases: Cases, columns: list[np.ndarray], forecast: np.ndarray
    ) -> tuple[Correction, np.ndarray]:
        errors = ((observed - np.where(np.isfinite(forecast), forecast, centre)) / scale)[cells]
        fitted = kind.fit(
            cases, columns, Sample(cells, errors, weight, fold[cells], days, target.seed)
        )
        added = np.zeros(usable.shape)
        for number in range(FOLDS):
            held = np.nonzero((fold == number) & np.isfinite(centre))
            added[held] = fitted.predict(cases, columns, held, number)
        return fitted, added

    def of_member(name: str) -> tuple[Correction, np.ndarray]:
        columns = CORRECTIONS[name].columns(cases, _groups(unguided, name))
        return of_kind(
            CORRECTIONS[name], cases, columns, unguided.forecasts[unguided.names.index(name)]
        )

    # These members have seen less than those that will be corrected, and err in ways that those
    # will not. What needs no guidance to put right is taken out first, and not carried forward.
    control = scale * of_kind(Control, cases, Control.columns(cases, ()), centre)[1]
    observed = observed - control
    columns = Mos.columns(cases, ())
    mos, added = of_kind(Mos, cases, columns, centre)
    assert isinstance(mos, Mos)
    importance = np.abs(mos.contributions(cases, columns)[:, usable]).mean(axis=1) ** 2 + 1e-30
    importance /= importance.sum()
    del columns
    cases = replace(cases, mos=added, ranking=np.argsort(-importance, kind="stable"))
    names = [name for name in unguided.names if name in CORRECTIONS and _groups(unguided, name)]
    fitted = [of_member(name) for name in names]
    by_model = {name: correction for name, (correction, _) in zip(names, fitted, strict=True)}
    members = _corrected(unguided, everything, names, added, [own for _, own in fitted])
    corrections = Corrections(list(series.channels), importance, growth, mos, by_model)
    return corrections, members + control, cases


def _groups(unguided: Unguided, name: str) -> list:
    fitted = (member for member in unguided.members if member.name == name)
    return [(member.model, member.stations) for member in fitted if member.model is not None]


def _corrected(
    unguided: Unguided, part: slice, names: list[str], mos: np.ndarray, added: list[np.ndarray]
) -> np.ndarray:
    forecasts, scale = unguided.forecasts[:, part], unguided.calibration.anomaly_scale
    centre = unguided.calibration.centre(forecasts)
    own = (
        forecasts[unguided.names.index(n)] + a * scale for n, a in zip(names, added, strict=True)
    )
    return np.array([centre, centre + mos * scale, *own])
