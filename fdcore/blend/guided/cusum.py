"""Page's (1954) CUSUM of the error that guidance adds, which tells when it has begun to do harm."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fdcore.blend.online import WINDOW
from fdcore.compiled import compiled
from fdcore.series.rolling import mean_of_observed
from fdcore.stored import Stored
from fdcore.target import Target

# The deficit, in worst spells, at which guidance starts to count for less, and for nothing. It
# grows no further than the last, so that guidance can soon come back.
_FALTERING, _FAILING, _CEILING = 1.5, 2.25, 2.75
_DUE = 0.3  # of the mean saving: guidance that saves nothing still has bands that are too narrow


@dataclass(frozen=True, eq=False)
class Cusum(Stored, key="guidance_cusum"):
    """Holds the end of the calibration period, so that a daily refit does not clear the deficit."""

    times: np.ndarray
    saved: np.ndarray  # the network's mean at each of them
    due: float  # the saving below which the deficit grows
    worst_spell: float  # the largest deficit while the guidance was sound

    @classmethod
    def fit(cls, valid: np.ndarray, saved: np.ndarray, target: Target) -> Self:
        """``saved`` is the error saved, ``(origin, lead, station)``, at times ``valid``."""
        times, means = _by_time(valid, saved)
        day = max(target.steps("1D"), 4)
        # Without the newest days, or the harm done since an upgrade would excuse itself.
        before = means[: max(len(means) - 14 * day, len(means) // 2, 1)]
        due = _DUE * max(before.mean(), 0)
        total = np.append(0, np.cumsum(before - due))
        drawdown = (np.maximum.accumulate(total) - total).max()
        # A short period may have had no bad spell, so it is at least a day's worth.
        worst_spell = max(drawdown, np.abs(before).mean() * day, 1e-9)
        recent = times > times[-1] - target.steps(WINDOW) * target.step.to_timedelta64()
        return cls(times[recent], means[recent], float(due), float(worst_spell))

    def health(
        self, valid: np.ndarray, saved: np.ndarray, origins: np.ndarray, target: Target
    ) -> np.ndarray:
        """From 1 down to 0 at each origin, by the forecasts that had been verified by then."""
        times, means = _by_time(valid, saved)
        times, means = np.append(self.times, times), np.append(self.saved, means)
        window = target.steps(WINDOW) * target.step.to_timedelta64()
        first, stop = (np.searchsorted(times, t, "right") for t in (origins - window, origins))
        deficit = _deficit((means - self.due) / self.worst_spell, first, stop)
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
