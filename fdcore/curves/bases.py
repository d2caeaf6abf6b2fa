"""Systems of basis functions on an interval (Ramsay & Silverman 2005, chapter 3)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import interpolate, special

from fdcore.errors import InputError

_NODES = 8  # of the Gauss-Legendre rule on each piece: exact up to degree 15
_CELLS = 2**13  # wavelets have no closed form, and are tabulated on this many cells
_MAX_MOMENTS = 10


@dataclass(frozen=True)
class Basis(ABC):
    """Called with times, gives the value of each of its functions there, ``(time, function)``."""

    domain: tuple[float, float]

    def __post_init__(self) -> None:
        if not self.domain[0] < self.domain[1]:
            raise InputError(f"a domain runs from a start to a later end, not {self.domain}")
        self._check()

    def __call__(self, times: np.ndarray, derivative: int = 0) -> np.ndarray:
        return self._values(np.atleast_1d(np.asarray(times, dtype=float)), derivative)

    def penalty(self, derivative: int = 2) -> np.ndarray:
        """``R = ∫ Dᵐφ Dᵐφᵀ``, so that a curve's roughness is ``cᵀRc``; at 0, the Gram matrix."""
        breaks = self._pieces()
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        half = np.diff(breaks)[:, None] / 2
        values = self((breaks[:-1, None] + half * (nodes + 1)).ravel(), derivative)
        return values.T @ (values * (half * weights).reshape(-1, 1))

    def _pieces(self) -> np.ndarray:
        """The ends of the stretches on which every function is smooth and turns little."""
        return np.linspace(*self.domain, 4 * self(np.array(self.domain)).shape[1] + 17)

    def _unit_times(self, times: np.ndarray) -> np.ndarray:
        return (times - self.domain[0]) / self._length

    @property
    def _length(self) -> float:
        return self.domain[1] - self.domain[0]

    @abstractmethod
    def _values(self, times: np.ndarray, derivative: int) -> np.ndarray: ...

    @abstractmethod
    def _check(self) -> None: ...


@dataclass(frozen=True)
class BSpline(Basis):
    """Piecewise polynomials of an ``order`` (4 is cubic) between evenly spaced knots.

    >>> BSpline((0, 1), size=3, order=2)([0.25])
    array([[0.5, 0.5, 0. ]])
    """

    size: int
    order: int = 4

    def _values(self, times: np.ndarray, derivative: int) -> np.ndarray:
        knots = np.pad(self._pieces(), self.order - 1, "edge")
        return interpolate.BSpline(knots, np.eye(self.size), self.order - 1)(times, derivative)

    def _pieces(self) -> np.ndarray:
        return np.linspace(*self.domain, self.size - self.order + 2)

    def _check(self) -> None:
        if not 1 <= self.order <= self.size:
            raise InputError(
                f"B-splines need an order from 1 up to their size, {self.size}, not {self.order}"
            )


@dataclass(frozen=True)
class Fourier(Basis):
    """Fourier basis: a constant, then a sine and a cosine of each frequency; orthonormal.

    Parameters
    ----------
    domain : the start and end of one period
    size : the number of functions, odd
    """

    size: int

    def _values(self, times: np.ndarray, derivative: int) -> np.ndarray:
        number = np.arange(self.size)
        turns = 2 * np.pi * ((number + 1) // 2)
        phase = np.outer(times / self._length, turns) + np.pi / 2 * (derivative + 1 - number % 2)
        height = np.sqrt(np.where(number, 2, 1) / self._length)
        return height * (turns / self._length) ** derivative * np.sin(phase)

    def _check(self) -> None:
        if self.size < 1 or self.size % 2 == 0:
            raise InputError(f"a Fourier basis has an odd size, such as 7, not {self.size}")


@dataclass(frozen=True)
class Polynomial(Basis):
    """The polynomials of degree below ``size``, as Legendre's: plain powers lose their digits."""

    size: int

    def _values(self, times: np.ndarray, derivative: int) -> np.ndarray:
        legendre = np.polynomial.legendre
        coefficients = legendre.legder(np.eye(self.size), derivative, scl=2 / self._length)
        return legendre.legval(2 * self._unit_times(times) - 1, coefficients).T

    def _check(self) -> None:
        if self.size < 1:
            raise InputError(f"a basis has 1 function or more, not {self.size}")


@dataclass(frozen=True)
class Power(Basis):
    """``t^λ`` for each of the ``exponents``, which need not be whole or positive."""

    exponents: tuple[float, ...]

    def _values(self, times: np.ndarray, derivative: int) -> np.ndarray:
        exponents = np.array(self.exponents, dtype=float)
        factors = special.poch(exponents - derivative + 1, derivative)
        return factors * times[:, None] ** np.where(factors == 0, 0, exponents - derivative)

    def _check(self) -> None:
        _check_distinct("exponents", self.exponents)
        start = self.domain[0]
        if any((start < 0 and power % 1) or (start <= 0 and power < 0) for power in self.exponents):
            raise InputError(f"the powers {self.exponents} need a domain that starts above 0")


@dataclass(frozen=True)
class Exponential(Basis):
    """``exp(λt)`` for each of the ``rates``."""

    rates: tuple[float, ...]

    def _values(self, times: np.ndarray, derivative: int) -> np.ndarray:
        return np.power(self.rates, derivative) * np.exp(np.outer(times, self.rates))

    def _check(self) -> None:
        _check_distinct("rates", self.rates)


def _check_distinct(what: str, values: tuple[float, ...]) -> None:
    if not 0 < len(set(values)) == len(values):
        raise InputError(f"a basis needs one or more {what}, all different, not {values}")


@dataclass(frozen=True)
class Wavelet(Basis):
    """Daubechies' wavelets as a basis, wrapped around the interval.

    A constant, then 1, 2, 4, … wavelets of ever finer scale; orthonormal over the domain.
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
    middles = 1 - 2 * np.roots(special.comb(moments - 1 + degrees, degrees)[::-1]).astype(complex)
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
