"""Lag polynomials as products of factors, kept sparse so that a period may be of any length."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Integral

import numpy as np

from fdcore.compiled import compiled
from fdcore.errors import InputError
from fdcore.stored import Stored

# The lags and the coefficients of 1 + Σ c Bˡ, without the 1. A lag may come more than once.
Polynomial = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Factor(Stored, key="lag_factor"):
    """``φ(Bˢ) (1 − Bˢ)ᵈ`` on the readings and ``θ(Bˢ)`` on the shocks, for the period ``s``.

    ARIMA (2,0,1)(1,1,1)₂₄ is ``[Factor(1, 2, 0, 1), Factor(24, 1, 1, 1)]``.
    """

    period: int = 1
    ar: int = 0
    d: int = 0
    ma: int = 0

    def __post_init__(self) -> None:
        numbers = (self.period - 1, self.ar, self.d, self.ma)
        if not all(isinstance(number, Integral) and number >= 0 for number in numbers):
            raise InputError(f"{self} needs a whole period from 1 up, and whole orders from 0 up")


class Lags:
    """Multiplies out the factors of an order.

    Coefficients are one vector: every factor's φ, then every factor's θ, with the signs of
    ``1 − φB`` and ``1 + θB``.
    """

    def __init__(self, order: Sequence[Factor]) -> None:
        periods = np.array([factor.period for factor in order], dtype=np.int64)
        sizes = [factor.ar for factor in order] + [factor.ma for factor in order]
        self._edges = np.cumsum([0, *sizes])
        self.count = int(self._edges[-1])
        self.ar_count = int(self._edges[len(order)])
        self._signs = np.where(np.arange(self.count) < self.ar_count, -1.0, 1.0)
        self._ar = _terms(periods, self._edges[: len(order) + 1])
        self._ma = _terms(periods, self._edges[len(order) :])
        self.differences = _differences(order)
        self.lost = sum(factor.d * factor.period for factor in order)  # steps, to differencing
        self.ar_reach = sum(factor.ar * factor.period for factor in order)
        self.ma_reach = sum(factor.ma * factor.period for factor in order)

    def from_partials(self, partials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients with these partial autocorrelations, and their Jacobian.

        Partials in (−1, 1) give exactly the stationary and invertible models (Monahan 1984).
        """
        plain, slopes = _levinson(partials, self._edges)
        return self._signs * plain, self._signs[:, None] * slopes

    def polynomials(self, coefficients: np.ndarray) -> tuple[Polynomial, Polynomial]:
        """The autoregressive and the moving-average product, without the differences."""
        ar, ma = (
            (lags, _multiply(self._signs * coefficients, terms)[0])
            for lags, terms in (self._ar, self._ma)
        )
        return ar, ma

    def slopes(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """How each term of the two products moves with each coefficient."""
        plain = self._signs * coefficients
        return [_multiply(plain, terms)[1] * self._signs for _, terms in (self._ar, self._ma)]


def dense(polynomial: Polynomial) -> np.ndarray:
    """Every coefficient from lag 0 up."""
    lags, coefficients = polynomial
    return np.bincount(np.append(lags, 0), np.append(coefficients, 1.0))


@compiled
def divide(numerator: np.ndarray, denominator: Polynomial, length: int) -> np.ndarray:
    """The first ``length`` coefficients of a dense polynomial over a sparse one."""
    lags, coefficients = denominator
    quotient = np.zeros(length)
    for power in range(length):
        total = numerator[power] if power < len(numerator) else 0.0
        for term in range(len(lags)):
            if lags[term] <= power:
                total -= coefficients[term] * quotient[power - lags[term]]
        quotient[power] = total
    return quotient


def sparse(coefficients: np.ndarray) -> Polynomial:
    lags = np.flatnonzero(coefficients)[1:]
    return lags, coefficients[lags]


def _differences(order: Sequence[Factor]) -> Polynomial:
    total = np.ones(1)
    for factor in order:
        for _ in range(factor.d):
            shift = np.zeros(factor.period)
            total = np.append(total, shift) - np.append(shift, total)
    return sparse(total)


def _terms(periods: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lag of each term of a product, and its coefficient from each factor (−1 for the 1)."""
    choices = list(product(*(range(size + 1) for size in np.diff(edges))))
    powers = np.array(choices, dtype=np.int64)[1:]
    return powers @ periods, np.where(powers > 0, edges[:-1] + powers - 1, -1)


@compiled
def _multiply(coefficients: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = np.ones(len(terms))
    slopes = np.zeros((len(terms), len(coefficients)))
    for term in range(len(terms)):
        for chosen in terms[term]:
            if chosen >= 0:
                for column in range(len(coefficients)):
                    slopes[term, column] *= coefficients[chosen]
                slopes[term, chosen] = values[term]
                values[term] *= coefficients[chosen]
    return values, slopes


@compiled
def _levinson(partials: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    plain = np.zeros(edges[-1])
    slopes = np.zeros((edges[-1], edges[-1]))
    for factor in range(len(edges) - 1):
        first = edges[factor]
        for newest in range(first, edges[factor + 1]):
            before, slopes_before = plain.copy(), slopes.copy()
            for place in range(first, newest):
                mirror = first + newest - 1 - place
                plain[place] -= partials[newest] * before[mirror]
                for column in range(first, newest):
                    slopes[place, column] -= partials[newest] * slopes_before[mirror, column]
                slopes[place, newest] = -before[mirror]
            plain[newest] = -partials[newest]
            slopes[newest, newest] = -1.0
    return plain, slopes
