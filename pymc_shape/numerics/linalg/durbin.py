"""Recursions on a Toeplitz matrix K = LLᵀ, in O(N²) time. Durbin's needs only O(N) memory."""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.vectors import dot

WHITEN, COLOUR, SOLVE = range(3)


@jitable
def durbin(row: Floats, mode: int, values: Floats, out: Floats, work: Floats) -> float:
    """Set `out` to L⁻¹, L or K⁻¹ times `values`; return log|K|, or NaN if K is not positive.

    `row` is K's first row and `work` has twice its length. `out` must not be `values`.
    """
    size = row.size
    # The one-step predictor is kept in both orders, so that every loop runs forward in memory.
    nearest_first, nearest_last = work[:size], work[size : 2 * size]
    series = out if mode == COLOUR else values
    lagged = row[1:]
    variance, log_det, product = row[0], 0.0, 1.0
    for k in range(size):
        reverse = nearest_last[size - k :]
        predicted, explained = dot(reverse, series), dot(reverse, lagged)
        if not variance > 0.0:
            return np.nan
        product *= variance
        if product < 1e-250:
            log_det, product = log_det + np.log(product), 1.0
        if mode == COLOUR:
            out[k] = predicted + np.sqrt(variance) * values[k]
        elif mode == WHITEN:
            out[k] = (values[k] - predicted) / np.sqrt(variance)
        else:
            scaled = (values[k] - predicted) / variance
            out[k] = scaled
            for i in range(k):
                out[i] -= scaled * reverse[i]
        if k + 1 < size:
            partial = (lagged[k] - explained) / variance
            for i in range(k):
                near, far = nearest_first[i], reverse[i]
                nearest_first[i] = near - partial * far
                reverse[i] = far - partial * near
            nearest_first[k] = nearest_last[size - k - 1] = partial
            variance *= (1.0 - partial) * (1.0 + partial)
    return log_det + np.log(product)


@jitable
def schur(row: Floats, out: Floats) -> None:
    """Write Lᵀ to the upper triangle of `out`, which holds NaN if K is not positive."""
    size, rest = row.size, np.empty(row.size)
    for i in range(size):
        out[0, i] = rest[i] = row[i] / np.sqrt(row[0])
    for k in range(1, size):
        before, new, own = out[k - 1, k - 1 :], out[k, k:], rest[k:]
        partial = own[0] / before[0]
        shrink = np.sqrt((1.0 - partial) * (1.0 + partial))
        for i in range(size - k):
            new[i] = (before[i] - partial * own[i]) * (1.0 / shrink)
            own[i] = shrink * own[i] - partial * new[i]
