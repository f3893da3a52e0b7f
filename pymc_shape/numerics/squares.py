"""The sum of squares of y less a curve and linear terms, at a cost that ignores the rows.

In a cell the curve is a cubic, so the QR factorisation of the rows (1, d, d², d³, covariates, y)
holds all that they say. Unlike sums of powers, it loses no digits when the noise is small. The
*factor* has four rows for each cell, and then the triangle that is left of the other columns.
"""

import math

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.jit import entry_point, jitable
from pymc_shape.numerics.linalg.vectors import dot


@entry_point
def summarise(moments: Floats, places: Floats, covariates: Floats, y: Floats) -> Floats:
    """The factor. `covariates` has a row for each. Only the shape of `moments` is used."""
    if places.shape[0] != y.size or covariates.shape[1] != y.size:
        raise ValueError("The curve's x, the covariates and the observed values differ in length.")
    width, shared = 5 + covariates.shape[0], 4 * moments.shape[0]
    factor, row = np.zeros((shared + width - 4, width)), np.empty(width)
    for n in range(y.size):
        cell, d = int(places[n, 0]), places[n, 1]
        row[0], row[1], row[2], row[3], row[width - 1] = 1.0, d, d * d, d * d * d, y[n]
        for k in range(covariates.shape[0]):
            row[4 + k] = covariates[k, n]
        for i in range(width):  # Givens rotations.
            if row[i] != 0.0:
                at = 4 * cell + i if i < 4 else shared + i - 4
                length = math.hypot(factor[at, i], row[i])
                cosine, sine = factor[at, i] / length, row[i] / length
                for j in range(i, width):
                    old = factor[at, j]
                    factor[at, j] = cosine * old + sine * row[j]
                    row[j] = cosine * row[j] - sine * old
    return factor


@jitable
def _errors(table: Floats, weights: Floats, factor: Floats) -> Floats:
    """The residuals, rotated as the rows were."""
    errors, last = np.empty(factor.shape[0]), factor.shape[1] - 1
    if weights.size != last - 4:
        raise ValueError("The covariates and their coefficients differ in number.")
    for at in range(errors.size):
        errors[at] = -factor[at, last]
    for k in range(weights.size):
        for at in range(errors.size):
            errors[at] += factor[at, 4 + k] * weights[k]
    for cell in range(table.shape[0]):
        for i in range(4):
            for j in range(i, 4):
                errors[4 * cell + i] += factor[4 * cell + i, j] * table[cell, j]
    return errors


@entry_point
def squared_error(table: Floats, weights: Floats, factor: Floats) -> Floats:
    """The sum of squares, as a vector of one number."""
    errors, out = _errors(table, weights, factor), np.empty(1)
    out[0] = dot(errors, errors)
    return out


@entry_point
def table_gradient(table: Floats, weights: Floats, factor: Floats) -> Floats:
    errors, out = _errors(table, weights, factor), np.zeros((table.shape[0], 4))
    for cell in range(table.shape[0]):
        for i in range(4):
            for j in range(i, 4):
                out[cell, j] += 2.0 * errors[4 * cell + i] * factor[4 * cell + i, j]
    return out


@entry_point
def weights_gradient(table: Floats, weights: Floats, factor: Floats) -> Floats:
    errors, out = _errors(table, weights, factor), np.zeros(weights.size)
    for at in range(errors.size):
        for k in range(weights.size):
            out[k] += 2.0 * errors[at] * factor[at, 4 + k]
    return out
