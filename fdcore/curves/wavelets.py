"""Daubechies' wavelets as a basis, wrapped around the interval."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import comb

from fdcore.errors import InputError

from .bases import Basis

_CELLS = 2**13  # the functions have no closed form, and are tabulated on this many cells
_MAX_MOMENTS = 10


@dataclass(frozen=True)
class Wavelet(Basis):
    """A constant, then 1, 2, 4, … wavelets of ever finer scale; orthonormal over the domain.

    Each has as many vanishing ``moments``; with 1 they are Haar's steps. Daubechies (1992).

    >>> Wavelet((0, 1), size=2, moments=1)([0.25, 0.75]).round(9)
    array([[ 1.,  1.],
           [ 1., -1.]])
    """

    size: int
    moments: int = 2

    def _values(self, times: np.ndarray, derivative: int) -> np.ndarray:
        if derivative:
            raise InputError("wavelets are too rough to have derivatives; use B-splines for those")
        cells = np.clip((self._unit_times(times) * _CELLS).astype(int), 0, _CELLS - 1)
        return _table(self.size, self.moments)[cells] * np.sqrt(_CELLS / self._length)

    def _pieces(self) -> np.ndarray:
        return np.linspace(*self.domain, _CELLS + 1)

    def _check(self) -> None:
        if self.size not in 2 ** np.arange(10):
            raise InputError(f"a wavelet basis has a size of 1, 2, 4, … 512, not {self.size}")
        if not 1 <= self.moments <= _MAX_MOMENTS:
            raise InputError(f"wavelets have 1 to {_MAX_MOMENTS} moments, not {self.moments}")


def daubechies_filter(moments: int) -> np.ndarray:
    """The scaling filter of least phase, from the roots of ``Σ C(N−1+k, k) yᵏ``."""
    degrees = np.arange(moments)
    middles = 1 - 2 * np.roots(comb(moments - 1 + degrees, degrees)[::-1]).astype(complex)
    roots = middles + np.sqrt(middles**2 - 1)
    inside = np.where(np.abs(roots) < 1, roots, 1 / roots)
    taps = np.poly(np.append(inside, -np.ones(moments))).real
    return taps * np.sqrt(2) / taps.sum()


@lru_cache(maxsize=8)
def _table(size: int, moments: int) -> np.ndarray:
    """The inverse wavelet transform of each unit vector, ``(cell, function)``."""
    low = daubechies_filter(moments)
    high = low[::-1] * (-1.0) ** np.arange(len(low))
    table = np.eye(1, size)
    while (count := len(table)) < _CELLS:
        details, finer = np.eye(count, size, count), np.zeros((2 * count, size))
        for tap, (smooth, rough) in enumerate(zip(low, high, strict=True)):
            finer[(2 * np.arange(count) + tap) % (2 * count)] += smooth * table + rough * details
        table = finer
    return table
