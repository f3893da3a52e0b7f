"""The vectorised loops and the small factors against NumPy, compiled and in plain Python."""

import pickle

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz

from pymc_shape.numerics.linalg import vectors
from pymc_shape.numerics.linalg.cholesky import factorise, solve, update
from pymc_shape.numerics.linalg.struct import Struct


@numba.njit
def products(weights, matrix, size, outs):
    """Each loop on `size` columns, written into the middle of its own part of `outs`."""
    row = matrix[0][:size]
    vectors.add_scaled(0.5, row, outs[0][1:])
    vectors.add_rows(0.5, weights, matrix, 1, outs[1][1 : 1 + size])
    vectors.add_toeplitz_product(row, matrix[1], outs[2][1 : 1 + size])
    vectors.add_outer(0.5, weights, row, outs[3:], 2)
    vectors.dot_rows(matrix, 2, row, outs[2][150 : 150 + weights.size])
    return vectors.dot(row, matrix[0][1:])


def unfactorised(matrix):
    """Only the upper triangle of the right half may be read."""
    root = np.full((len(matrix), 2 * len(matrix)), np.nan)
    root[:, len(matrix) :] = np.where(np.tri(len(matrix), k=-1), np.nan, matrix)
    return root


@pytest.mark.parametrize("function", [products, products.py_func], ids=["compiled", "plain"])
@pytest.mark.parametrize("rows", [0, 1, 4, 5, 9])
def test_loops_match_numpy_at_each_length_and_write_nothing_else(rows, function):
    rng = np.random.default_rng(rows)
    for size in range(1, 100):
        weights, matrix, found = rng.normal(size=rows), *rng.normal(size=(2, 12, 200))
        expected, row = found.copy(), matrix[0, :size]
        matrix[1, : size - 1] = matrix[1, 2 * size - 2 : size - 1 : -1]
        expected[0, 1 : 1 + size] += 0.5 * row
        expected[1, 1 : 1 + size] += 0.5 * weights @ matrix[:rows, 1 : 1 + size]
        expected[2, 1 : 1 + size] += toeplitz(matrix[1, size - 1 : 2 * size - 1]) @ row
        expected[3 : 3 + rows, 2 : 2 + size] += 0.5 * np.outer(weights, row)
        expected[2, 150 : 150 + rows] = matrix[:rows, 2 : 2 + size] @ row
        dot = function(weights, matrix, size, found)
        assert dot == pytest.approx(row @ matrix[0, 1 : 1 + size], abs=1e-12)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


@numba.njit
def argmax(values):
    return vectors.argmax(values)


@pytest.mark.parametrize("function", [argmax, argmax.py_func], ids=["compiled", "plain"])
def test_argmax_finds_each_place_and_passes_over_nan(function):
    rng = np.random.default_rng(0)
    for size in range(1, 35):
        padded = np.append(rng.choice([np.nan, -np.inf], size), np.full(8, np.inf))
        assert function(padded[:size]) == -1
        for place in range(size):
            padded[:size] = rng.choice([np.nan, -np.inf, -3.0, -2.0], size)
            padded[place] = rng.choice([-1.0, np.inf])
            assert function(padded[:size]) == place


@given(st.integers(1, 70), st.sampled_from([1e-3, 1.0, 1e4]))
def test_factors_match_numpy_before_and_after_updates(rank, scale):
    rng = np.random.default_rng(rank)
    design, vector = scale * rng.normal(size=(rank, 2 * rank)), rng.normal(size=rank)
    matrix = design @ design.T + np.eye(rank)
    root = unfactorised(matrix)
    assert factorise(root) == pytest.approx(np.linalg.slogdet(matrix)[1] / 2)
    cholesky = np.linalg.cholesky(matrix)
    np.testing.assert_allclose(np.tril(root[:, rank:]), cholesky, atol=1e-10 * cholesky.max())
    for sign, change in [(1.0, scale * rng.normal(size=rank)), (-1.0, design[:, 0].copy())]:
        assert update(root, sign, change.copy(), np.empty(rank))
        matrix += sign * np.outer(change, change)
        expected = np.linalg.solve(matrix, vector)
        found = vector.copy()
        square = solve(root, found, np.empty(rank))
        assert square == pytest.approx(vector @ expected)
        np.testing.assert_allclose(found, expected, atol=1e-9 * abs(expected).max())


def test_an_indefinite_matrix_is_reported():
    assert np.isnan(factorise(unfactorised(np.array([[1.0, 2.0], [2.0, 1.0]]))))
    root = unfactorised(np.eye(2))
    assert factorise(root) == 0
    with np.errstate(invalid="ignore"):
        assert not update(root, -1.0, np.array([2.0, 0.0]), np.empty(2))


class Inner(Struct):
    table: np.ndarray
    count: int


class Outer(Struct):
    inner: Inner
    total: float
    seen: bool


@numba.njit
def tally(outer):
    outer.total += outer.inner.table[1, 2, 3]
    outer.inner.table[1, 2, 3] *= 2
    outer.inner.count, outer.seen = outer.inner.table.shape[1], not outer.seen


@pytest.mark.parametrize("function", [tally, tally.py_func], ids=["compiled", "plain"])
def test_a_struct_is_shared_with_compiled_code_even_after_pickling(function):
    first = Outer(Inner(np.arange(24.0).reshape(2, 3, 4), 0), 0.5, False)
    second = pickle.loads(pickle.dumps(first, 5))
    function(second)
    assert (second.total, second.seen, second.inner.count) == (23.5, True, 3)
    assert (second.inner.table[1, 2, 3], first.inner.table[1, 2, 3], first.total) == (46, 23, 0.5)
    with pytest.raises(TypeError, match="contiguous"):
        first.inner.table = first.inner.table[:, ::2]
