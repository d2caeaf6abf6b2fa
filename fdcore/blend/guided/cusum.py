"""Page's (1954) CUSUM of the error that guidance adds, which tells when it has begun to do harm."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fdcore.blend.online import WINDOW
from fdcore.compiled import compiled
from fdcore.series.rolling import mean_of_observed, running_mean
from fdcore.stored import Stored
from fdcore.target import Target

# The deficit, in standard deviations of a day's saving, at which guidance starts to count for
# less, and for nothing. It grows no further than the last, so that guidance can soon come back.
_FALTERING, _FAILING, _CEILING = 4.0, 6.0, 6.5


@dataclass(frozen=True, eq=False)
class Cusum(Stored, key="guidance_cusum"):
    """Holds the end of the calibration period, so that a daily refit does not clear the deficit."""

    times: np.ndarray
    saved: np.ndarray  # the network's mean at each of them
    sd: float  # of a day's sum

    @classmethod
    def fit(cls, valid: np.ndarray, saved: np.ndarray, target: Target) -> Self:
        """``saved`` is the error saved, ``(origin, lead, station)``, at times ``valid``."""
        times, means = _by_time(valid, saved)
        day = max(target.steps("1D"), 4)
        daily = running_mean(means, day)[day - 1 :] * day
        # Without the newest days, or the harm done since an upgrade would excuse itself.
        sd = daily[: max(len(daily) - 14 * day, len(daily) // 2)].std() if len(daily) > 1 else 0.0
        recent = times > times[-1] - target.steps(WINDOW) * target.step.to_timedelta64()
        return cls(times[recent], means[recent], float(sd) + 1e-9)

    def health(
        self, valid: np.ndarray, saved: np.ndarray, origins: np.ndarray, target: Target
    ) -> np.ndarray:
        """From 1 down to 0 at each origin, by the forecasts that had been verified by then."""
        times, means = _by_time(valid, saved)
        times, means = np.append(self.times, times), np.append(self.saved, means)
        window = target.steps(WINDOW) * target.step.to_timedelta64()
        first, stop = (np.searchsorted(times, t, "right") for t in (origins - window, origins))
        deficit = _deficit(means / self.sd, first, stop)
        return np.clip((_FAILING - deficit) / (_FAILING - _FALTERING), 0, 1)


def _by_time(valid: np.ndarray, saved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    means = mean_of_observed(saved, axis=2)
    times, index = np.unique(valid[np.isfinite(means)], return_inverse=True)
    return times, np.bincount(index, means[np.isfinite(means)]) / np.bincount(index)


@compiled
def _deficit(saved: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    deficit = np.zeros(len(stop))
    for origin in range(len(stop)):
        for time in range(first[origin], stop[origin]):
            deficit[origin] = min(max(deficit[origin] - saved[time], 0.0), _CEILING)
    return deficit
