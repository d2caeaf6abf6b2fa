"""A record judged from its first reading to its last."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from fdcore.errors import TooLittleData
from fdcore.readings.derived import Sums
from fdcore.settings.watch import Watch
from fdcore.target import Target

from .contract import Detector, Event
from .glr import Steps
from .night_boxplot import NightBoxplot
from .peers import Peers, peer_groups

DETECTORS: dict[str, type[Detector]] = {"steps": Steps, "night_boxplot": NightBoxplot}

_DEFAULTS = Watch()
_SILENCE = pd.Timedelta(days=3)  # longer than a weekend, on which the night test may be learning


@dataclass(frozen=True)
class Watched:
    """The events in the order raised, and the readings beside what was expected of them."""

    events: list[Event]
    observed: xr.DataArray
    expected: xr.DataArray  # NaN where a reading was not judged
    needs: str

    @classmethod
    def of(cls, detector: Peers, readings: xr.Dataset, variable: str) -> Self:
        """Advance ``detector`` through ``readings``."""
        observed = readings[variable].transpose("time", "station")
        expected = observed.copy(data=detector.advance(readings))
        return cls(detector.events, observed, expected, detector.needs)

    def unjudged(self) -> dict[str, str]:
        """Why each station that is not being watched is not. It is an error if none was."""
        judged = self.expected.notnull()
        if not judged.any():
            raise TooLittleData(
                f"no reading of {self.observed.name} could be judged: a station needs {self.needs} "
                "first, and then readings in the period; add earlier readings, or try a later time"
            )
        lately = judged["time"] > judged["time"][-1] - _SILENCE
        heard = self.observed.notnull()
        reasons = np.select(
            [
                judged[lately].any("time"),
                ~heard.any("time"),
                ~heard[lately].any("time"),
                judged.any("time"),
            ],
            ["", "it has no readings", "it has fallen silent", "its meter seems dead or stuck"],
            f"it needs {self.needs}, from a meter that works",
        )
        names = self.observed["station"].values
        return {str(name): str(why) for name, why in zip(names, reasons, strict=True) if why}


def start(readings: xr.Dataset, target: Target, settings: Watch, sums: Sums) -> Peers:
    groups = peer_groups(readings["station"].values.astype(str).tolist(), sums)
    method = DETECTORS[settings.method]
    return Peers(groups, [method.start(readings.sel(station=g), target, settings) for g in groups])


def watch(
    readings: xr.Dataset, target: Target, settings: Watch = _DEFAULTS, sums: Sums | None = None
) -> Watched:
    """The rises and falls of ``target`` that live running would have raised, and when.

    ``sums`` names the stations that are weighted sums of others, as ``[derived]`` does.
    """
    return Watched.of(start(readings, target, settings, sums or {}), readings, target.variable)
