"""The covariance of a surface's lattice at amplitude 1: (K₁ + T₁) ⊗ (K₂ + T₂).

Each K is one input's Matérn correlation, and each T the covariance of a straight line through its
middle. The lines make a plane cheap. Both factors are small, so they are dense. `factors` holds
three matrices for each.
"""

from typing import Any

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.cholesky import factorise
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.vectors import add_rows, clear, dot_rows
from pymc_shape.numerics.prior.matern import matern_row

MATRIX, ROOT, INVERSE_ROOT = range(3)  # K + T, its Cholesky factor, and that one's inverse.
SLOPE_VARIANCE = 0.5
NUGGET = 1e-5  # The product of two factors has the product of their condition numbers.


@jitable
def added(i: Any, j: Any, size: int) -> Any:
    """An entry of T, with the nugget."""
    slope = SLOPE_VARIANCE * (i / (size - 1) - 0.5) * (j / (size - 1) - 0.5)
    return slope + NUGGET * (i == j)


@jitable
def set_factor(factors: Floats, size: int, smoothness: float, lengthscale: float) -> float:
    """Fill one input's matrices, and return log|K + T|."""
    row, work = np.empty(size), np.empty((size, 2 * size))
    matern_row(smoothness, 1.0 / ((size - 1) * lengthscale), row)
    for i in range(size):
        for j in range(size):
            factors[MATRIX, i, j] = work[i, size + j] = row[abs(i - j)] + added(i, j, size)
    half_log_det = factorise(work)
    for i in range(size):
        for j in range(size):
            factors[ROOT, i, j] = work[i, size + j] if j <= i else 0.0
            factors[INVERSE_ROOT, i, j] = work[i, j]
    return 2.0 * half_log_det


@jitable
def multiply(factors: Floats, which: int, values: Floats, out: Floats, work: Floats) -> None:
    """Write the product of one kind of matrix and `values` to `out`, which may be `values`.

    `work` has the lattice's shape.
    """
    rows, columns = work.shape
    for i in range(rows):
        dot_rows(factors[3 + which], 0, values[i * columns : (i + 1) * columns], work[i])
    clear(out[: work.size])
    for i in range(rows):
        add_rows(1.0, factors[which, i][:rows], work, 0, out[i * columns : (i + 1) * columns])
