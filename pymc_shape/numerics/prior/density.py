"""The parts of the coefficients' log density that need K. Scalars arrive as 0-d arrays."""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.durbin import SOLVE, WHITEN, durbin, schur
from pymc_shape.numerics.linalg.jit import entry_point, jitable
from pymc_shape.numerics.linalg.vectors import copy
from pymc_shape.numerics.prior.matern import MAX_SMOOTHNESS, matern_row
from pymc_shape.numerics.prior.orthant import log_orthant


@jitable
def _spacing(size: int, lengthscale: Floats) -> float:
    return 1.0 / ((size - 1) * lengthscale.item())


@jitable
def _row(size: int, smoothness: Floats, lengthscale: Floats) -> Floats:
    """K's first row, or NaN. The gradient takes differences, which may step past the largest ν."""
    row, spacing = np.full(size, np.nan), _spacing(size, lengthscale)
    if 0.0 < smoothness.item() < MAX_SMOOTHNESS + 1.0 and 0.0 < spacing < np.inf:
        matern_row(smoothness.item(), spacing, row)
    return row


@jitable
def _apply(values: Floats, row: Floats, mode: int) -> tuple[Floats, float]:
    copied, out = np.empty(values.size), np.zeros(values.size)
    if np.isnan(row[0]):
        return out, np.nan
    copy(values, copied)
    return out, durbin(row, mode, copied, out, np.empty(2 * values.size))


@entry_point
def prior_terms(values: Floats, smoothness: Floats, lengthscale: Floats, table: Floats) -> Floats:
    """ξᵀK⁻¹ξ and log|K|/2 + log Z. An empty orthant `table` leaves Z out."""
    white, log_det = _apply(values, _row(values.size, smoothness, lengthscale), WHITEN)
    terms = np.zeros(2)
    for i in range(white.size):
        terms[0] += white[i] * white[i]
    if np.isnan(log_det):
        terms[1] = np.inf
    else:
        spacing = _spacing(values.size, lengthscale)
        terms[1] = 0.5 * log_det + log_orthant(table, smoothness.item(), spacing)
    return terms


@entry_point
def solve_correlation(values: Floats, smoothness: Floats, lengthscale: Floats) -> Floats:
    """K⁻¹ξ."""
    return _apply(values, _row(values.size, smoothness, lengthscale), SOLVE)[0]


@entry_point
def kernel_root(knots: Floats, smoothness: Floats, lengthscale: Floats) -> Floats:
    """L, or NaN for an invalid kernel. Only the size of `knots` is used."""
    out = np.zeros((knots.size, knots.size))
    schur(_row(knots.size, smoothness, lengthscale), out)
    return out.T
