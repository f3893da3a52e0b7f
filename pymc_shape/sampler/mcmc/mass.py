"""The inverse mass matrix of ũ, LLᵀ: diagonal, with two kinds of correction.

L = T·D·(I + Vᵀ diag(stretches - 1) V). The rows of V are orthonormal. T is a shear, by which the
long variables follow the leading entries, as group effects follow an intercept.
"""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.struct import Struct
from pymc_shape.numerics.linalg.vectors import add_rows, copy, dot


class Mass(Struct):
    sds: Floats  # D
    directions: Floats  # V
    stretches: Floats
    slopes: Floats  # T adds these rows, times the leading entries, which they leave alone.


def diagonal_mass(sds: Floats) -> Mass:
    return Mass(sds, np.zeros((0, sds.size)), np.zeros(0), np.zeros((0, sds.size)))


@jitable
def _stretch(mass: Mass, vector: Floats) -> None:
    amounts = np.empty(mass.stretches.size)
    for k in range(amounts.size):
        amounts[k] = (mass.stretches[k] - 1.0) * dot(vector, mass.directions[k])
    add_rows(1.0, amounts, mass.directions, 0, vector)


@jitable
def colour(mass: Mass, white: Floats, out: Floats) -> None:
    """Write L times `white` to `out`."""
    copy(white, out)
    _stretch(mass, out)
    for i in range(out.size):
        out[i] *= mass.sds[i]
    add_rows(1.0, out[: mass.slopes.shape[0]], mass.slopes, 0, out)


@jitable
def whiten_gradient(mass: Mass, gradient: Floats) -> None:
    """Multiply `gradient` by Lᵀ."""
    for k in range(mass.slopes.shape[0]):
        gradient[k] += dot(gradient, mass.slopes[k])
    for i in range(gradient.size):
        gradient[i] *= mass.sds[i]
    _stretch(mass, gradient)
