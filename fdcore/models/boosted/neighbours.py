"""Each station's most correlated neighbours: their mean and their spatial gradient."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fdcore.compiled import compiled
from fdcore.stored import Stored

_CLOSEST = 3
_MOST = 24


@dataclass(frozen=True, eq=False)
class Neighbours(Stored, key="neighbours"):
    """For each station, the stations that move most like it, itself first."""

    index: np.ndarray  # (station, neighbour)
    weights: np.ndarray  # weights, from their correlation
    slopes: np.ndarray  # (direction, station, neighbour): weights that give a gradient

    @classmethod
    def fit(cls, anomaly: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> Self:
        """``anomaly`` is ``(time, station)``, about zero and of like size at every station."""
        sample = np.nan_to_num(np.clip(anomaly[-8760:], -6, 6)).astype(np.float32)
        sample /= np.linalg.norm(sample, axis=0) + 1e-9
        correlation = sample.T @ sample
        np.fill_diagonal(correlation, 2)
        index = np.argsort(-correlation, axis=1, kind="stable")[:, :_MOST]
        weights = np.clip(np.take_along_axis(correlation, index, axis=1), 0.05, 1).astype(float)
        weights[:, 0] = weights[:, 1:2].max(axis=1, initial=0.05)
        return cls(index, weights, _plane_weights(index, lat, lon))

    def mean(self, anomaly: np.ndarray) -> np.ndarray:
        """The weighted mean of the station and its neighbours; NaN where none reported."""
        return _weighted_mean(anomaly, self.index, self.weights)

    def closest(self, anomaly: np.ndarray) -> np.ndarray:
        """The mean of the few most alike, without the station itself."""
        few = slice(1, _CLOSEST + 1)
        return _weighted_mean(anomaly, self.index[:, few].copy(), self.weights[:, few].copy())

    def gradient(self, complete: np.ndarray) -> np.ndarray:
        """Slopes to the east and north, ``(2, time, station)``: which way an episode comes from."""
        return np.einsum("tsn,dsn->dts", complete[:, self.index], self.slopes)


@compiled
def carried_forward(values: np.ndarray, decay: float) -> np.ndarray:
    """Each gap takes the newest value, times ``decay`` for every step of its age; 0 before any."""
    filled = np.empty_like(values)
    newest = np.zeros(values.shape[1])
    for row in range(len(values)):
        for station in range(values.shape[1]):
            value = values[row, station]
            newest[station] = value if np.isfinite(value) else newest[station] * decay
        filled[row] = newest
    return filled


@compiled
def _weighted_mean(values: np.ndarray, index: np.ndarray, weights: np.ndarray) -> np.ndarray:
    means = np.empty_like(values)
    for row in range(len(values)):
        for station in range(len(index)):
            total, weight = 0.0, 0.0
            for neighbour in range(index.shape[1]):
                value = values[row, index[station, neighbour]]
                if np.isfinite(value):
                    total += weights[station, neighbour] * value
                    weight += weights[station, neighbour]
            means[row, station] = total / weight if weight > 0 else np.nan
    return means


def _plane_weights(index: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Least-squares weights of a plane through each neighbourhood; 0 where places are unknown."""
    east = ((lon[index] - lon[:, None] + 180) % 360 - 180) * np.cos(np.radians(lat))[:, None]
    offsets = np.nan_to_num(np.stack([east, lat[index] - lat[:, None]], axis=1))
    offsets -= offsets.mean(axis=2, keepdims=True)
    offsets /= np.sqrt((offsets**2).mean(axis=(1, 2), keepdims=True)) + 1e-12
    gram = offsets @ offsets.transpose(0, 2, 1) + 0.1 * np.eye(2)
    return np.linalg.solve(gram, offsets).transpose(1, 0, 2)
