"""Normal(m, Σ), the prior times the stand-in: m = Gz and Σ = P - GHP, with G = PHᵀS⁻¹."""

import math

import numpy as np

from pymc_shape.moves import prior
from pymc_shape.moves.state import Chain
from pymc_shape.numerics.jit import Floats, inner, kernel, viewing
from pymc_shape.numerics.vectors import (
    add_scaled,
    cholesky,
    dot,
    set_scaled,
    solve_lower,
    solve_upper,
)


@viewing
def factor(chain: Chain) -> Floats:
    """The Cholesky factor of S."""
    rank = chain.target.size
    return chain.factors[chain.live * rank : (chain.live + 1) * rank]


@inner
def refactor(chain: Chain) -> bool:
    """Bring that factor up to date with θ. False if rounding has made S indefinite."""
    if not chain.factored:
        matrix, design = factor(chain), chain.design
        for i in range(chain.target.size):
            set_scaled(1.0, chain.base_gram[i][: i + 1], matrix[i])
        for c in range(chain.n_moving):
            curve = chain.curves[c]
            spread, gram = curve.kernel.spread, curve.kernel.gram
            for i in range(chain.target.size):
                if not curve.kernel.projected:
                    prior.multiply(curve, design[i][curve.start :], spread[i])
                    for j in range(i + 1):
                        gram[i, j] = dot(spread[i], design[j][curve.start :])
                add_scaled(curve.amplitude**2, gram[i][: i + 1], matrix[i])
            curve.kernel.projected = 1
        chain.half_log_det = cholesky(matrix)
        chain.factored = 1
    return math.isfinite(chain.half_log_det)


@inner
def add_gain(chain: Chain, low: Floats, out: Floats) -> None:
    """Add G times `low` to `out`, using up `low`."""
    solve_lower(factor(chain), low)
    solve_upper(factor(chain), low)
    for c in range(chain.n_moving):
        curve = chain.curves[c]
        spread, part, variance = curve.kernel.spread, out[curve.start :], curve.amplitude**2
        for i in range(low.size):
            add_scaled(variance * low[i], spread[i], part)
    spread, part = chain.base_spread, out[chain.diagonal :]
    for i in range(low.size):
        add_scaled(low[i], spread[i], part)


@inner
def extend(chain: Chain, vector: Floats) -> None:
    """Fill in the entries that belong to the oblique walls."""
    for k in range(chain.normals.shape[0]):
        vector[chain.size + k] = dot(chain.normals[k], vector)


@inner
def multiply_prior(chain: Chain, vector: Floats, out: Floats) -> None:
    """Write P times `vector` to `out`."""
    for c in range(chain.n_moving):
        curve = chain.curves[c]
        part = out[curve.start : curve.stop]
        prior.multiply(curve, vector[curve.start :], part)
        set_scaled(curve.amplitude**2, part, part)
    for i in range(chain.diagonal, chain.size):
        out[i] = chain.variance[i] * vector[i]


@inner
def covary(chain: Chain, vector: Floats, out: Floats) -> None:
    """Write Σ times `vector` to `out`."""
    multiply_prior(chain, vector, out)
    for i in range(chain.low.size):
        chain.low[i] = -dot(chain.design[i], out)
    add_gain(chain, chain.low, out)
    extend(chain, out)


@inner
def draw_prior(chain: Chain, out: Floats, rng: np.random.Generator) -> None:
    """Write a draw from Normal(0, P) to `out`."""
    for c in range(chain.n_moving):
        curve = chain.curves[c]
        part = out[curve.start : curve.stop]
        prior.draw(curve, part, rng)
        set_scaled(curve.amplitude, part, part)
    for i in range(chain.diagonal, chain.size):
        out[i] = math.sqrt(chain.variance[i]) * rng.standard_normal()


@kernel
def draw_priors(chain: Chain, out: Floats, rng: np.random.Generator) -> None:
    """Fill each row of `out` with a draw from Normal(0, P)."""
    for row in range(out.shape[0]):
        draw_prior(chain, out[row], rng)


@kernel
def multiply_priors(chain: Chain, vectors: Floats, out: Floats) -> None:
    """Write P times each row of `vectors` to `out`."""
    for row in range(out.shape[0]):
        multiply_prior(chain, vectors[row], out[row])


@inner
def log_evidence(chain: Chain) -> float:
    """log Normal(z; 0, S), up to a constant."""
    set_scaled(1.0, chain.target, chain.low)
    solve_lower(factor(chain), chain.low)
    return -0.5 * dot(chain.low, chain.low) - chain.half_log_det
