"""A surface as its values on a lattice of knots, with bilinear interpolation between them.

The coefficients are a Gaussian process F on the lattice, row by row. Isotonic regression along each
line of one input, and then of the other, makes it monotone in both. The values are the mean over
the two orders. They equal F where it is monotone, and are flat elsewhere. `directions` has 1, -1 or
0 for each input.

A point's *place* is the index of its cell's first knot, and its shares of the way across the cell.
"""

import math
from dataclasses import dataclass

import numpy as np

from pymc_shape.arrays import Floats, Ints
from pymc_shape.numerics.linalg.jit import entry_point, jitable
from pymc_shape.numerics.prior.support import Support


@dataclass(frozen=True)
class Lattice:
    """What a surface's prior needs in place of a curve's `Shape`."""

    rows: int
    columns: int
    directions: tuple[int, ...] = (0, 0)

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def log_constant(self) -> float:
        return -0.5 * self.size * math.log(math.tau)

    @property
    def support(self) -> Support:
        far, none = np.full(self.size, np.inf), np.zeros(self.size)
        return Support(
            self.size, -far, far, none.astype(bool), none, n_columns=self.columns, has_kinks=True
        )


@jitable
def _find_blocks(lines: Floats, direction: float) -> Ints:
    """Pool adjacent violators along each line. Where a block starts, the result has its length."""
    lengths, totals = np.ones(lines.shape, np.int64), np.empty(lines.shape[1])
    starts = np.empty(totals.size, np.int64)
    for i in range(lines.shape[0] if direction else 0):
        top = 0
        for j in range(totals.size):
            total, length = direction * lines[i, j], 1
            while top and totals[top - 1] * length > total * lengths[i, starts[top - 1]]:
                top -= 1
                total, length = total + totals[top], length + lengths[i, starts[top]]
            totals[top], starts[top] = total, j + 1 - length
            lengths[i, starts[top]], top = length, top + 1
    return lengths


@jitable
def _average(lines: Floats, lengths: Ints) -> Floats:
    """The mean over each entry's block, transposed. But for that, it is its own adjoint."""
    out = np.empty((lines.shape[1], lines.shape[0]))
    for i in range(lines.shape[0]):
        start = 0
        while start < lines.shape[1]:
            stop, total = start + lengths[i, start], 0.0
            for j in range(start, stop):
                total += lines[i, j]
            for j in range(start, stop):
                out[j, i] = total / (stop - start)
            start = stop
    return out


@jitable
def _transposed(lines: Floats) -> Floats:
    out = np.empty((lines.shape[1], lines.shape[0]))
    for i in range(lines.shape[0]):
        for j in range(lines.shape[1]):
            out[j, i] = lines[i, j]
    return out


@jitable
def _regress(lines: Floats, first: float, second: float) -> Floats:
    """Along the rows in the `first` direction, and then down the columns in the `second`."""
    columns = _average(lines, _find_blocks(lines, first))
    return _average(columns, _find_blocks(columns, second))


@jitable
def _regress_adjoint(gradient: Floats, lines: Floats, first: float, second: float) -> Floats:
    """It takes the gradient transposed, and gives its result so."""
    blocks = _find_blocks(lines, first)
    return _average(_average(gradient, _find_blocks(_average(lines, blocks), second)), blocks)


@entry_point
def build_lattice(
    coefficients: Floats, level: Floats, directions: Floats, weights: Floats
) -> Floats:
    """The values whose mean under the `weights` is `level`. Both have the lattice's shape."""
    (rows, columns), shift = weights.shape, level.item()
    grid = coefficients.copy().reshape(rows, columns)
    values = _regress(grid, directions[1], directions[0])
    other = _regress(_transposed(grid), directions[0], directions[1])
    for i in range(rows):
        for j in range(columns):
            values[i, j] = 0.5 * (values[i, j] + other[j, i])
            shift -= weights[i, j] * values[i, j]
    for i in range(rows):
        for j in range(columns):
            values[i, j] += shift
    return values


@entry_point
def build_lattice_adjoint(
    gradient: Floats, coefficients: Floats, directions: Floats, weights: Floats
) -> Floats:
    """Pull the values' gradient back to the coefficients, and then the level."""
    (rows, columns), out = weights.shape, np.zeros(coefficients.size + 1)
    grid, centred = coefficients.copy().reshape(rows, columns), np.empty((rows, columns))
    for i in range(rows):
        for j in range(columns):
            out[-1] += gradient[i, j]
    for i in range(rows):
        for j in range(columns):
            centred[i, j] = gradient[i, j] - out[-1] * weights[i, j]
    one = _regress_adjoint(_transposed(centred), grid, directions[1], directions[0])
    other = _regress_adjoint(centred, _transposed(grid), directions[0], directions[1])
    for i in range(rows):
        for j in range(columns):
            out[i * columns + j] = 0.5 * (one[j, i] + other[i, j])
    return out


@entry_point
def interpolate(lattice: Floats, places: Floats) -> Floats:
    """The surface at each of `places`."""
    out, flat, width = np.empty(places.shape[0]), lattice.ravel(), lattice.shape[1]
    for n in range(out.size):
        at, down, across = int(places[n, 0]), places[n, 1], places[n, 2]
        near = flat[at] + across * (flat[at + 1] - flat[at])
        far = flat[at + width] + across * (flat[at + width + 1] - flat[at + width])
        out[n] = near + down * (far - near)
    return out


@entry_point
def interpolate_adjoint(lattice: Floats, places: Floats, weights: Floats) -> Floats:
    """Share each weight among the corners of its cell. Only the shape of `lattice` is used."""
    out, width = np.zeros(lattice.size), lattice.shape[1]
    for n in range(places.shape[0]):
        at, far, across = int(places[n, 0]), weights[n] * places[n, 1], places[n, 2]
        near = weights[n] - far
        out[at] += near - near * across
        out[at + 1] += near * across
        out[at + width] += far - far * across
        out[at + width + 1] += far * across
    return out.reshape(lattice.shape)
