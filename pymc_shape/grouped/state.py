"""A point of the chain for a curve with groups, with what has been computed there."""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.grouped.prior import GroupPrior, copy_prior, log_prior, measure, set_kernel
from pymc_shape.grouped.target import GroupTarget, likelihood_at
from pymc_shape.linalg.jit import jitable
from pymc_shape.linalg.struct import Struct
from pymc_shape.linalg.vectors import copy
from pymc_shape.mcmc.log_density import call
from pymc_shape.prior.matern import is_valid_kernel


class GroupState(Struct):
    x: Floats
    q: Floats
    prior: GroupPrior  # At this θ.
    squares: Floats  # From `prior.measure`.
    log_likelihood: float  # L
    theta_log_prior: float


def make_state(x_size: int, prior: GroupPrior) -> GroupState:
    rows, size = prior.amplitudes.size, prior.work.size
    return GroupState(np.zeros(x_size), np.zeros(rows * size), prior, np.zeros((rows, 2)), 0.0, 0.0)


@jitable
def read_theta(state: GroupState, target: GroupTarget) -> bool:
    """Follow a change of θ in `state.x`, but not in L or the squares. False if it is invalid."""
    density, amplitudes = target.density, state.prior.amplitudes
    out = density.work[target.layout.slot :]
    out[0] = np.nan
    call(density.hyper_function, state.x, density.data, density.work)
    state.theta_log_prior = out[0]
    valid = np.isfinite(out[0]) and is_valid_kernel(out[1], out[2])
    for row in range(amplitudes.size):
        amplitudes[row] = out[3 + row]
        valid &= 1e-140 < amplitudes[row] < 1e140
    return valid and set_kernel(state.prior, out[1], out[2])


@jitable
def start_at(state: GroupState, target: GroupTarget, x: Floats) -> bool:
    """Put the state at `x`. False if the target has no density there, walls apart."""
    copy(x, state.x)
    for i in range(state.q.size):
        state.q[i] = x[target.layout.entries[i]]
    state.log_likelihood = likelihood_at(target, state.q, x)
    valid = read_theta(state, target) and state.log_likelihood > -np.inf
    measure(state.prior, state.q, state.squares)
    return valid


@jitable
def copy_state(source: GroupState, destination: GroupState) -> None:
    copy(source.x, destination.x)
    copy(source.q, destination.q)
    copy_prior(source.prior, destination.prior)
    copy(source.squares.ravel(), destination.squares.ravel())
    destination.log_likelihood = source.log_likelihood
    destination.theta_log_prior = source.theta_log_prior


@jitable
def log_posterior(state: GroupState) -> float:
    """Inside the walls, up to a constant."""
    return state.log_likelihood + state.theta_log_prior + log_prior(state.prior, state.squares)
