"""Normal(m, Σ), the prior times the stand-in: m = Gz and Σ = P - GHP, with G = PHᵀS⁻¹."""

import math

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.linalg.jit import inner, kernel, viewing
from pymc_shape.linalg.roots import factorise, solve, whiten
from pymc_shape.linalg.vectors import add_rows, add_scaled, dot, set_scaled
from pymc_shape.moves import prior
from pymc_shape.moves.state import Chain


@viewing
def root(chain: Chain) -> Floats:
    """The square roots of S and its inverse."""
    rank = chain.target.size
    return chain.roots[chain.live * rank : (chain.live + 1) * rank]


@inner
def refactor(chain: Chain) -> bool:
    """Bring those up to date with θ and the gates. False if rounding has made S indefinite."""
    if not chain.factored:
        matrix, design, rank = root(chain), chain.design, chain.target.size
        for i in range(rank):
            set_scaled(1.0, chain.base_gram[i], matrix[i][rank:])
            matrix[i, rank + i] += chain.noise**2
        for c in range(chain.n_moving):
            curve = chain.curves[c]
            spread, gram = curve.kernel.spread, curve.kernel.gram
            for i in range(0 if curve.kernel.projected else rank):
                prior.multiply(curve, design[i][curve.start :], spread[i])
            for i in range(rank):
                for j in range(rank if curve.kernel.projected else i, rank):
                    gram[i, j] = dot(spread[i], design[j][curve.start :])
                add_scaled(curve.amplitude**2, gram[i], matrix[i][rank:])
            curve.kernel.projected = 1
        chain.half_log_det = factorise(matrix)
        chain.factored = 1
    return math.isfinite(chain.half_log_det)


@inner
def add_gain(chain: Chain, low: Floats, out: Floats) -> None:
    """Add G times `low` to `out`, and multiply `low` by S⁻¹."""
    solve(root(chain), low, chain.white)
    for c in range(chain.n_moving):
        curve = chain.curves[c]
        part = out[curve.start : curve.stop]
        add_rows(curve.amplitude**2, low, curve.kernel.spread[0], part.size, part)
    part = out[chain.diagonal : chain.size]
    add_rows(1.0, low, chain.base_spread[0], part.size, part)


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
    """The log of the stand-in's mean under Normal(0, P)."""
    square = whiten(root(chain), chain.target, chain.white)
    return chain.target.size * math.log(chain.noise) - 0.5 * square - chain.half_log_det
