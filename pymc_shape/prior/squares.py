"""The sum of squared differences between a curve and data, at a cost that ignores the rows.

Within a cell the curve is a cubic, so the QR factorisation of that cell's rows (1, d, d², d³, y)
holds all that they say. Unlike sums of powers, it loses no digits when the noise is small.
"""

import math

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.linalg.jit import entry_point

SIDE = 5


@entry_point
def summarise(moments: Floats, places: Floats, y: Floats) -> Floats:
    """Each cell's triangular factor, flattened. Only the shape of `moments`, a table, is used."""
    if places.shape[0] != y.size:
        raise ValueError("The curve's x and the observed values differ in length.")
    factors, row = np.zeros((moments.shape[0], SIDE * SIDE)), np.empty(SIDE)
    for n in range(y.size):
        cell, d = int(places[n, 0]), places[n, 1]
        row[0], row[1], row[2], row[3], row[4] = 1.0, d, d * d, d * d * d, y[n]
        factor = factors[cell]
        for i in range(SIDE):  # Givens rotations.
            if row[i] != 0.0:
                length = math.hypot(factor[SIDE * i + i], row[i])
                cosine, sine = factor[SIDE * i + i] / length, row[i] / length
                for j in range(i, SIDE):
                    old = factor[SIDE * i + j]
                    factor[SIDE * i + j] = cosine * old + sine * row[j]
                    row[j] = cosine * row[j] - sine * old
    return factors


@entry_point
def squared_error(table: Floats, factors: Floats) -> Floats:
    """The sum of squares, as a vector of one number."""
    total = 0.0
    for cell in range(table.shape[0]):
        part = 0.0
        for i in range(SIDE):
            error = -factors[cell, SIDE * i + 4]
            for j in range(i, 4):
                error += factors[cell, SIDE * i + j] * table[cell, j]
            part += error * error
        total += part
    out = np.empty(1)
    out[0] = total
    return out


@entry_point
def squared_error_gradient(table: Floats, factors: Floats) -> Floats:
    out = np.zeros((table.shape[0], 4))
    for cell in range(table.shape[0]):
        for i in range(4):
            error = -factors[cell, SIDE * i + 4]
            for j in range(i, 4):
                error += factors[cell, SIDE * i + j] * table[cell, j]
            for j in range(i, 4):
                out[cell, j] += 2.0 * error * factors[cell, SIDE * i + j]
    return out
