"""The Gaussian approximation of q's posterior, which shapes every proposal.

The likelihood is replaced by *pseudo-observations* z ~ Normal(Hq, σ²I). Times the prior
Normal(0, P), they give Normal(m, Σ), where m = Gz, Σ = P - GHP, G = PHᵀS⁻¹ and S = HPHᵀ + σ²I.
Transitions accept on the *residual* R, the part of L left out, so any H and z are valid.

With plateaus the pseudo-observations see max(q, 0), which gives one Gaussian for each pattern of
signs. An entry is *visible* if its column of H is in use.
"""

import numpy as np

from pymc_shape.arrays import Bools, Floats, Ints
from pymc_shape.numerics.linalg import cholesky
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.struct import Struct
from pymc_shape.numerics.linalg.vectors import (
    add_rows,
    add_scaled,
    clear,
    copy,
    dot,
    dot_rows,
    set_scaled,
)
from pymc_shape.numerics.prior import covariance as prior
from pymc_shape.numerics.prior.covariance import Covariance
from pymc_shape.sampler.mcmc.projection import (
    Projections,
    make_projections,
    project,
    project_independent,
)


class Approximation(Struct):
    """What adaptation fits."""

    design: Floats  # H
    observations: Floats  # z
    pseudo_precisions: Floats  # By entry of q: that of a scalar's pseudo-prior, or 0.
    # σ is the model's noise in this unit, or always 1 if this is 0. Following the noise is needed
    # to converge on a few rows, or on rows without noise.
    noise_unit: float


class Gaussian(Struct):
    """Normal(m, Σ), for the θ and the visible entries at the last call of `condition`."""

    approximation: Approximation
    column_norms: Floats  # Of H.
    visible: Bools
    design: Floats  # H, with zeros in the other columns.
    projections: Projections
    scales: Floats  # τ² for each curve, and then 1.
    factors: Floats  # Of S.
    spare_factors: Floats  # Room for a copy.
    sigma: float
    half_log_det: float  # Of S.
    work: Floats  # Two vectors of H's rank.


def no_observations(size: int) -> Approximation:
    """The approximation under which Σ is P."""
    return Approximation(np.zeros((0, size)), np.zeros(0), np.zeros(size), 0.0)


def make_gaussian(approximation: Approximation, covariance: Covariance) -> Gaussian:
    design, (rank, size) = approximation.design, approximation.design.shape
    return Gaussian(
        approximation,
        column_norms=np.linalg.norm(design, axis=0),
        visible=np.ones(size, bool),
        design=design.copy(),
        projections=make_projections(design, covariance),
        scales=np.ones(covariance.starts.size),
        factors=np.zeros((rank, 2 * rank)),
        spare_factors=np.zeros((rank, 2 * rank)),
        sigma=np.nan,
        half_log_det=np.nan,
        work=np.zeros((2, rank)),
    )


@jitable
def set_visible(gaussian: Gaussian, entry: int, visible: bool) -> None:
    if gaussian.visible[entry] != visible:
        gaussian.visible[entry] = visible
        for i in range(gaussian.design.shape[0]):
            gaussian.design[i, entry] = gaussian.approximation.design[i, entry] if visible else 0.0


@jitable
def sigma_at(approximation: Approximation, noise: float) -> float:
    sigma = noise / approximation.noise_unit if approximation.noise_unit else 1.0
    return sigma if 1e-140 < sigma < 1e140 else 1.0  # Any σ will do; L decides what is valid.


@jitable
def condition(gaussian: Gaussian, covariance: Covariance, noise: float) -> bool:
    """Factorise S for a state's prior and noise, unless that has been done already.

    False if rounding has made S indefinite.
    """
    projections, scales, factors = gaussian.projections, gaussian.scales, gaussian.factors
    sigma, rank = sigma_at(gaussian.approximation, noise), factors.shape[0]
    changed = sigma != gaussian.sigma
    changed |= project_independent(projections, covariance, gaussian.design, gaussian.visible)
    for c in range(scales.size - 1):
        changed |= project(projections, c, covariance, gaussian.design, gaussian.visible)
        changed |= scales[c] != covariance.amplitudes[c] ** 2
        scales[c] = covariance.amplitudes[c] ** 2
    if changed:
        clear(factors.reshape(-1))
        for c in range(scales.size):
            gram = projections.grams[projections.slots[c], c]
            for i in range(rank):
                add_scaled(scales[c], gram[i], factors[i][rank:])
        for i in range(rank):
            factors[i, rank + i] += sigma**2
        gaussian.sigma, gaussian.half_log_det = sigma, cholesky.factorise(factors)
    return np.isfinite(gaussian.half_log_det)


@jitable
def remember(gaussian: Gaussian) -> tuple[Floats, Ints, float, float]:
    """Set the factors aside, so that a refused proposal need not cost a second factorisation."""
    copy(gaussian.factors.reshape(-1), gaussian.spare_factors.reshape(-1))
    slots = gaussian.projections.slots
    return gaussian.scales.copy(), slots.copy(), gaussian.sigma, gaussian.half_log_det


@jitable
def recall(gaussian: Gaussian, memory: tuple[Floats, Ints, float, float]) -> None:
    """Undo the one `condition` since `remember`."""
    scales, slots, gaussian.sigma, gaussian.half_log_det = memory
    copy(scales, gaussian.scales)
    copy(slots, gaussian.projections.slots)
    copy(gaussian.spare_factors.reshape(-1), gaussian.factors.reshape(-1))


@jitable
def observe(gaussian: Gaussian, vector: Floats, out: Floats) -> None:
    """Write H times `vector`, which may be extended, to `out`."""
    dot_rows(gaussian.design, 0, vector[: gaussian.visible.size], out)


@jitable
def add_gain(gaussian: Gaussian, weights: Floats, out: Floats) -> None:
    """Add G times `weights` to `out`, and multiply `weights` by S⁻¹."""
    projections, starts = gaussian.projections, gaussian.projections.starts
    cholesky.solve(gaussian.factors, weights, gaussian.work[0])
    for c in range(gaussian.scales.size):
        products, part = projections.products[projections.slots[c]], out[starts[c] : starts[c + 1]]
        add_rows(gaussian.scales[c], weights, products, starts[c], part)


@jitable
def write_mean(gaussian: Gaussian, out: Floats) -> None:
    clear(out)
    copy(gaussian.approximation.observations, gaussian.work[1])
    add_gain(gaussian, gaussian.work[1], out)


@jitable
def multiply(gaussian: Gaussian, covariance: Covariance, vector: Floats, out: Floats) -> None:
    """Write Σ times `vector` to `out`."""
    prior.multiply(covariance, vector, out)
    weights = gaussian.work[1]
    observe(gaussian, out, weights)
    set_scaled(-1.0, weights, weights)
    add_gain(gaussian, weights, out)


@jitable
def column(
    gaussian: Gaussian, covariance: Covariance, entry: int, out: Floats, weights: Floats
) -> None:
    """Write one column of Σ to `out`, and that of -S⁻¹HP to `weights`."""
    c = prior.owner(covariance.starts, entry)
    products = gaussian.projections.products[gaussian.projections.slots[c]]
    prior.column(covariance, entry, out)
    for i in range(weights.size):
        weights[i] = -gaussian.scales[c] * products[i, entry]
    add_gain(gaussian, weights, out)


@jitable
def draw(gaussian: Gaussian, covariance: Covariance, out: Floats, rng: np.random.Generator) -> None:
    """Write a draw from Normal(0, Σ) to `out`, by pathwise conditioning of one from the prior."""
    prior.draw(covariance, out, rng)
    weights = gaussian.work[1]
    observe(gaussian, out, weights)
    for i in range(weights.size):
        weights[i] = gaussian.sigma * rng.standard_normal() - weights[i]
    add_gain(gaussian, weights, out)


@jitable
def quadratic_form(gaussian: Gaussian, covariance: Covariance, vector: Floats) -> float:
    """vᵀΣ⁻¹v."""
    seen = gaussian.work[1]
    observe(gaussian, vector, seen)
    return prior.quadratic_form(covariance, vector) + dot(seen, seen) / gaussian.sigma**2


@jitable
def log_evidence(gaussian: Gaussian) -> float:
    """The log of the mean of exp(L - R) under the prior, less the pseudo-priors."""
    observations = gaussian.approximation.observations
    square = cholesky.whiten(gaussian.factors, observations, gaussian.work[0])
    return observations.size * np.log(gaussian.sigma) - 0.5 * square - gaussian.half_log_det


@jitable
def _errors(gaussian: Gaussian, q: Floats) -> Floats:
    """Hq - z, in the working space."""
    errors = gaussian.work[1]
    observe(gaussian, q, errors)
    add_scaled(-1.0, gaussian.approximation.observations, errors)
    return errors


@jitable
def residual(gaussian: Gaussian, q: Floats, value: float) -> float:
    """R at `q`, given L there."""
    errors, precisions = _errors(gaussian, q), gaussian.approximation.pseudo_precisions
    for i in range(gaussian.projections.starts[-2], precisions.size):
        value += 0.5 * precisions[i] * q[i] * q[i]
    return value + 0.5 * dot(errors, errors) / gaussian.sigma**2


@jitable
def to_residual_gradient(gaussian: Gaussian, q: Floats, gradient: Floats) -> None:
    """Turn the gradient of L at `q` into that of R."""
    errors, approximation = _errors(gaussian, q), gaussian.approximation
    add_rows(1.0 / gaussian.sigma**2, errors, gaussian.design, 0, gradient)
    for i in range(gaussian.projections.starts[-2], gradient.size):
        gradient[i] += approximation.pseudo_precisions[i] * q[i]
