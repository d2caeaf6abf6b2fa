"""The blend as a model: its members, their calibration, and what it issues."""

import logging
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from fdcore.errors import TooLittleData
from fdcore.models.base.contract import Model, forecast_coords, valid_times, window_for
from fdcore.models.climatology import Climatology
from fdcore.numerics.quantiles import LEVELS, MEDIAN, value_at
from fdcore.numerics.sampling import spaced_rows
from fdcore.series.arrays import values_of
from fdcore.series.rolling import last_observed, mean_of_observed
from fdcore.target import Target

from .calibration import Calibration, Distribution
from .copula import window_quantiles
from .error_model import FEWEST_ERRORS, missed_in_a_row
from .members import Part, fit_parts, predict_parts, problems_of
from .night import dark_of_late, zero_in_the_dark
from .online import WINDOW, Tally, checked_rows, recent_shift, trust_in_shift, widening

log = logging.getLogger(__name__)

_HELD_OUT_SHARE = 1 / 3
_LONGEST_HELD_OUT = "365D"
_MOST_HELD_OUT_CELLS = 500_000
_FEWEST_HELD_OUT_ORIGINS = 60
CELL = ("origin", "lead", "station")


@dataclass(frozen=True, eq=False)
class Blend(Model, key="model:blend"):
    """The members' weighted mean on the working scale, with quantiles around it.

    Members are first fitted without the last third of the record, a year at most. Their forecasts
    of it give the weights and the spread. Then they are fitted again on everything.
    """

    names: tuple[str, ...]
    parts: list[Part]
    calibration: Calibration
    trust: float  # in following the recent errors, from 0 to 1
    fitted_until: np.datetime64
    tally: Tally  # of the end of the held-out period
    held_out_mae: np.ndarray  # (model, lead), the blend last
    held_out_coverage: np.ndarray  # (lead,)
    notes: list[str]

    @classmethod
    def fit(cls, readings: xr.Dataset, target: Target) -> Self:
        values = values_of(readings, target.variable)
        with_readings = np.flatnonzero(np.isfinite(values).any(axis=1))
        if not len(with_readings):
            raise TooLittleData(f"there is no usable reading of {target.variable} to learn from")
        readings = readings.isel(time=slice(with_readings[0], None))
        origins = _held_out_origins(with_readings - with_readings[0], values.shape[1], target)

        log.info("%s: fitting %s", target.variable, ", ".join(target.models))
        parts = fit_parts(readings, target, target.models)
        names = tuple(dict.fromkeys(part.name for part in parts if part.model is not None))
        notes = problems_of(parts, readings)
        if not names:
            notes.append("persistence stands in, since no other model could be fitted")
            names = ("persistence",)
            parts = fit_parts(readings, target, names)

        log.info("%s: trying the models on a held-out period", target.variable)
        trial = fit_parts(readings.isel(time=slice(origins[0] + 1)), target, names)
        times = readings["time"].values
        window, _ = window_for(readings, times[-1], target, len(times))
        usual = Climatology.fit(readings, target)
        window = zero_in_the_dark(window, usual.scale)
        forecasts, _ = predict_parts(trial, names, window, origins, target.horizon)

        log.info("%s: weighing the models and calibrating the bands", target.variable)
        calibration = Calibration.fit(window, origins, forecasts, usual)
        scale, valid = usual.scale, valid_times(window, origins, target)
        held_out = calibration.apply(window, origins, forecasts)
        errors = _errors(window, origins, held_out, calibration)
        median = scale.inverse(held_out.centre + held_out.offsets[..., MEDIAN], valid)
        observed = values_of(window, target.variable)[origins[:, None] + target.leads]
        mae = [_by_lead(np.abs(forecast - observed)) for forecast in (*forecasts, median)]
        inside = (errors >= held_out.offsets[..., 0]) & (errors <= held_out.offsets[..., -1])
        coverage = _by_lead(np.where(np.isfinite(errors), inside, np.nan))
        notes += _short_record_notes(names, np.array(mae), errors)
        if scale.kind != target.transform:
            notes.append(
                "the sun's position is not used: the stations have no places, or the readings show "
                "light at night (check the time zone and the places)"
            )

        # The tally counts as many forecasts a day as will be checked from here on.
        rows = checked_rows(times, origins[0], origins[-1], target)
        checked = np.unique(np.searchsorted(origins, rows))
        recent = checked[origins[checked] >= origins[-1] - target.steps(WINDOW)]
        shift = recent_shift(held_out, errors, origins, checked, checked, target)
        missed = errors[checked] - held_out.offsets[checked][..., MEDIAN]
        trust = trust_in_shift(shift / held_out.size[checked], missed / held_out.size[checked])
        tally = Tally.of(valid[recent], errors[recent], held_out.offsets[recent])
        return cls(
            target,
            names,
            parts,
            calibration,
            trust,
            times[-1],
            tally,
            np.array(mae),
            coverage,
            notes,
        )

    @property
    def weights(self) -> np.ndarray:
        """``(model, lead)``; each lead's sum to 1."""
        return self.calibration.weights

    @property
    def memory(self) -> int:
        longest = max(part.model.memory for part in self.parts if part.model is not None)
        windows = [threshold.steps for threshold in self.target.thresholds]
        needed = max(longest, self.calibration.usual.memory, *windows)
        return needed + self.target.steps(WINDOW) + self.target.horizon

    def skill(self) -> xr.Dataset:
        """Mean absolute error, and the 90 % band's coverage, over the held-out period."""
        return xr.Dataset(
            {
                "mae": (("model", "lead"), self.held_out_mae),
                "coverage": ("lead", self.held_out_coverage),
            },
            coords={"model": [*self.names, "blend"], "lead": self.target.leads},
        )

    def predict(self, readings: xr.Dataset, origins: np.ndarray) -> np.ndarray:
        _, blended, _ = self._recalibrated(readings, origins)
        times = valid_times(readings, origins, self.target)
        median = blended.centre + blended.offsets[..., MEDIAN]
        return self.calibration.usual.scale.inverse(median, times)

    def issue(self, readings: xr.Dataset, origins: Any, each_model: bool = False) -> xr.Dataset:
        """Quantiles from one or many UTC times, each seeing only its past.

        ``models`` holds each member's median, and with ``each_model`` ``model_quantiles`` holds
        their quantiles. ``threshold_quantiles`` are of the mean that each threshold is about.
        ``age`` is the steps since a station's newest reading; ``missed`` leaves out the dark ones.
        """
        target = self.target
        window, rows = window_for(readings, origins, target, self.memory)
        forecasts, blended, notes = self._recalibrated(window, rows)
        times = valid_times(window, rows, target)
        working = blended.centre[..., None] + blended.offsets
        quantiles = self._in_units(working, times)
        values = values_of(window, target.variable)
        missed = missed_in_a_row(values, self.calibration.usual.scale.dark(window["time"].values))
        issued = xr.Dataset(
            {
                "quantiles": ((*CELL, "quantile"), quantiles, readings[target.variable].attrs),
                "models": (("model", *CELL), [*forecasts, quantiles[..., MEDIAN]]),
                "threshold_quantiles": (
                    ("threshold", *CELL, "quantile"),
                    self._threshold_quantiles(window, rows, working, quantiles),
                ),
                "age": (("origin", "station"), last_observed(values)[1][rows]),
                "missed": (("origin", "station"), missed[rows]),
            },
            coords={
                **forecast_coords(window, rows, target),
                "quantile": LEVELS,
                "model": [*self.names, "blend"],
                "threshold": np.array([t.name for t in target.thresholds], dtype=str),
            },
            attrs={"notes": notes + _not_known_ahead(window, rows, target)},
        )
        if each_model:
            shapes = self.calibration.member_shapes[:, None, :, None]
            own = self._in_units(
                blended.members[..., None] + shapes * blended.size[..., None], times
            )
            own[..., MEDIAN] = forecasts  # the scale has no value in the dark, but a member may
            own = np.where(np.isfinite(forecasts)[..., None], np.sort(own), np.nan)
            issued["model_quantiles"] = (("model", *CELL, "quantile"), [*own, quantiles])
        return issued

    def _recalibrated(
        self, window: xr.Dataset, rows: np.ndarray
    ) -> tuple[np.ndarray, Distribution, list[str]]:
        """Forecast from ``rows``, and from enough earlier times to see how it has done of late."""
        target, times = self.target, window["time"].values
        first = max(
            int(np.searchsorted(times, self.fitted_until)),
            rows[0] - target.steps(WINDOW) - target.horizon,
        )
        checked = checked_rows(times, first, rows[-1], target)
        every = np.union1d(rows, checked)
        window = zero_in_the_dark(window, self.calibration.usual.scale)
        forecasts, notes = predict_parts(self.parts, self.names, window, every, target.horizon)
        blended = self.calibration.apply(window, every, forecasts)
        errors = _errors(window, every, blended, self.calibration)
        past, asked = np.searchsorted(every, checked), np.searchsorted(every, rows)
        tally = Tally.of(valid_times(window, checked, target), errors[past], blended.offsets[past])
        factor = widening([self.tally, tally], times[rows], target)[:, None]
        median = blended.offsets[asked][..., [MEDIAN]]
        offsets = median + (blended.offsets[asked] - median) * factor[..., None]
        shift = recent_shift(blended, errors, every, past, asked, target)
        centre = blended.centre[asked] + self.trust * shift
        members, size = blended.members[:, asked], blended.size[asked] * factor
        dark = dark_of_late(window, rows, self.calibration.usual.scale)
        centre[dark] = size[dark] = offsets[dark] = 0
        return forecasts[:, asked], Distribution(members, centre, size, offsets), notes

    def _in_units(self, working: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Leave the working scale, for an array with quantiles or paths after its stations."""
        values = self.calibration.usual.scale.inverse(np.moveaxis(working, -1, 0), times)
        return np.moveaxis(values, 0, -1)

    def _threshold_quantiles(
        self, window: xr.Dataset, rows: np.ndarray, working: np.ndarray, quantiles: np.ndarray
    ) -> np.ndarray:
        thresholds, scale = self.target.thresholds, self.calibration.usual.scale
        result = np.repeat(quantiles[None], len(thresholds), axis=0)
        windowed = [(i, t.steps) for i, t in enumerate(thresholds) if t.steps > 1]
        times = window["time"].values
        values = np.where(scale.dark(times), 0.0, values_of(window, self.target.variable))
        for origin, row in enumerate(rows if windowed else ()):
            scores = self.calibration.path_scores[:, None]
            paths = self._in_units(
                value_at(working[origin], scores), times[row + self.target.leads]
            )
            for number, steps in windowed:
                past = values[max(row + 1 - steps, 0) : row + 1]
                result[number, origin] = window_quantiles(past, np.moveaxis(paths, -1, 0), steps)
        return result


def _held_out_origins(with_readings: np.ndarray, stations: int, target: Target) -> np.ndarray:
    """Rows to try the members from. The first is the last that they may learn from."""
    held_out = min(int(len(with_readings) * _HELD_OUT_SHARE), target.steps(_LONGEST_HELD_OUT))
    start = int(with_readings[-held_out - 1])
    most = max(_MOST_HELD_OUT_CELLS // (stations * target.horizon), _FEWEST_HELD_OUT_ORIGINS)
    return spaced_rows(start, max(int(with_readings[-1]), start + 1), most, target.steps("1D"))


def _errors(
    window: xr.Dataset, origins: np.ndarray, blended: Distribution, calibration: Calibration
) -> np.ndarray:
    usual = calibration.usual
    return usual.scale.transformed(window)[origins[:, None] + usual.target.leads] - blended.centre


def _not_known_ahead(window: xr.Dataset, rows: np.ndarray, target: Target) -> list[str]:
    return [
        f"{name} should be known ahead, but has no values after the issue time"
        for name in target.known_ahead
        if np.isnan(values_of(window, name)[rows[:, None] + target.leads]).all()
    ]


def _by_lead(cells: np.ndarray) -> np.ndarray:
    return mean_of_observed(cells.transpose(1, 0, 2).reshape(cells.shape[1], -1), axis=1)


def _short_record_notes(names: tuple[str, ...], mae: np.ndarray, errors: np.ndarray) -> list[str]:
    if np.isfinite(errors).sum() < FEWEST_ERRORS:
        return ["the record is too short to calibrate the bands, so they are a rough guess"]
    return [
        f"{name} has no weight in the blend: the record is too short to try it out of sample"
        for name, own in zip(names, mae[:-1], strict=True)
        if np.isnan(own).all()
    ]
