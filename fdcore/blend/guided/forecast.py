"""A forecast with guidance, and how it joins the one without."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from fdcore.blend.calibration import Calibration, Distribution
from fdcore.notes import Note
from fdcore.series.transform import Transform

from .corrections import Corrections


@dataclass(frozen=True)
class GuidedForecast:
    """Arrays are transformed, on ``(origin, lead, station)``."""

    corrections: Corrections
    calibration: Calibration
    distribution: Distribution
    weight: np.ndarray  # how far it is to be published, from 0 to 1
    contributions: np.ndarray  # with a channel axis in front: what each adds
    anomalies: np.ndarray  # the channels' own
    notes: list[Note]

    def mixed(self, unguided: np.ndarray) -> np.ndarray:
        """The quantiles to publish. Where the weight is 0, they are ``unguided`` to the bit."""
        return _mix(unguided, self.distribution.quantiles, self.weight[..., None])

    def mixed_members(self, names: Sequence[str], unguided: np.ndarray) -> np.ndarray:
        mixed, guided = unguided.copy(), self.calibration.member_quantiles(self.distribution)
        for name, own in zip(self.corrections.by_model, guided[2:], strict=True):
            mixed[names.index(name)] = _mix(mixed[names.index(name)], own, self.weight[..., None])
        return mixed

    def member_medians(
        self, names: Sequence[str], forecasts: np.ndarray, transform: Transform, times: np.ndarray
    ) -> np.ndarray:
        """In the variable's units, as ``forecasts`` are."""
        medians = forecasts.copy()
        for name, own in zip(self.corrections.by_model, self.distribution.members[2:], strict=True):
            number = names.index(name)
            mixed = _mix(transform.forward(forecasts[number], times), own, self.weight)
            used = (self.weight > 0) & np.isfinite(mixed)
            medians[number][used] = transform.inverse(mixed, times)[used]
        return medians

    def variables(self, slope: np.ndarray) -> xr.Dataset:
        """``guided``, the weight; and per variable of the guidance its ``driver_anomalies``, and
        ``drivers``: what it adds to the median, in units by the transform's ``slope``.
        """
        channels, cell = self.corrections.channels, ("origin", "lead", "station")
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
