"""The blend with guidance: the members' corrections, stacked and calibrated as the members are.

It stands beside the blend without guidance, which is published wherever the runs are missing,
unlike those that were learned, or have lately done harm.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from fdcore.blend.calibration import Calibration, Distribution
from fdcore.blend.members import FittedMember, predict_members
from fdcore.blend.online import Online
from fdcore.blend.weights import combine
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

from .corrections import MAX_CELLS, Corrections, Unguided, cross_fit, training_origins
from .cusum import Cusum
from .forecast import GuidedForecast

__all__ = [
    "CORRECTIONS",
    "FOLDS",
    "Cases",
    "Channel",
    "Correction",
    "Distribution",
    "GuidedBlend",
    "GuidedForecast",
    "Mos",
    "Sample",
    "Transform",
    "Unguided",
    "combine",
    "mean_by_lead",
    "sample_cells",
    "spaced_rows",
]

_MIN_GAIN = 0.02  # of the absolute error, on days left out
_MIN_GAIN_SE = 2.0  # and in standard errors
_FULL_GAIN = 0.08  # a smaller gain may be luck, and is published only in part
_FULL_SHARE = 0.3  # a lead with this share of the mean gain is published in full
# Days left out between others are easier than the days to come, so their bands are too narrow.
_INFLATION = 1.05


@dataclass(frozen=True, eq=False)
class GuidedBlend(Stored, key="guided_blend"):
    corrections: Corrections
    calibration: Calibration
    online: Online
    cusum: Cusum
    by_lead: np.ndarray  # how far it is published; less at the first leads, where it adds little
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
        origins, days = training_origins(series, observed)
        valid = valid_times(window, origins, target)
        forecasts, _ = predict_members(trial, names, window, origins, target.horizon)
        forecasts = transform.forward(forecasts, valid)
        unguided = Unguided(window, origins, trial, names, forecasts, calibration)
        observed = observed[origins[:, None] + target.leads]
        corrections, members, cases = cross_fit(unguided, series, observed, days)

        late = origins >= (start if (origins >= start).sum() >= len(origins) / 4 else 0)
        available = corrections.available(cases)
        members = np.where(available, members, np.nan)[:, late]
        extra = corrections.error_predictors(cases)[:, late]
        origins, valid, observed = origins[late], valid[late], observed[late]
        in_units = transform.inverse(members, valid)
        stack = Calibration.fit(window, origins, in_units, climatology, extra)
        blended = stack.apply(window, origins, in_units, extra)
        rivals = np.array([members[0], blended.centre])
        losses = np.abs(transform.inverse(rivals, valid) - transform.inverse(observed, valid))
        block = int(np.clip(np.ptp(origins) / 12, series.day, 5 * series.day))
        gain, by_lead = _significant_gain(losses, (origins - origins[0]) // block)
        saved = _saved(observed, members[0], blended.centre, calibration)
        ages = {model.name: model.age_at(times[origins]) for model in series.runs}
        return cls(
            corrections,
            stack,
            Online.fit(blended, observed - blended.centre, times, origins, target),
            Cusum.fit(valid, saved, target),
            np.clip(by_lead / (_FULL_SHARE * gain), 0, 1) * min(gain / _FULL_GAIN, 1),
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
        pieces, size = [], max(MAX_CELLS // (stations * target.horizon), 1)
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
        blended = replace(blended, offsets=_INFLATION * blended.offsets)
        blended = self.online.apply(blended, errors, times, origins, verified, asked, target)
        weight = available * health[:, None, None] * self.by_lead[:, None]
        drivers = drivers * unguided.calibration.anomaly_scale
        notes = self._notes(series.runs, times[origins[asked]], available, foreign, health)
        return GuidedForecast(
            corrections, self.calibration, blended, weight, drivers, anomalies, notes
        )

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


def _saved(
    observed: np.ndarray,
    without: np.ndarray,
    guided: np.ndarray,
    calibration: Calibration,
) -> np.ndarray:
    """The absolute error that guidance saved in each cell, in the stations' mean anomalies."""
    return (np.abs(observed - without) - np.abs(observed - guided)) / calibration.anomaly_scale


def _significant_gain(losses: np.ndarray, blocks: np.ndarray) -> tuple[float, np.ndarray]:
    """The share of the loss saved, in all and by lead.

    ``losses`` are without guidance and with it; ``blocks`` are of independent origins.
    """
    without, guided = np.where(np.isfinite(losses).all(axis=0), losses, 0).sum(axis=3)
    saved = np.bincount(np.unique(blocks, return_inverse=True)[1], (without - guided).sum(axis=1))
    gain = float(saved.sum() / (without.sum() + 1e-300))
    standard_error = saved.std() / np.sqrt(max(len(saved) - 1, 1))
    if gain < _MIN_GAIN or saved.mean() < _MIN_GAIN_SE * standard_error:
        raise TooLittleData(Note("guidance_no_gain"))
    return gain, (without - guided).sum(axis=0) / (without.sum(axis=0) + 1e-300)
