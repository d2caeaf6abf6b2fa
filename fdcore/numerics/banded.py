"""A symmetric positive definite matrix whose band varies in width, as gaps' precisions do.

Column ``k`` is kept from its diagonal down, in ``entries[starts[k]:starts[k + 1]]``. No column
ends above the one before it, so the Cholesky factor fits in the same place.
"""

import numpy as np

from fdcore.compiled import compiled


@compiled
def factorise(entries: np.ndarray, starts: np.ndarray) -> None:
    """Overwrite the matrix with its Cholesky factor ``L``."""
    for k in range(len(starts) - 1):
        column = entries[starts[k] : starts[k + 1]]
        root = np.sqrt(column[0])
        for i in range(len(column)):
            column[i] /= root
        for j in range(1, len(column)):
            later, below, share = entries[starts[k + j] :], column[j:], column[j]
            for i in range(len(below)):
                later[i] -= share * below[i]


@compiled
def solve_lower(factor: np.ndarray, starts: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Overwrite ``x`` with ``L⁻¹ x``, and return it."""
    for k in range(len(x)):
        x[k] /= factor[starts[k]]
        for i in range(1, starts[k + 1] - starts[k]):
            x[k + i] -= factor[starts[k] + i] * x[k]
    return x


@compiled
def solve_upper(factor: np.ndarray, starts: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Overwrite ``x`` with ``L⁻ᵀ x``, and return it."""
    for k in range(len(x) - 1, -1, -1):
        total = x[k]
        for i in range(1, starts[k + 1] - starts[k]):
            total -= factor[starts[k] + i] * x[k + i]
        x[k] = total / factor[starts[k]]
    return x


@compiled
def invert(factor: np.ndarray, starts: np.ndarray) -> None:
    """Overwrite ``L`` with the band of the matrix's inverse, by Takahashi's recursion."""
    for k in range(len(starts) - 2, -1, -1):
        column = factor[starts[k] : starts[k + 1]]
        product = np.zeros(len(column))
        for j in range(1, len(column)):
            later, below, into = factor[starts[k + j] :], column[j:], product[j:]
            total = later[0] * below[0]
            for i in range(1, len(below)):
                total += later[i] * below[i]
                into[i] += later[i] * below[0]
            into[0] += total
        root, diagonal = column[0], 1.0
        for j in range(1, len(column)):
            diagonal += column[j] * product[j]
            column[j] = -product[j] / root
        column[0] = diagonal / root**2
