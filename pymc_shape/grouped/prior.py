"""The prior of a curve with groups: ξ_g ~ Normal(μ, P_g), and μ ~ Normal(0, P_μ) or 0.

q has a *row* of coefficients for each group, and then one for μ if the groups are pooled. Every
row's P is D·K·D, where K covers the extras too, and D is that row's amplitude on the entries that
it scales. K is dense here, since its factors serve all the rows.
"""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.linalg import cholesky
from pymc_shape.linalg.jit import jitable
from pymc_shape.linalg.struct import Struct
from pymc_shape.linalg.vectors import add_rows, add_scaled, clear, copy, dot
from pymc_shape.prior import orthant
from pymc_shape.prior.matern import matern_row
from pymc_shape.prior.support import EXTRA_SCALE, Support


class GroupPrior(Struct):
    n_groups: int
    n_knots: int
    n_scaled: int
    amplitudes: Floats  # By row.
    smoothness: float
    lengthscale: float
    matrix: Floats  # K
    factors: Floats  # Of K, as `linalg.cholesky` keeps them.
    half_log_det: float  # Of K.
    log_orthant: float  # log Z
    orthant_table: Floats
    work: Floats


def make_prior(support: Support, n_groups: int, pooled: bool) -> GroupPrior:
    """Call `set_kernel` before use."""
    size, knots = support.size, support.n_knots
    table = orthant.orthant_table(knots) if support.normalized else orthant.NO_TABLE
    sds = np.where(np.arange(size) < support.scaled, EXTRA_SCALE, support.extra_sd)
    return GroupPrior(
        n_groups,
        knots,
        support.scaled,
        amplitudes=np.ones(n_groups + pooled),
        smoothness=np.nan,
        lengthscale=np.nan,
        matrix=np.diag(sds**2),
        factors=np.zeros((size, 2 * size)),
        half_log_det=np.nan,
        log_orthant=0.0,
        orthant_table=table.copy(),
        work=np.zeros(size),
    )


@jitable
def is_pooled(prior: GroupPrior) -> bool:
    return prior.amplitudes.size > prior.n_groups


@jitable
def row_of(prior: GroupPrior, vector: Floats, row: int) -> Floats:
    return vector[row * prior.work.size : (row + 1) * prior.work.size]


@jitable
def add_shared(prior: GroupPrior, factor: float, q: Floats, out: Floats) -> None:
    """Add `factor` times the μ in q, if there is one."""
    if is_pooled(prior):
        add_scaled(factor, row_of(prior, q, prior.n_groups), out)


@jitable
def set_kernel(prior: GroupPrior, smoothness: float, lengthscale: float) -> bool:
    """False if rounding has made K indefinite."""
    if smoothness != prior.smoothness or lengthscale != prior.lengthscale:
        prior.smoothness, prior.lengthscale = smoothness, lengthscale
        lags, spacing = prior.work[: prior.n_knots], 1.0 / ((prior.n_knots - 1) * lengthscale)
        matern_row(smoothness, spacing, lags)
        for i in range(lags.size):
            for j in range(lags.size):
                prior.matrix[i, j] = lags[abs(i - j)]
        for i in range(prior.work.size):
            copy(prior.matrix[i], prior.factors[i][prior.work.size :])
        prior.half_log_det = cholesky.factorise(prior.factors)
        prior.log_orthant = orthant.log_orthant(prior.orthant_table, smoothness, spacing)
    return np.isfinite(prior.half_log_det)


@jitable
def same_kernel(first: GroupPrior, second: GroupPrior) -> bool:
    return first.smoothness == second.smoothness and first.lengthscale == second.lengthscale


@jitable
def copy_prior(source: GroupPrior, destination: GroupPrior) -> None:
    copy(source.amplitudes, destination.amplitudes)
    if not same_kernel(source, destination):
        destination.smoothness, destination.lengthscale = source.smoothness, source.lengthscale
        destination.half_log_det, destination.log_orthant = source.half_log_det, source.log_orthant
        for i in range(source.work.size):
            copy(source.matrix[i], destination.matrix[i])
            copy(source.factors[i], destination.factors[i])


@jitable
def scale(prior: GroupPrior, factor: float, values: Floats) -> None:
    """Multiply the entries that an amplitude scales."""
    for i in range(prior.n_scaled):
        values[i] *= factor


@jitable
def multiply(prior: GroupPrior, row: int, values: Floats, out: Floats) -> None:
    """Write a row's P times `values` to `out`."""
    clear(out)
    add_rows(1.0, values, prior.matrix, 0, out)
    scale(prior, prior.amplitudes[row] ** 2, out)  # K has no terms between the two kinds of entry.


@jitable
def multiply_lower(factors: Floats, values: Floats) -> None:
    """Multiply in place by Cholesky's factor."""
    for i in range(values.size - 1, -1, -1):
        values[i] = dot(values[: i + 1], factors[i][values.size :])


@jitable
def colour(prior: GroupPrior, row: int, values: Floats) -> None:
    """Turn standard normals into a draw from Normal(0, P)."""
    multiply_lower(prior.factors, values)
    scale(prior, prior.amplitudes[row], values)


@jitable
def whiten(prior: GroupPrior, row: int, values: Floats) -> None:
    """The inverse of `colour`."""
    cholesky.whiten(prior.factors, values, prior.work)
    copy(prior.work, values)
    scale(prior, 1.0 / prior.amplitudes[row], values)


@jitable
def measure(prior: GroupPrior, q: Floats, squares: Floats) -> None:
    """For each row, less its mean, write its square in K⁻¹: the scaled part, and the rest."""
    values, white = np.empty(prior.work.size), prior.work
    for row in range(prior.amplitudes.size):
        copy(row_of(prior, q, row), values)
        add_shared(prior, -1.0 if row < prior.n_groups else 0.0, q, values)
        cholesky.whiten(prior.factors, values, white)
        scaled, rest = white[: prior.n_scaled], white[prior.n_scaled :]
        squares[row, 0], squares[row, 1] = dot(scaled, scaled), dot(rest, rest)


@jitable
def quadratic_form(prior: GroupPrior, squares: Floats) -> float:
    """In the joint prior's precision, from `measure`."""
    total = 0.0
    for row in range(prior.amplitudes.size):
        total += squares[row, 0] / prior.amplitudes[row] ** 2 + squares[row, 1]
    return total


@jitable
def log_prior(prior: GroupPrior, squares: Floats) -> float:
    """Inside the walls, and without its powers of 2π."""
    total = -0.5 * quadratic_form(prior, squares)
    for amplitude in prior.amplitudes:
        total -= prior.n_scaled * np.log(amplitude) + prior.half_log_det + prior.log_orthant
    return total


def prior_sds(prior: GroupPrior) -> Floats:
    """A row for each group's own coefficients, and then for μ's if they are pooled."""
    scaled = np.arange(prior.work.size) < prior.n_scaled
    return np.sqrt(prior.matrix.diagonal()) * np.where(scaled, prior.amplitudes[:, None], 1.0)
