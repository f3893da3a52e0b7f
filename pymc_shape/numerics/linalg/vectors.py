"""Products of short vectors, at lengths where a call into BLAS would cost more than the work."""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg import simd
from pymc_shape.numerics.linalg.jit import compiled_as, jitable


@compiled_as(lambda left, right: simd.dot(left, right))
def dot(left: Floats, right: Floats) -> float:
    """The inner product over the length of `left`."""
    return np.dot(left, right[: left.size])


@compiled_as(lambda factor, source, target: simd.add_scaled(factor, source, target))
def add_scaled(factor: float, source: Floats, target: Floats) -> None:
    """Add `factor * source` to the start of `target`."""
    target[: source.size] += factor * source


@compiled_as(
    lambda factor, weights, matrix, first, target: simd.add_rows(
        factor, weights, matrix[0][first:], matrix.shape[1], target
    )
)
def add_rows(factor: float, weights: Floats, matrix: Floats, first: int, target: Floats) -> None:
    """Add `factor * weights @ matrix` to `target`, taking the columns from `first` on."""
    target += factor * (weights @ matrix[: weights.size, first : first + target.size])


@compiled_as(
    lambda values, lags, target: simd.add_rows(1.0, values, lags[values.size - 1 :], -1, target)
)
def add_toeplitz_product(values: Floats, lags: Floats, target: Floats) -> None:
    """Add K times `values` to `target`. `lags` has K's entries from lag 1 - N to N - 1."""
    target += np.convolve(lags[: 2 * values.size - 1], values, "valid")


def _dot_rows(matrix: Floats, first: int, vector: Floats, out: Floats) -> None:
    if vector.size >= simd.WIDTH and out.size >= simd.ROWS:
        simd.dot_rows(vector, matrix[0][first:], matrix.shape[1], out)
    else:
        for i in range(out.size):
            out[i] = simd.dot(vector, matrix[i][first:])


@compiled_as(_dot_rows)
def dot_rows(matrix: Floats, first: int, vector: Floats, out: Floats) -> None:
    """Fill `out` with `matrix @ vector`, taking the first rows and the columns from `first` on."""
    out[:] = matrix[: out.size, first : first + vector.size] @ vector


def _argmax(values: Floats) -> int:
    if values.size >= simd.WIDTH:
        return simd.argmax(values)
    found, largest = -1, -np.inf
    for i in range(values.size):
        if values[i] > largest:
            found, largest = i, values[i]
    return found


@compiled_as(_argmax)
def argmax(values: Floats) -> int:
    """Where the largest number is, or -1 if there is none but NaN and -inf."""
    return int(np.nanargmax(values)) if (values > -np.inf).any() else -1


@jitable
def add_outer(factor: float, left: Floats, right: Floats, matrix: Floats, first: int) -> None:
    """Add `factor` times the outer product to the columns of `matrix` from `first` on."""
    for i in range(left.size):
        add_scaled(factor * left[i], right, matrix[i][first:])


@jitable
def set_scaled(factor: float, source: Floats, target: Floats) -> None:
    """Write `factor * source` to the start of `target`."""
    for i in range(source.size):
        target[i] = factor * source[i]


@jitable
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """Write `source` to the start of `target`. Assigning to a slice is slow to compile."""
    for i in range(source.size):
        target[i] = source[i]


@jitable
def clear(target: Floats) -> None:
    for i in range(target.size):
        target[i] = 0.0


@jitable
def equal(left: np.ndarray, right: np.ndarray) -> bool:
    """Whether `right` starts with `left`."""
    differences = 0
    for i in range(left.size):
        differences += left[i] != right[i]
    return differences == 0
