"""The Gaussian approximation of all groups' coefficients, Normal(m, Σ).

Each group has pseudo-observations z_g ~ Normal(H_g·ξ_g, I) of its own, as in `mcmc.gaussian`. Given
μ the groups are independent, so Σ⁻¹ is an arrow matrix. At its tip, μ has the marginal precision
J = P_μ⁻¹ + Σ_g H_gᵀ·S_g⁻¹·H_g. Unlike a lone curve's, H does not follow the signs of plateaus.
"""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.grouped import prior as priors
from pymc_shape.grouped.prior import GroupPrior, add_shared, is_pooled, row_of
from pymc_shape.linalg import cholesky
from pymc_shape.linalg.jit import jitable
from pymc_shape.linalg.struct import Struct
from pymc_shape.linalg.vectors import add_outer, add_rows, add_scaled, clear, copy, dot, equal


class GroupGaussian(Struct):
    """For the prior at the last call of `condition`. The first index is the group."""

    design: Floats  # H, padded with zeros to one rank.
    observations: Floats  # z
    products: Floats  # HP
    factors: Floats  # Of S = HPHᵀ + I.
    shared_factors: Floats  # Of J.
    mean: Floats
    log_evidence: float  # The log of the mean of exp(L - R) under the prior, up to a constant.
    parameters: Floats  # The prior's amplitudes, ν and ℓ.
    weights: Floats  # Room for two vectors of H's rank.
    work: Floats  # And for two rows.


def make_gaussian(design: Floats, observations: Floats, prior: GroupPrior) -> GroupGaussian:
    (count, rank, size), rows = design.shape, prior.amplitudes.size
    return GroupGaussian(
        design,
        observations,
        products=np.zeros(design.shape),
        factors=np.zeros((count, rank, 2 * rank)),
        shared_factors=np.zeros((size * (rows > count), 2 * size)),
        mean=np.zeros(rows * size),
        log_evidence=np.nan,
        parameters=np.full(rows + 2, np.nan),
        weights=np.zeros((2, rank)),
        work=np.zeros((2, size)),
    )


@jitable
def update(gaussian: GroupGaussian, g: int, data: Floats, values: Floats) -> None:
    """Add PHᵀw to `values`, where w = S⁻¹(data - H·values) replaces `data`."""
    design = gaussian.design[g]
    for i in range(data.size):
        data[i] -= dot(design[i], values)
    cholesky.solve(gaussian.factors[g], data, gaussian.weights[1])
    add_rows(1.0, data, gaussian.products[g], 0, values)


@jitable
def _factorise_group(gaussian: GroupGaussian, prior: GroupPrior, g: int) -> float:
    """Returns the group's log evidence if μ is 0."""
    design, products, factors = gaussian.design[g], gaussian.products[g], gaussian.factors[g]
    rank = design.shape[0]
    for i in range(rank):
        priors.multiply(prior, g, design[i], products[i])
        for j in range(i, rank):
            factors[i, rank + j] = dot(products[i], design[j]) + (i == j)
    half_log_det = cholesky.factorise(factors)
    square = cholesky.whiten(factors, gaussian.observations[g], gaussian.weights[0])
    return -half_log_det - 0.5 * square


@jitable
def _factorise_shared(gaussian: GroupGaussian, prior: GroupPrior) -> float:
    """Also finds μ's mean, and returns what μ adds to the log evidence."""
    factors, row, last = gaussian.shared_factors, gaussian.work[0], prior.n_groups
    size, pull = row.size, row_of(prior, gaussian.mean, last)
    for i in range(size):
        clear(factors[i])
    for i in range(size):
        copy(prior.factors[i][:size], row)
        priors.scale(prior, 1.0 / prior.amplitudes[last], row)
        add_outer(1.0, row[: i + 1], row[: i + 1], factors, size)
    for g in range(last):
        for i in range(gaussian.weights.shape[1]):
            weights = gaussian.factors[g, i][: i + 1]
            clear(row)
            add_rows(1.0, weights, gaussian.design[g], 0, row)
            add_scaled(dot(weights, gaussian.observations[g]), row, pull)
            add_outer(1.0, row, row, factors, size)
    half_log_det = cholesky.factorise(factors) + prior.half_log_det
    half_log_det += prior.n_scaled * np.log(prior.amplitudes[last])
    return 0.5 * cholesky.solve(factors, pull, row) - half_log_det


@jitable
def condition(gaussian: GroupGaussian, prior: GroupPrior) -> bool:
    """Factorise for a prior, unless that has been done already. False if rounding prevents it."""
    known = gaussian.parameters
    same = known[-2] == prior.smoothness and known[-1] == prior.lengthscale
    if not (same and equal(prior.amplitudes, known)):
        copy(prior.amplitudes, known)
        known[-2], known[-1], gaussian.log_evidence = prior.smoothness, prior.lengthscale, 0.0
        clear(gaussian.mean)
        for g in range(prior.n_groups):
            gaussian.log_evidence += _factorise_group(gaussian, prior, g)
        if is_pooled(prior):
            gaussian.log_evidence += _factorise_shared(gaussian, prior)
        for g in range(prior.n_groups):
            mean, data = row_of(prior, gaussian.mean, g), gaussian.weights[0]
            add_shared(prior, 1.0, gaussian.mean, mean)
            copy(gaussian.observations[g], data)
            update(gaussian, g, data, mean)
    return np.isfinite(gaussian.log_evidence)


@jitable
def copy_gaussian(source: GroupGaussian, destination: GroupGaussian) -> None:
    """Both have the same pseudo-observations."""
    copy(source.products.ravel(), destination.products.ravel())
    copy(source.factors.ravel(), destination.factors.ravel())
    copy(source.shared_factors.ravel(), destination.shared_factors.ravel())
    copy(source.mean, destination.mean)
    copy(source.parameters, destination.parameters)
    destination.log_evidence = source.log_evidence


@jitable
def multiply_group(
    gaussian: GroupGaussian, prior: GroupPrior, g: int, vector: Floats, out: Floats
) -> None:
    """By one group's covariance given μ."""
    priors.multiply(prior, g, vector, out)
    clear(gaussian.weights[0])
    update(gaussian, g, gaussian.weights[0], out)


@jitable
def multiply(gaussian: GroupGaussian, prior: GroupPrior, vector: Floats, out: Floats) -> None:
    """Write Σ times `vector` to `out`."""
    last, data = prior.n_groups, gaussian.weights[0]
    if not is_pooled(prior):
        for g in range(last):
            multiply_group(gaussian, prior, g, row_of(prior, vector, g), row_of(prior, out, g))
        return
    tip, moved = row_of(prior, out, last), gaussian.work[0]
    copy(row_of(prior, vector, last), tip)
    for g in range(last):
        own = row_of(prior, vector, g)
        multiply_group(gaussian, prior, g, own, row_of(prior, out, g))
        add_scaled(1.0, own, tip)
        add_rows(1.0, data, gaussian.design[g], 0, tip)
    cholesky.solve(gaussian.shared_factors, tip, moved)
    for g in range(last):
        copy(tip, moved)
        clear(data)
        update(gaussian, g, data, moved)
        add_scaled(1.0, moved, row_of(prior, out, g))


@jitable
def colour_shared(gaussian: GroupGaussian, white: Floats, out: Floats) -> None:
    """Turn standard normals into a draw from Normal(0, J⁻¹)."""
    clear(out)
    add_rows(1.0, white, gaussian.shared_factors, 0, out)


@jitable
def whiten_shared(gaussian: GroupGaussian, values: Floats, out: Floats) -> None:
    """The inverse of `colour_shared`."""
    for i in range(out.size):
        out[i] = dot(values[i:], gaussian.shared_factors[i][out.size + i :])


@jitable
def fill_normal(out: Floats, rng: np.random.Generator) -> None:
    for i in range(out.size):
        out[i] = rng.standard_normal()


@jitable
def draw(gaussian: GroupGaussian, prior: GroupPrior, out: Floats, rng: np.random.Generator) -> None:
    """Write a draw from Normal(0, Σ) to `out`."""
    if is_pooled(prior):
        fill_normal(gaussian.work[0], rng)
        colour_shared(gaussian, gaussian.work[0], row_of(prior, out, prior.n_groups))
    for g in range(prior.n_groups):
        own, data = row_of(prior, out, g), gaussian.weights[0]
        fill_normal(own, rng)
        priors.colour(prior, g, own)
        add_shared(prior, 1.0, out, own)
        fill_normal(data, rng)
        update(gaussian, g, data, own)


@jitable
def misfit(gaussian: GroupGaussian, q: Floats, share: float, gradient: Floats) -> float:
    """½|share·z - Hq|², which is R - L if `share` is 1. Adds its gradient, unless that is empty."""
    errors, (count, rank, size), square = gaussian.weights[0], gaussian.design.shape, 0.0
    for g in range(count):
        design = gaussian.design[g]
        for i in range(rank):
            errors[i] = dot(design[i], q[g * size :]) - share * gaussian.observations[g, i]
        square += dot(errors, errors)
        add_rows(1.0, errors, design, 0, gradient[g * size : (g + 1) * size])
    return 0.5 * square
