"""The blend with guidance: the members' corrections, stacked and calibrated as the members are.

It stands beside the blend without guidance, which is published wherever the runs are missing,
unlike those that were learned, or have lately done harm.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from fdcore.errors import TooLittleData
from fdcore.guidance.predictors import Channel, GuidanceSeries, fit_channels
from fdcore.guidance.runs import AlignedRuns
from fdcore.models.base.contract import valid_times
from fdcore.models.guided import CORRECTIONS, Cases, Correction, Mos
from fdcore.models.guided.cases import FOLDS, Sample
from fdcore.notes import Note
from fdcore.numerics.sampling import sample_cells, spaced_rows
from fdcore.series.rolling import mean_by_lead
from fdcore.series.transform import Transform
from fdcore.stored import Stored

from .calibration import Calibration, Distribution
from .cusum import Cusum
from .members import FittedMember, predict_members
from .online import Online
from .weights import combine

log = logging.getLogger(__name__)

MIN_DAYS = 14
_LONGEST = "1100D"
_MAX_CELLS, _MIN_ORIGINS = 300_000, 100
_MAX_SAMPLE = 100_000
_MIN_GAIN = 0.01  # of the absolute error, on days left out
_MIN_GAIN_SE = 1.5  # and in standard errors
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


@dataclass(frozen=True)
class GuidedForecast:
    """Arrays are transformed, on ``(origin, lead, station)``."""

    blend: "GuidedBlend"
    distribution: Distribution
    weight: np.ndarray  # how far it is to be published, from 0 to 1
    contributions: np.ndarray  # with a channel axis in front: what each adds
    anomalies: np.ndarray  # the channels' own
    notes: list[Note]

    def mixed(self, unguided: np.ndarray) -> np.ndarray:
        """The quantiles to publish. Where the weight is 0, they are ``unguided`` to the bit."""
        return _mix(unguided, self.distribution.quantiles, self.weight[..., None])

    def mixed_members(self, names: Sequence[str], unguided: np.ndarray) -> np.ndarray:
        mixed, guided = unguided.copy(), self.blend.calibration.member_quantiles(self.distribution)
        for name, own in zip(self.blend.names, guided[2:], strict=True):
            mixed[names.index(name)] = _mix(mixed[names.index(name)], own, self.weight[..., None])
        return mixed

    def member_medians(
        self, names: Sequence[str], forecasts: np.ndarray, transform: Transform, times: np.ndarray
    ) -> np.ndarray:
        """In the variable's units, as ``forecasts`` are."""
        medians = forecasts.copy()
        for name, own in zip(self.blend.names, self.distribution.members[2:], strict=True):
            number = names.index(name)
            mixed = _mix(transform.forward(forecasts[number], times), own, self.weight)
            used = (self.weight > 0) & np.isfinite(mixed)
            medians[number][used] = transform.inverse(mixed, times)[used]
        return medians

    def variables(self, slope: np.ndarray) -> xr.Dataset:
        """``guided``, the weight; and per variable of the guidance its ``driver_anomalies``, and
        ``drivers``: what it adds to the median, in units by the transform's ``slope``.
        """
        channels, cell = self.blend.corrections.channels, ("origin", "lead", "station")
        keys = [(channel.source, channel.variable) for channel in channels]
        first = [keys.index(key) for key in dict.fromkeys(keys)]  # a direction has two channels
        added = np.add.reduceat(self.contributions, first) * np.nan_to_num(slope) * self.weight
        anomalies = [
            self.anomalies[n] * (np.nan if channels[n].form == "sin" else 1) for n in first
        ]
        fields = ("source", "long_name", "standard_name", "is_target")
        coords = {
            f"driver_{f}": ("driver", [getattr(channels[n], f) for n in first]) for f in fields
        }
        return xr.Dataset(
            {
                "guided": (cell, self.weight),
                "drivers": (("driver", *cell), added),
                "driver_anomalies": (("driver", *cell), anomalies),
            },
            coords | {"driver": [channels[n].variable for n in first]},
        )


def _mix(unguided: np.ndarray, guided: np.ndarray, weight: np.ndarray) -> np.ndarray:
    used = (weight > 0) & np.isfinite(guided)
    return np.where(used, unguided + weight * (guided - unguided), unguided)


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


@dataclass(frozen=True, eq=False)
class GuidedBlend(Stored, key="guided_blend"):
    corrections: Corrections
    calibration: Calibration
    online: Online
    cusum: Cusum
    gain: float  # the share of the absolute error saved in the calibration period
    coverage: float  # the share of an origin's cells that the runs cover, at its lowest
    max_age: dict[str, float]  # in steps, of each model's newest run while it is on time

    @property
    def names(self) -> list[str]:
        """The members that are corrected. The stack's first two are the blend without and with."""
        return list(self.corrections.by_model)

    def weights(self, names: Sequence[str], unguided: np.ndarray) -> np.ndarray:
        """The members' weights, ``(model, lead)``, given those in the blend without guidance."""
        stack = self.calibration.weights
        weights = stack[:2].sum(axis=0) * unguided
        weights[[names.index(name) for name in self.names]] += stack[2:]
        return weights

    @classmethod
    def fit(
        cls,
        window: xr.Dataset,
        runs: Sequence[AlignedRuns],
        trial: Sequence[FittedMember],
        names: tuple[str, ...],
        calibration: Calibration,
        start: int,
    ) -> Self:
        """``trial`` are the members that have not seen the calibration period, from row ``start``.

        The corrections are cross-validated by blocks of days, so that all the time that has runs
        serves both to learn and to calibrate. Raises ``TooLittleData`` if guidance gains nothing.
        """
        climatology = calibration.climatology
        target, transform, times = climatology.target, climatology.transform, window["time"].values
        recorded = window.isel(time=slice(-target.horizon))
        channels = fit_channels(runs, recorded, transform)
        series = GuidanceSeries(channels, runs, times, transform)
        observed = transform.transformed(window)
        origins, days = _training_origins(series, observed)
        valid = valid_times(window, origins, target)
        forecasts, _ = predict_members(trial, names, window, origins, target.horizon)
        forecasts = transform.forward(forecasts, valid)
        unguided = Unguided(window, origins, trial, names, forecasts, calibration)
        observed = observed[origins[:, None] + target.leads]
        corrections, members, cases = _cross_fit(unguided, series, observed, days)

        late = origins >= (start if (origins >= start).sum() >= len(origins) / 4 else 0)
        available = corrections.available(cases)
        members = np.where(available, members, np.nan)[:, late]
        extra = corrections.error_predictors(cases)[:, late]
        origins, valid, observed = origins[late], valid[late], observed[late]
        in_units = transform.inverse(members, valid)
        stack = Calibration.fit(window, origins, in_units, climatology, extra)
        blended = stack.apply(window, origins, in_units, extra)
        losses = np.abs(
            transform.inverse(np.array([members[0], blended.centre]), valid)
            - transform.inverse(observed, valid)
        )
        gain = _significant_gain(losses, origins // (5 * series.day))
        saved = _saved(observed, members[0], blended.centre, calibration)
        ages = {model.name: model.age_at(times[origins]) for model in series.runs}
        return cls(
            corrections,
            stack,
            Online.fit(blended, observed - blended.centre, times, origins, target),
            Cusum.fit(valid, saved, target),
            gain,
            float(np.quantile(available[late].mean(axis=(1, 2)), 0.1)),
            {name: float(np.quantile(age, 0.9, method="lower")) for name, age in ages.items()},
        )

    def forecast(
        self,
        unguided: Unguided,
        runs: Sequence[AlignedRuns],
        verified: np.ndarray,
        asked: np.ndarray,
    ) -> GuidedForecast:
        """``verified`` and ``asked`` are positions among the origins, as for ``Online.apply``."""
        window, origins, corrections = unguided.window, unguided.origins, self.corrections
        transform, times = unguided.calibration.climatology.transform, window["time"].values
        target, stations = transform.target, window.sizes["station"]
        series = GuidanceSeries(corrections.channels, runs, times, transform)
        pieces, size = [], max(_MAX_CELLS // (stations * target.horizon), 1)
        for first in range(0, len(origins), size):
            members, cases, drivers = corrections.apply(
                unguided, series, slice(first, first + size)
            )
            members = np.where(available := corrections.available(cases), members, np.nan)
            extra, g = corrections.error_predictors(cases), cases.guidance
            here = asked[(asked >= first) & (asked < first + size)] - first
            own = available[None], drivers, g.smooth, g.foreign
            pieces.append((members, extra, *(array[:, here] for array in own)))
        members, extra, (available,), drivers, anomalies, foreign = (
            np.concatenate(arrays, axis=1) for arrays in zip(*pieces, strict=True)
        )

        valid = valid_times(window, origins, target)
        blended = self.calibration.apply(window, origins, transform.inverse(members, valid), extra)
        observed = transform.transformed(window)[origins[:, None] + target.leads]
        saved = _saved(observed, members[0], blended.centre, unguided.calibration)
        health = self.cusum.health(valid[verified], saved[verified], times[origins[asked]], target)
        errors = observed - blended.centre
        blended = self.online.apply(blended, errors, times, origins, verified, asked, target)
        weight = available * health[:, None, None]
        drivers = drivers * unguided.calibration.anomaly_scale
        notes = self._notes(series.runs, times[origins[asked]], available, foreign, health)
        return GuidedForecast(self, blended, weight, drivers, anomalies, notes)

    def _notes(
        self,
        runs: Sequence[AlignedRuns],
        origins: np.ndarray,
        available: np.ndarray,
        foreign: np.ndarray,
        health: np.ndarray,
    ) -> list[Note]:
        coverage = available.mean(axis=(1, 2))
        troubles = [
            (Note("guidance_absent"), coverage == 0),
            (Note("guidance_partial"), (coverage > 0) & (coverage < 0.9 * self.coverage)),
            (Note("guidance_failing"), (coverage > 0) & (health == 0)),
            (Note("guidance_faltering"), (coverage > 0) & (health > 0) & (health < 1)),
        ]
        for model in runs:
            late = model.age_at(origins) > 1.25 * self.max_age.get(model.name, np.inf) + 1
            troubles.append((Note("guidance_run_late", source=model.name), late))
        for channel, unlike in zip(self.corrections.channels, foreign, strict=True):
            note = Note("guidance_foreign", source=channel.source, name=channel.variable)
            troubles.append((note, unlike))
        return [
            note if when.all() else Note("at_some_origins", note=note)
            for note, when in troubles
            if when.any()
        ]


def _training_origins(series: GuidanceSeries, observed: np.ndarray) -> tuple[np.ndarray, float]:
    """Rows spread over the time that has both runs and readings, and how many days that is."""
    target, day = series.target, series.day
    both = np.isfinite(series.levels[:, : len(observed)]).any(axis=0) & np.isfinite(observed)
    dates = np.unique(np.flatnonzero(both.any(axis=1)) // day)[1:]  # the first has no normal
    if len(dates) < MIN_DAYS:
        needed = MIN_DAYS * day * target.step
        raise TooLittleData(Note("guidance_too_short", needed=needed))
    rows = (dates[:, None] * day + np.arange(day)).ravel()
    rows = rows[rows < len(observed) - target.horizon - 1][-target.steps(_LONGEST) :]
    most = max(_MAX_CELLS // (observed.shape[1] * target.horizon), _MIN_ORIGINS)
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
    centre = combine(unguided.forecasts[:, part], calibration.weights)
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


def _cross_fit(
    unguided: Unguided, series: GuidanceSeries, observed: np.ndarray, days: float
) -> tuple[Corrections, np.ndarray, Cases]:
    """The corrections, and the members as each cell's fold has them without having seen it."""
    calibration, target, everything = unguided.calibration, series.target, slice(None)
    scale, transform = calibration.anomaly_scale, calibration.climatology.transform
    centre = combine(unguided.forecasts, calibration.weights)
    growth = mean_by_lead(np.abs(observed - centre) / scale, empty=0.0) + 1e-9
    growth = np.maximum(growth / growth.max(), 0.01)
    cases = _cases(unguided, series, everything, growth, np.zeros(len(series.channels)))
    usable = np.isfinite(observed - centre) & cases.guidance.present.any(axis=0)
    block = int(np.clip(days / (3 * FOLDS), 1, 7)) * series.day
    fold = np.broadcast_to((cases.valid // block % FOLDS)[..., None], usable.shape)
    if min(usable[fold == number].sum() for number in range(FOLDS)) < 50:
        raise TooLittleData(Note("guidance_too_short", needed=MIN_DAYS * series.day * target.step))
    cells = sample_cells(usable, _MAX_SAMPLE, np.random.default_rng(target.seed))
    # An error at a high level costs more, but weighting by all of it would rest on a few episodes.
    weight = np.sqrt(transform.slope(centre, series.times[cases.valid]) * scale)[cells]

    def cross_fit(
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
        return cross_fit(
            CORRECTIONS[name], cases, columns, unguided.forecasts[unguided.names.index(name)]
        )

    columns = Mos.columns(cases, ())
    mos, added = cross_fit(Mos, cases, columns, centre)
    assert isinstance(mos, Mos)
    importance = np.abs(mos.contributions(cases, columns)[:, usable]).mean(axis=1) ** 2 + 1e-30
    importance /= importance.sum()
    del columns
    cases = replace(cases, mos=added, ranking=np.argsort(-importance, kind="stable"))
    names = [name for name in unguided.names if name in CORRECTIONS and _groups(unguided, name)]
    fitted = [of_member(name) for name in names]
    by_model = {name: correction for name, (correction, _) in zip(names, fitted, strict=True)}
    members = _corrected(unguided, everything, names, added, [own for _, own in fitted])
    return Corrections(list(series.channels), importance, growth, mos, by_model), members, cases


def _groups(unguided: Unguided, name: str) -> list:
    fitted = (member for member in unguided.members if member.name == name)
    return [(member.model, member.stations) for member in fitted if member.model is not None]


def _corrected(
    unguided: Unguided, part: slice, names: list[str], mos: np.ndarray, added: list[np.ndarray]
) -> np.ndarray:
    forecasts, scale = unguided.forecasts[:, part], unguided.calibration.anomaly_scale
    centre = combine(forecasts, unguided.calibration.weights)
    own = (
        forecasts[unguided.names.index(n)] + a * scale for n, a in zip(names, added, strict=True)
    )
    return np.array([centre, centre + mos * scale, *own])


def _saved(
    observed: np.ndarray,
    without: np.ndarray,
    guided: np.ndarray,
    calibration: Calibration,
) -> np.ndarray:
    """The absolute error that guidance saved in each cell, in the stations' mean anomalies."""
    return (np.abs(observed - without) - np.abs(observed - guided)) / calibration.anomaly_scale


def _significant_gain(losses: np.ndarray, blocks: np.ndarray) -> float:
    """``losses`` are without guidance and with it; ``blocks`` are of independent origins."""
    without, guided = np.where(np.isfinite(losses).all(axis=0), losses, 0).sum(axis=(2, 3))
    saved = np.bincount(np.unique(blocks, return_inverse=True)[1], without - guided)
    gain = float(saved.sum() / (without.sum() + 1e-300))
    if gain < _MIN_GAIN or saved.mean() < _MIN_GAIN_SE * saved.std() / np.sqrt(
        max(len(saved) - 1, 1)
    ):
        raise TooLittleData(Note("guidance_no_gain"))
    return gain
