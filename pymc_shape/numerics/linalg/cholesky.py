"""Factors of a small positive definite matrix S, and of its inverse.

`factors` is an r × 2r array. Its left half is W, with WᵀW = S⁻¹. Its right half holds Cholesky's
factor in the lower triangle. Products with W vectorise, which triangular solves do not.
"""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.vectors import add_outer, add_rows, clear, dot, dot_rows


@jitable
def factorise(factors: Floats) -> float:
    """Fill `factors` from S, given in the upper triangle of its right half.

    Returns half the log determinant, or NaN if S is not positive definite.
    """
    rank, half_log_det, product = factors.shape[0], 0.0, 1.0
    for i in range(rank):
        row = factors[i]
        clear(row[:rank])
        row[i] = 1.0
        # The same row operations turn S into its factor's transpose, and the identity into W.
        above = row[rank : rank + i]
        add_rows(-1.0, above, factors, 0, row[:rank])
        add_rows(-1.0, above, factors, rank + i, row[rank + i :])
        pivot = row[rank + i]
        if not 0.0 < pivot < 1e100:
            return np.nan
        scale = 1.0 / np.sqrt(pivot)
        for j in range(i + 1):
            row[j] *= scale
        for j in range(i, rank):
            row[rank + j] = factors[j, rank + i] = scale * row[rank + j]
        product *= pivot
        if product > 1e100:
            half_log_det, product = half_log_det + 0.5 * np.log(product), 1.0
    return half_log_det + 0.5 * np.log(product)


@jitable
def whiten(factors: Floats, vector: Floats, out: Floats) -> float:
    """Write W times `vector` to `out`, and return its squared length."""
    dot_rows(factors, 0, vector, out)
    return dot(out, out)


@jitable
def solve(factors: Floats, vector: Floats, white: Floats) -> float:
    """Multiply `vector` in place by S⁻¹. Otherwise like `whiten`, into `white`."""
    square = whiten(factors, vector, white)
    clear(vector)
    add_rows(1.0, white, factors, 0, vector)
    return square


@jitable
def update(factors: Floats, sign: float, vector: Floats, work: Floats) -> bool:
    """Add `sign` times the outer product of `vector`, which is used up, to S (Potter's update).

    Only W is updated. False if the result is not positive definite.
    """
    growth = np.sqrt(1.0 + sign * solve(factors, vector, work))
    add_outer(-sign / (growth * (1.0 + growth)), work, vector, factors, 0)
    return growth > 0.0
