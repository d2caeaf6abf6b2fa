"""A direction in degrees, on the circle."""

from typing import Any

import numpy as np

from fdcore.numerics.quantiles import MEDIAN

from .mean import Mean


class Direction(Mean):
    circular = True
    checks = frozenset({"stuck"})

    def running(self, values: np.ndarray, steps: int, completeness: float = 0.0) -> np.ndarray:
        """The direction of the mean unit vector."""
        vectors, mean = as_vectors(values), super().running
        north, east = (mean(part, steps, completeness) for part in (vectors.real, vectors.imag))
        return as_degrees(north + 1j * east)

    def nearest(self, values: Any, reference: Any) -> Any:
        """Within half a turn of ``reference``.

        >>> Direction().nearest(350, 5)
        -10
        """
        return reference + (values - reference + 180) % 360 - 180

    def normalised(self, quantiles: np.ndarray) -> np.ndarray:
        return quantiles - 360 * (quantiles[..., [MEDIAN]] // 360)


def as_vectors(degrees: np.ndarray) -> np.ndarray:
    """Complex numbers of length 1: the real part points north, and the imaginary part east."""
    radians = np.radians(degrees)
    return np.cos(radians) + 1j * np.sin(radians)


def as_degrees(vectors: np.ndarray) -> np.ndarray:
    return np.angle(vectors, deg=True).round(9) % 360
