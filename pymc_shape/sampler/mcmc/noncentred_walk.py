"""A walk on θ in which q follows, in the directions that the data leave free.

Given simulated data y ~ Normal(0, S), p = q + G(y - z) is a draw from the prior, and y - Hp is
noise of sd σ. Both are held, in whitened form, while θ changes. Alternating this with the centred
walk is interweaving (Yu and Meng 2011).
"""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.vectors import dot, set_scaled
from pymc_shape.numerics.prior.correlation import colour, same_kernel, whiten
from pymc_shape.numerics.prior.covariance import Covariance
from pymc_shape.sampler.mcmc import signs
from pymc_shape.sampler.mcmc.gaussian import (
    Gaussian,
    add_gain,
    condition,
    log_evidence,
    observe,
    recall,
    remember,
    residual,
)
from pymc_shape.sampler.mcmc.state import State, copy_state, curve_log_prior
from pymc_shape.sampler.mcmc.target import Target, evaluate
from pymc_shape.sampler.mcmc.walk import propose, settle


@jitable
def _to_prior(gaussian: Gaussian, q: Floats, rng: np.random.Generator) -> Floats:
    """Turn `q` into p, and return (y - Hp)/σ."""
    rank = gaussian.design.shape[0]
    weights, noise = gaussian.work[1], np.empty(rank)
    for i in range(rank):
        weights[i] = rng.standard_normal()
    for i in range(rank):
        noise[i] = dot(weights[: i + 1], gaussian.factors[i][rank:])
    for i in range(rank):
        weights[i] = noise[i] - gaussian.approximation.observations[i]
    add_gain(gaussian, weights, q)
    observe(gaussian, q, weights)
    for i in range(rank):
        noise[i] = (noise[i] - weights[i]) / gaussian.sigma
    return noise


@jitable
def _from_prior(gaussian: Gaussian, p: Floats, noise: Floats) -> bool:
    """Turn `p` back into q, by pathwise conditioning. False if rounding puts Hq over σ astray.

    That happens once τ² swamps σ² in S. R would then reward the miss, as if L had lost as much.
    """
    observations, sigma = gaussian.approximation.observations, gaussian.sigma
    seen, weights = gaussian.work[0], gaussian.work[1]
    observe(gaussian, p, weights)
    for i in range(noise.size):
        weights[i] = observations[i] - weights[i] - sigma * noise[i]
    add_gain(gaussian, weights, p)
    observe(gaussian, p, seen)
    miss = 0.0
    for i in range(noise.size):
        miss += ((observations[i] - seen[i]) / sigma - noise[i] - sigma * weights[i]) ** 2
    return miss < 1.0


@jitable
def _recolour(old: Covariance, new: Covariance, p: Floats) -> None:
    """Carry `p` from one prior to another."""
    for c in range(old.starts.size - 1):
        part = p[old.starts[c] : old.starts[c + 1]]
        if not same_kernel(old.correlations, new.correlations, c):
            whiten(old.correlations, c, part)
            colour(new.correlations, c, part)
        set_scaled(new.amplitudes[c] / old.amplitudes[c], part, part)


@jitable
def _log_target(state: State, target: Target, gaussian: Gaussian) -> float:
    """The log density of θ given what the walk holds, up to a constant."""
    moving = state.covariance.starts.size - 1
    total = state.theta_log_prior + log_evidence(gaussian)
    for c in range(moving):
        total -= state.covariance.correlations.curves[c].log_orthant
    for c in range(moving, target.layout.curves.size):
        total += curve_log_prior(state, target.layout, c)
    if target.constraints.has_rectified:
        total += signs.log_chance(gaussian, target.constraints.rectified, state)
    return total + residual(gaussian, state.q, state.log_rest)


@jitable
def noncentred_walk(
    state: State,
    proposal: State,
    target: Target,
    gaussian: Gaussian,
    k: int,
    step: float,
    rng: np.random.Generator,
) -> tuple[bool, float]:
    """Moves θ and q. With plateaus, it holds the pattern from `signs.draw_signs`."""
    if not condition(gaussian, state.covariance, state.noise):
        return False, 0.0
    before = _log_target(state, target, gaussian)
    copy_state(state, proposal)
    noise = _to_prior(gaussian, proposal.q, rng)
    if not propose(proposal, target, k, step, rng):
        return False, 0.0
    memory = remember(gaussian)
    if not condition(gaussian, proposal.covariance, proposal.noise):
        return False, 0.0
    _recolour(state.covariance, proposal.covariance, proposal.q)
    outcome = False, 0.0
    if _from_prior(gaussian, proposal.q, noise):
        proposal.log_rest = evaluate(target, proposal.q, proposal.x)
        outcome = settle(state, proposal, _log_target(proposal, target, gaussian) - before, rng)
    if not outcome[0]:
        recall(gaussian, memory)
    return outcome
