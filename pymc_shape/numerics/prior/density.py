"""The parts of the coefficients' log density that need K. Scalars arrive as 0-d arrays."""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.durbin import SOLVE, WHITEN, durbin, schur
from pymc_shape.numerics.linalg.jit import entry_point, jitable
from pymc_shape.numerics.prior.matern import MAX_SMOOTHNESS, matern_row
from pymc_shape.numerics.prior.orthant import log_orthant


@jitable
def _is_usable(smoothness: float, spacing: float) -> bool:
    """The gradient takes differences, which may step past the largest smoothness."""
    return 0.0 < smoothness < MAX_SMOOTHNESS + 1.0 and 0.0 < spacing < np.inf


@jitable
def _apply(values: Floats, smoothness: float, spacing: float, mode: int) -> tuple[Floats, float]:
    size = values.size
    row, copied, out = np.empty(size), np.empty(size), np.zeros(size)
    if not _is_usable(smoothness, spacing):
        return out, np.nan
    for i in range(size):
        copied[i] = values[i]
    matern_row(smoothness, spacing, row)
    return out, durbin(row, mode, copied, out, np.empty(2 * size))


@entry_point
def prior_terms(values: Floats, smoothness: Floats, lengthscale: Floats, table: Floats) -> Floats:
    """ξᵀK⁻¹ξ and log|K|/2 + log Z. An empty orthant `table` leaves Z out."""
    spacing = 1.0 / ((values.size - 1) * lengthscale.item())
    white, log_det = _apply(values, smoothness.item(), spacing, WHITEN)
    terms = np.zeros(2)
    for i in range(white.size):
        terms[0] += white[i] * white[i]
    if np.isnan(log_det):
        terms[1] = np.inf
    else:
        terms[1] = 0.5 * log_det + log_orthant(table, smoothness.item(), spacing)
    return terms


@entry_point
def solve_correlation(values: Floats, smoothness: Floats, lengthscale: Floats) -> Floats:
    """K⁻¹ξ."""
    spacing = 1.0 / ((values.size - 1) * lengthscale.item())
    return _apply(values, smoothness.item(), spacing, SOLVE)[0]


@entry_point
def kernel_root(knots: Floats, smoothness: Floats, lengthscale: Floats) -> Floats:
    """L, or NaN for an invalid kernel. Only the size of `knots` is used."""
    spacing = 1.0 / ((knots.size - 1) * lengthscale.item())
    row, out = np.full(knots.size, np.nan), np.zeros((knots.size, knots.size))
    if _is_usable(smoothness.item(), spacing):
        matern_row(smoothness.item(), spacing, row)
    schur(row, out)
    return out.T
