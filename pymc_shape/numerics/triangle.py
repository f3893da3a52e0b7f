"""The triangular factor of a tall design matrix, which is never held whole."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dtpqrt

from pymc_shape.arrays import Floats, Ints

_AT_ONCE = 2048  # Rows.


def _block(basis: Floats, picks: Ints, entries: Floats) -> Floats:
    starts = np.arange(0, picks.size + 1, picks.shape[1])
    rows = sparse.csr_array((entries.ravel(), picks.ravel(), starts), (len(picks), len(basis)))
    rows.check_format()
    return rows @ basis


def triangulate(y: Floats, terms: Sequence[tuple[Floats, Ints, Floats]]) -> Floats:
    """R, of the QR factorisation of the terms' columns and then y.

    A term is a basis, and for each row of the data some rows of that basis and their factors.
    """
    if any(len(picks) != y.size for _, picks, _ in terms):
        raise ValueError("The terms of the mean and the observed values differ in length.")
    width = 1 + sum(basis.shape[1] for basis, _, _ in terms)
    factor = np.zeros((width, width), order="F")
    for rows in (slice(start, start + _AT_ONCE) for start in range(0, y.size, _AT_ONCE)):
        blocks = [_block(basis, picks[rows], entries[rows]) for basis, picks, entries in terms]
        factor = dtpqrt(0, min(32, width), factor, np.column_stack([*blocks, y[rows]]))[0]
    return np.ascontiguousarray(factor)
