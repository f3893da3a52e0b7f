"""How far rows scatter, measured without the shape, so that a misfit cannot inflate it."""

from typing import Any

import numpy as np
from scipy import sparse

from pymc_shape.arrays import Floats

PIECEWISE = range(12, 101)  # Distinct values of x. Fewer cannot show pieces, and more need none.
# The cost of a new piece, in parameters; and of a parameter, in units of BIC's. With less, pieces
# follow the noise of 24 flat rows, and more than 2% of such fits warn.
BREAK, PENALTY = 2.0, 0.85
WIDER = 3  # Values of x.
CUT, CUT_MEAN = 9.0, 0.995  # In variances; and the mean of a squared Normal that is cut there.


def _within_replicates(codes: np.ndarray, precisions: Floats) -> sparse.csr_array:
    """Each replicate, less the mean of up to four before it."""
    later, lags = np.flatnonzero(np.diff(codes) == 0) + 1, np.arange(1, 5)
    earlier = np.maximum(later[:, None] - lags, 0)
    tied = (codes[earlier] == codes[later, None]) & (later[:, None] >= lags)
    weights = precisions[earlier] * tied
    entries = np.column_stack([np.ones(later.size), -weights / weights.sum(axis=1, keepdims=True)])
    places = np.repeat(np.arange(later.size), 5), np.column_stack([later, earlier]).ravel()
    return sparse.csr_array((entries.ravel(), places), (later.size, codes.size))


def from_neighbours(x: Floats) -> sparse.csr_array:
    """Each value, less the line through its neighbours (Gasser et al. 1986)."""
    share = np.diff(x)[:-1] / (x[2:] - x[:-2])
    return sparse.diags_array([share - 1, 1, -share], offsets=[0, 1, 2], shape=(share.size, x.size))


def _from_parabolas(x: Floats) -> sparse.csr_array:
    """The same, less the curvature over a wider span, which precise data would show as noise."""
    near, rows = from_neighbours(x), np.arange(x.size - 2)
    places: Any = np.clip(rows + 1, WIDER, x.size - 1 - WIDER)[:, None] + WIDER * np.arange(-1, 2)
    (before, after), gaps = np.diff(x[places]).T, np.diff(x)
    ratios = gaps[:-1] / before * gaps[1:] / after / (before + after)
    entries = np.column_stack([after, -before - after, before]) * ratios[:, None]
    return near + sparse.csr_array((entries.ravel(), (rows.repeat(3), places.ravel())), near.shape)


def _polynomials(x: Floats, roots: Floats, mode: Any) -> Floats:
    """Orthonormal ones along the last axis, the first three of degrees 0 to 2."""
    t = (x - x[..., :1]) / np.maximum(x[..., -1:] - x[..., :1], 1e-300)
    return np.linalg.qr(roots[..., None] * t[..., None] ** np.arange(3), mode)[0]


def _from_pieces(x: Floats, y: Floats, roots: Floats) -> sparse.csr_array:
    """The residuals of the best separate pieces of degree up to 2, by a penalised likelihood.

    With few rows, one jump in the curve would dominate `from_neighbours`.
    """
    size, y = x.size, (y - y.mean()) * roots
    squares = np.full((size + 1, size, 3), np.inf)  # By a piece's end, start and degree.
    for length in range(3, size + 1):
        starts = np.arange(size - length + 1)
        rows = starts[:, None] + np.arange(length)
        found = np.einsum("sld,sl->sd", _polynomials(x[rows], roots[rows], "reduced"), y[rows])
        left = np.sum(y[rows] ** 2, axis=1, keepdims=True) - np.cumsum(found**2, axis=1)
        squares[starts + length, starts, : length - 2] = np.maximum(left[:, : length - 2], 0)

    # Optimal partitioning, for many penalties at once.
    penalties = (squares[size, 0, 0] * 0.5 ** np.arange(30))[:, None, None] * (
        BREAK + np.arange(1, 4)
    )
    costs, choices = np.zeros((len(penalties), size + 1)), np.zeros((len(penalties), size + 1), int)
    for end in range(1, size + 1):
        options = (costs[:, :size, None] + squares[end] + penalties).reshape(len(costs), -1)
        costs[:, end], choices[:, end] = options.min(axis=1), options.argmin(axis=1)
    candidates = []
    for choice in choices:
        pieces: list[tuple[int, ...]] = []
        end = size
        while end:
            pieces.insert(0, (end, *divmod(choice[end], 3)))
            end = pieces[0][1]
        used = sum(degree + 1 for *_, degree in pieces)
        if 3 * (free := size - used - len(pieces) + 1) >= size:
            variance = sum(squares[piece] for piece in pieces) / free
            penalty = np.log(size) * (used + BREAK * len(pieces))
            candidates.append((size * np.log(variance + 1e-300) + PENALTY * penalty, pieces))
    blocks = [
        _polynomials(x[start:end], roots[start:end], "complete").T[degree + 1 :] * roots[start:end]
        for end, start, degree in min(candidates)[1]
    ]
    return sparse.csr_array(sparse.block_diag(blocks))


def residual_map(x: Floats, y: Floats, precisions: Floats) -> sparse.csr_array:
    """A matrix that takes rows to residuals with the variance of a row of precision 1.

    x is sorted. Replicates are compared with each other and, unless they are half of the rows, the
    values of x with those around them.
    """
    values, codes = np.unique(x, return_inverse=True)
    parts = [_within_replicates(codes, precisions)]
    if 2 * values.size > x.size and values.size > 2:
        totals = np.bincount(codes, precisions)
        means = sparse.csr_array((precisions / totals[codes], (codes, np.arange(x.size))))
        if values.size in PIECEWISE:
            across = _from_pieces(values, means @ y, np.sqrt(totals))
        else:
            across = (from_neighbours if values.size < PIECEWISE.start else _from_parabolas)(values)
        parts.append(across @ means)
    matrix = sparse.vstack(parts, "csr")
    return (matrix * (1 / np.sqrt(matrix**2 @ (1 / precisions)))[:, None]).tocsr()


def robust_variance(squares: Floats) -> Floats:
    """From each column of squared residuals, of which a jump in the curve leaves a few large."""
    variance = squares.mean(axis=0)
    for _ in range(3):
        variance = np.minimum(squares, CUT * variance).mean(axis=0) / CUT_MEAN
    return variance
