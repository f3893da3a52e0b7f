"""Makes u, the model's other variables, follow each move of q.

A curve is correlated with the effects beside it: raise it, and they must fall. So a move of q holds
ũ = u - XᵀA·max(q, floor) instead of u. That change of coordinates has determinant 1, whatever A and
X are, so it leaves the posterior exact.
"""

import numpy as np

from pymc_shape.arrays import Floats, Ints
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.struct import Struct
from pymc_shape.numerics.linalg.vectors import add_rows, clear, dot


class Shear(Struct):
    entries: Ints  # Of x: those behind q, and then u.
    floor: Floats  # By entry of q: 0 where the curve uses max(q, 0), and otherwise -inf.
    weights: Floats  # A: a row for each of the few combinations of q that the data see.
    slopes: Floats  # X: a row for each of those, and a column for each entry of u.
    amounts: Floats  # Room for a number in each row.
    work: Floats  # And for a vector like `entries`.


def make_shear(entries: Ints, floor: Floats, weights: Floats, slopes: Floats) -> Shear:
    weights, slopes = np.ascontiguousarray(weights), np.ascontiguousarray(slopes)
    return Shear(entries, floor, weights, slopes, np.zeros(len(weights)), np.zeros(entries.size))


def no_shear(entries: Ints, floor: Floats) -> Shear:
    """The shear under which ũ is u."""
    size = floor.size
    return make_shear(entries, floor, np.zeros((0, size)), np.zeros((0, entries.size - size)))


@jitable
def follow(shear: Shear, centre: Floats, q: Floats, x: Floats) -> None:
    """Shift u in `x`, for a move from the q that is in `x` to this one."""
    entries, floor, size = shear.entries, shear.floor, shear.floor.size
    change, shift = shear.work[:size], shear.work[size:]
    for i in range(size):
        change[i] = max(centre[i] + q[i], floor[i]) - max(x[entries[i]], floor[i])
    for k in range(shear.amounts.size):
        shear.amounts[k] = dot(shear.weights[k], change)
    clear(shift)
    add_rows(1.0, shear.amounts, shear.slopes, 0, shift)
    for j in range(shift.size):
        x[entries[size + j]] += shift[j]


@jitable
def pull_back(shear: Shear, q: Floats, gradient: Floats) -> None:
    """Turn a gradient over (q, u) into one over (q, ũ)."""
    size, extra = shear.floor.size, shear.work[: shear.floor.size]
    for k in range(shear.amounts.size):
        shear.amounts[k] = dot(shear.slopes[k], gradient[size:])
    clear(extra)
    add_rows(1.0, shear.amounts, shear.weights, 0, extra)
    for i in range(size):
        if q[i] > shear.floor[i]:
            gradient[i] += extra[i]
