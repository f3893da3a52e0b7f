"""The centred and non-centred walks on θ, as in `mcmc`, for a curve with groups."""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.grouped import gaussian as normal
from pymc_shape.grouped import prior as priors
from pymc_shape.grouped.gaussian import GroupGaussian, condition, misfit
from pymc_shape.grouped.prior import GroupPrior, add_shared, is_pooled, measure, row_of
from pymc_shape.grouped.state import GroupState, copy_state, log_posterior, read_theta
from pymc_shape.grouped.target import GroupTarget, evaluate, likelihood_at
from pymc_shape.linalg.jit import jitable
from pymc_shape.linalg.vectors import add_scaled, copy, dot
from pymc_shape.mcmc.metropolis import decide


@jitable
def _rescale(state: GroupState, proposal: GroupState, target: GroupTarget, slopes: Floats) -> None:
    """Shift the amplitudes so that a new kernel keeps the rows' quadratic forms."""
    for k in range(target.layout.theta.size):
        before = after = slope = 0.0
        for row in range(slopes.shape[1]):
            if slopes[k, row]:
                before, after = before + state.squares[row, 0], after + proposal.squares[row, 0]
                slope = slopes[k, row]
        if before != after:
            proposal.x[target.layout.theta[k].entry] += 0.5 * np.log(after / before) / slope


@jitable
def centred_walk(
    state: GroupState,
    proposal: GroupState,
    target: GroupTarget,
    k: int,
    step: float,
    slopes: Floats,
    rng: np.random.Generator,
) -> tuple[bool, float]:
    """Moves θ, by `step` in entry `k`. `slopes` is `GroupTuning.amplitude_slopes`."""
    entry = target.layout.theta[k]
    copy_state(state, proposal)
    proposal.x[entry.entry] += step
    if not read_theta(proposal, target):
        return False, 0.0
    if entry.in_kernel:
        measure(proposal.prior, proposal.q, proposal.squares)
        _rescale(state, proposal, target, slopes)
        if not read_theta(proposal, target):
            return False, 0.0
    if entry.in_kernel or entry.in_likelihood:
        proposal.log_likelihood = likelihood_at(target, proposal.q, proposal.x)
    accepted, probability = decide(log_posterior(proposal) - log_posterior(state), rng)
    if accepted:
        copy_state(proposal, state)
    return accepted, probability


@jitable
def _carry(
    q: Floats,
    out: Floats,
    old: GroupPrior,
    new: GroupPrior,
    before: GroupGaussian,
    after: GroupGaussian,
    rng: np.random.Generator,
) -> None:
    """Map a draw of one Gaussian to one of the other, by way of `mcmc.noncentred_walk`'s p."""
    last, simulated, data = old.n_groups, before.weights[0], after.weights[0]
    if is_pooled(old):
        shared, white = row_of(new, out, last), before.work[0]
        copy(row_of(old, q, last), shared)
        add_shared(old, -1.0, before.mean, shared)
        normal.whiten_shared(before, shared, white)
        normal.colour_shared(after, white, shared)
        add_shared(new, 1.0, after.mean, shared)
    for g in range(last):
        p, design, z = row_of(new, out, g), before.design[g], before.observations[g]
        normal.fill_normal(simulated, rng)
        priors.multiply_lower(before.factors[g], simulated)
        copy(row_of(old, q, g), p)
        for i in range(z.size):  # With this, `update` adds the gain times y - (z - Hμ).
            shift = dot(design[i], row_of(old, q, last)) if is_pooled(old) else 0.0
            data[i] = simulated[i] - z[i] + shift + dot(design[i], p)
        normal.update(before, g, data, p)
        add_shared(old, -1.0, q, p)
        for i in range(z.size):
            data[i] = dot(design[i], p) - simulated[i]
        add_scaled(1.0, z, data)
        if priors.same_kernel(old, new):
            priors.scale(new, new.amplitudes[g] / old.amplitudes[g], p)
        else:
            priors.whiten(old, g, p)
            priors.colour(new, g, p)
        add_shared(new, 1.0, out, p)
        normal.update(after, g, data, p)


@jitable
def _log_target(state: GroupState, gaussian: GroupGaussian, held: Floats) -> float:
    """The log posterior, less the Gaussian's log density at `held`, up to a constant."""
    prior, squares = state.prior, np.empty(state.squares.shape)
    measure(prior, held, squares)
    gap = priors.quadratic_form(prior, squares) - priors.quadratic_form(prior, state.squares)
    total = state.log_likelihood + state.theta_log_prior - prior.n_groups * prior.log_orthant
    return total + 0.5 * gap + misfit(gaussian, held, 1.0, held[:0]) + gaussian.log_evidence


@jitable
def noncentred_walk(
    state: GroupState,
    proposal: GroupState,
    target: GroupTarget,
    gaussian: GroupGaussian,
    spare: GroupGaussian,
    direction: Floats,
    drift: Floats,
    step: float,
    rng: np.random.Generator,
) -> tuple[bool, float]:
    """Moves θ, by `step` times `direction`, and q. `spare` has the same pseudo-observations.

    With none, an amplitude just scales its rows, which cannot take them across a wall at 0. q also
    moves by `step` times `drift`, for what the Gaussian misses: with plateaus, wider groups must
    sink to keep their rise.
    """
    copy_state(state, proposal)
    for k in range(direction.size):
        proposal.x[target.layout.theta[k].entry] += step * direction[k]
    old, new = state.prior, proposal.prior
    if not (read_theta(proposal, target) and condition(gaussian, old) and condition(spare, new)):
        return False, 0.0
    # Half before and half after, so that the opposite step undoes this one.
    start, end = state.q.copy(), np.empty(state.q.size)
    add_scaled(0.5 * step, drift, start)
    _carry(start, end, old, new, gaussian, spare, rng)
    copy(end, proposal.q)
    add_scaled(0.5 * step, drift, proposal.q)
    proposal.log_likelihood = evaluate(target, proposal.q, proposal.x)
    if proposal.log_likelihood == -np.inf:
        return False, 0.0
    measure(new, proposal.q, proposal.squares)
    log_ratio = _log_target(proposal, spare, end) - _log_target(state, gaussian, start)
    accepted, probability = decide(log_ratio, rng)
    if accepted:
        copy_state(proposal, state)
        normal.copy_gaussian(spare, gaussian)
    return accepted, probability
