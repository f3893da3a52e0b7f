"""The hand-vectorised loops and the matrix roots, against NumPy."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymc_shape.linalg import roots, vectors


@numba.njit
def products(weights, matrix, size, outs):
    """Each loop on `size` columns, written into the middle of its own part of `outs`."""
    row, start = matrix[0][:size], matrix[0][1:]
    vectors.add_scaled(0.5, row, outs[0][1:])
    vectors.add_rows(0.5, weights, start, matrix.shape[1], outs[1][1 : 1 + size])
    vectors.add_outer(0.5, weights, row, outs[2:])
    return vectors.dot(row, start)


@numba.njit
def factorise(root):
    return roots.factorise(root)


@numba.njit
def solve(root, vector):
    vector = vector.copy()
    return roots.solve(root, vector, np.empty(vector.size)), vector


@numba.njit
def modify(root, sign, vector):
    return roots.modify(root, sign, vector.copy(), np.empty(vector.size))


def unfactorised(matrix):
    """Only the upper triangle of the right half may be read."""
    root = np.full((len(matrix), 2 * len(matrix)), np.nan)
    root[:, len(matrix) :] = np.where(np.tri(len(matrix), k=-1), np.nan, matrix)
    return root


@pytest.mark.parametrize("rows", [0, 1, 5])
def test_loops_match_numpy_at_each_length_and_write_nothing_else(rows):
    rng = np.random.default_rng(rows)
    for size in range(100):
        weights, matrix, found = rng.normal(size=rows), *rng.normal(size=(2, 7, 103))
        expected, row = found.copy(), matrix[0, :size]
        expected[0, 1 : 1 + size] += 0.5 * row
        expected[1, 1 : 1 + size] += 0.5 * weights @ matrix[:rows, 1 : 1 + size]
        expected[2 : 2 + rows, :size] += 0.5 * np.outer(weights, row)
        dot = products(weights, matrix, size, found)
        assert dot == pytest.approx(row @ matrix[0, 1 : 1 + size], abs=1e-12)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


@given(st.integers(1, 70), st.sampled_from([1e-3, 1.0, 1e4]))
def test_roots_match_numpy_before_and_after_updates(rank, scale):
    rng = np.random.default_rng(rank)
    design, vector = scale * rng.normal(size=(rank, 2 * rank)), rng.normal(size=rank)
    matrix = design @ design.T + np.eye(rank)
    root = unfactorised(matrix)
    assert factorise(root) == pytest.approx(np.linalg.slogdet(matrix)[1] / 2)
    cholesky = np.linalg.cholesky(matrix)
    np.testing.assert_allclose(np.tril(root[:, rank:]), cholesky, atol=1e-10 * cholesky.max())
    for sign, change in [(1.0, scale * rng.normal(size=rank)), (-1.0, design[:, 0].copy())]:
        assert modify(root, sign, change)
        matrix += sign * np.outer(change, change)
        expected = np.linalg.solve(matrix, vector)
        square, found = solve(root, vector)
        assert square == pytest.approx(vector @ expected)
        np.testing.assert_allclose(found, expected, atol=1e-9 * abs(expected).max())


def test_an_indefinite_matrix_is_reported():
    assert np.isnan(factorise(unfactorised(np.array([[1.0, 2.0], [2.0, 1.0]]))))
    root = unfactorised(np.eye(2))
    assert factorise(root) == 0
    assert not modify(root, -1.0, np.array([2.0, 0.0]))
