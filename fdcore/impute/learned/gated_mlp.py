"""A small neural network that weighs its own inputs: ``y = Σ gateⱼ(x, station) xⱼ``.

A gap's best estimate is a weighted sum of its evidence, with weights that depend on the situation.
Trees can only make such a sum in steps. scikit-learn's network has neither this form nor the loss.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csc_array

from fdcore.series.rolling import mean_of_observed

_HIDDEN = 64
_BATCH = 512
_EPOCHS = 4
_RATE, _DECAY, _DROPPED = 3e-3, 0.3, 0.15
_GATE = 0.1  # keeps the first steps small
_ROUNDING = 0.2  # of the absolute error near zero
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Squeeze:
    """Features about 1 in size, with long tails drawn in and 0 for the unknown; then a constant."""

    centre: np.ndarray
    size: np.ndarray

    @classmethod
    def fit(cls, features: np.ndarray) -> Self:
        sample = features[:: len(features) // _ROWS_AT_ONCE + 1]
        centre = np.ma.median(np.ma.masked_invalid(sample), axis=0).filled(0)
        return cls(centre, 2 * mean_of_observed(np.abs(sample - centre), axis=0, empty=1) + 1e-9)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        inputs = np.full((len(features), features.shape[1] + 1), 3, dtype=np.float32)
        for start in range(0, len(features), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            part = 1.5 * np.arcsinh((features[rows] - self.centre) / self.size.astype(np.float32))
            inputs[rows, :-1] = np.where(np.isnan(part), 0, part)
        return inputs


@dataclass(frozen=True)
class Gates:
    """One hidden layer of rectified units, to which each station adds its own bias."""

    inward: np.ndarray  # (input, hidden)
    by_station: np.ndarray  # (station, hidden)
    outward: np.ndarray  # (hidden, input)

    @classmethod
    def fit(
        cls,
        inputs: np.ndarray,
        stations: np.ndarray,
        wanted: np.ndarray,
        weight: np.ndarray,
        station_count: int,
        rng: np.random.Generator,
    ) -> Self:
        """Least weighted absolute error, by AdamW (Loshchilov & Hutter 2019) with dropout."""
        width, used = inputs.shape[1], np.flatnonzero(weight)
        layers = [
            rng.standard_normal((width, _HIDDEN), np.float32) / width**0.5,
            np.zeros((station_count, _HIDDEN), np.float32),
            np.zeros((_HIDDEN, width), np.float32),
        ]
        network = cls(*layers)
        means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
        masks = (rng.random((8 * _BATCH, width)) > _DROPPED).astype(np.float32) / (1 - _DROPPED)
        steps = _EPOCHS * len(used) // _BATCH
        for step in range(steps):
            rows = used[rng.integers(len(used), size=_BATCH)]
            kept = masks[rng.integers(7 * _BATCH) :][:_BATCH]
            slopes = network.slopes(inputs[rows], kept, stations[rows], wanted[rows], weight[rows])
            rate = _RATE * min((step + 1) / 50, 1 - step / steps)
            for layer, slope, mean, square in zip(layers, slopes, means, squares, strict=True):
                # The small terms keep a dead unit's moments from underflowing, which is slow.
                mean += 0.1 * (slope + 1e-12 - mean)
                square += max(0.01, 1 / (step + 1)) * (slope * slope + 1e-16 - square)
                layer -= rate * (_DECAY * layer + mean / np.sqrt(square))
        return network

    def predict(self, inputs: np.ndarray, stations: np.ndarray) -> np.ndarray:
        return self._output(self._hidden(inputs, stations), inputs)

    def slopes(
        self,
        inputs: np.ndarray,
        kept: np.ndarray,
        stations: np.ndarray,
        wanted: np.ndarray,
        weight: np.ndarray,
    ) -> list[np.ndarray]:
        """Of the mean rounded absolute error by each layer; the gates see ``inputs × kept``."""
        seen = inputs * kept
        hidden = self._hidden(seen, stations)
        miss = self._output(hidden, inputs) - wanted
        pull = _GATE / len(miss) * weight * miss / np.sqrt(miss**2 + _ROUNDING**2)
        at_gates = pull.astype(inputs.dtype)[:, None] * inputs
        at_hidden = (at_gates @ self.outward.T) * (hidden > 0)
        ones, shape = np.ones(len(miss), inputs.dtype), (len(self.by_station), len(miss))
        members = csc_array((ones, stations, np.arange(len(miss) + 1)), shape)
        return [seen.T @ at_hidden, 2 * (members @ at_hidden), hidden.T @ at_gates]

    def _hidden(self, inputs: np.ndarray, stations: np.ndarray) -> np.ndarray:
        return np.maximum(inputs @ self.inward + 2 * self.by_station[stations], 0)

    def _output(self, hidden: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        return _GATE * np.einsum("ij,ij->i", hidden, inputs @ self.outward.T)
