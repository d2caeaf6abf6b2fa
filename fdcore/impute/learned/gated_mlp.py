"""A gated multilayer perceptron, which weighs its own inputs: ``y = Σ gateⱼ(x, station) xⱼ``.

A gap's best estimate is a weighted sum of its features, with weights that depend on the others.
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
_LEARNING_RATE, _DECAY, _DROPOUT = 3e-3, 0.3, 0.15
_GATE_SCALE = 0.1  # keeps the first steps small
_HUBER_DELTA = 0.2  # the pseudo-Huber loss rounds the absolute error within it
_CHUNK_ROWS = 20_000


@dataclass(frozen=True)
class AsinhScaler:
    """Robust standardisation, then asinh for long tails; 0 for NaN, and a constant column."""

    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def fit(cls, features: np.ndarray) -> Self:
        sample = features[:: len(features) // _CHUNK_ROWS + 1]
        centre = np.ma.median(np.ma.masked_invalid(sample), axis=0).filled(0)
        return cls(centre, 2 * mean_of_observed(np.abs(sample - centre), axis=0, empty=1) + 1e-9)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        inputs = np.full((len(features), features.shape[1] + 1), 3, dtype=np.float32)
        for start in range(0, len(features), _CHUNK_ROWS):
            rows = slice(start, start + _CHUNK_ROWS)
            part = 1.5 * np.arcsinh((features[rows] - self.centre) / self.scale.astype(np.float32))
            inputs[rows, :-1] = np.where(np.isnan(part), 0, part)
        return inputs


@dataclass(frozen=True)
class GatedMLP:
    """One hidden layer of rectified units, to which each station adds its own bias."""

    input_weights: np.ndarray  # (input, hidden)
    station_bias: np.ndarray  # (station, hidden)
    output_weights: np.ndarray  # (hidden, input)

    @classmethod
    def fit(
        cls,
        inputs: np.ndarray,
        stations: np.ndarray,
        y: np.ndarray,
        weight: np.ndarray,
        n_stations: int,
        rng: np.random.Generator,
    ) -> Self:
        """Weighted pseudo-Huber loss, by AdamW (Loshchilov & Hutter 2019) with dropout."""
        width, used = inputs.shape[1], np.flatnonzero(weight)
        layers = [
            rng.standard_normal((width, _HIDDEN), np.float32) / width**0.5,
            np.zeros((n_stations, _HIDDEN), np.float32),
            np.zeros((_HIDDEN, width), np.float32),
        ]
        network = cls(*layers)
        means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
        masks = (rng.random((8 * _BATCH, width)) > _DROPOUT).astype(np.float32) / (1 - _DROPOUT)
        steps = _EPOCHS * len(used) // _BATCH
        for step in range(steps):
            rows = used[rng.integers(len(used), size=_BATCH)]
            dropout = masks[rng.integers(7 * _BATCH) :][:_BATCH]
            grads = network.gradients(inputs[rows], dropout, stations[rows], y[rows], weight[rows])
            rate = _LEARNING_RATE * min((step + 1) / 50, 1 - step / steps)
            for layer, grad, mean, square in zip(layers, grads, means, squares, strict=True):
                # The small terms keep a dead unit's moments from underflowing, which is slow.
                mean += 0.1 * (grad + 1e-12 - mean)
                square += max(0.01, 1 / (step + 1)) * (grad * grad + 1e-16 - square)
                layer -= rate * (_DECAY * layer + mean / np.sqrt(square))
        return network

    def predict(self, inputs: np.ndarray, stations: np.ndarray) -> np.ndarray:
        return self._output(self._hidden(inputs, stations), inputs)

    def gradients(
        self,
        inputs: np.ndarray,
        dropout: np.ndarray,
        stations: np.ndarray,
        y: np.ndarray,
        weight: np.ndarray,
    ) -> list[np.ndarray]:
        """Backpropagation of the mean loss to each layer; the gates see ``inputs × dropout``."""
        dropped = inputs * dropout
        hidden = self._hidden(dropped, stations)
        residual = self._output(hidden, inputs) - y
        d_output = _GATE_SCALE / len(y) * weight * residual / np.sqrt(residual**2 + _HUBER_DELTA**2)
        d_gates = d_output.astype(inputs.dtype)[:, None] * inputs
        d_hidden = (d_gates @ self.output_weights.T) * (hidden > 0)
        ones, shape = np.ones(len(y), inputs.dtype), (len(self.station_bias), len(y))
        one_hot = csc_array((ones, stations, np.arange(len(y) + 1)), shape)
        return [dropped.T @ d_hidden, 2 * (one_hot @ d_hidden), hidden.T @ d_gates]

    def _hidden(self, inputs: np.ndarray, stations: np.ndarray) -> np.ndarray:
        return np.maximum(inputs @ self.input_weights + 2 * self.station_bias[stations], 0)

    def _output(self, hidden: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        return _GATE_SCALE * np.einsum("ij,ij->i", hidden, inputs @ self.output_weights.T)
