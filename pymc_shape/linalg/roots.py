"""Square roots of a small positive definite matrix S, and of its inverse.

A `root` is an r × 2r array. Its left half is W, with WᵀW = S⁻¹, and its right half holds Cholesky's
factor in the lower triangle. Products with W vectorise, which triangular solves do not.
"""

import math

from pymc_shape.arrays import Floats
from pymc_shape.linalg.jit import inner
from pymc_shape.linalg.vectors import add_outer, add_rows, clear, dot


@inner
def factorise(root: Floats) -> float:
    """Fill `root` from S, given in the upper triangle of its right half.

    Returns half the log determinant, or NaN if S is not positive definite.
    """
    rank, half_log_det, product = root.shape[0], 0.0, 1.0
    for i in range(rank):
        row = root[i]
        clear(row[:rank])
        row[i] = 1.0
        # The same row operations turn S into its factor's transpose, and the identity into W.
        above = row[rank : rank + i]
        add_rows(-1.0, above, root[0], 2 * rank, row[:rank])
        add_rows(-1.0, above, root[0][rank + i :], 2 * rank, row[rank + i :])
        pivot = row[rank + i]
        if not 0.0 < pivot < 1e100:
            return math.nan
        scale = 1.0 / math.sqrt(pivot)
        for j in range(i + 1):
            row[j] *= scale
        for j in range(i, rank):
            row[rank + j] = root[j, rank + i] = scale * row[rank + j]
        product *= pivot
        if product > 1e100:
            half_log_det, product = half_log_det + 0.5 * math.log(product), 1.0
    return half_log_det + 0.5 * math.log(product)


@inner
def whiten(root: Floats, vector: Floats, out: Floats) -> float:
    """Write W times `vector` to `out`, and return its squared length."""
    for i in range(out.size):
        out[i] = dot(vector, root[i])
    return dot(out, out)


@inner
def solve(root: Floats, vector: Floats, white: Floats) -> float:
    """Multiply `vector` in place by S⁻¹. Otherwise like `whiten`, into `white`."""
    square = whiten(root, vector, white)
    clear(vector)
    add_rows(1.0, white, root[0], root.shape[1], vector)
    return square


@inner
def modify(root: Floats, sign: float, vector: Floats, white: Floats) -> bool:
    """Add `sign` times the outer product of `vector`, which is used up, to S (Potter's update).

    Only W is updated. False if the result is not positive definite.
    """
    growth = math.sqrt(1.0 + sign * solve(root, vector, white))
    add_outer(-sign / (growth * (1.0 + growth)), white, vector, root)
    return growth > 0.0
