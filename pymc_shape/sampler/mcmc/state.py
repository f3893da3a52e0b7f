"""A point of the chain, with what has been computed there.

A transition builds its candidate in a second `State`, the proposal, and copies it if accepted.
"""

from copy import deepcopy

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.struct import Struct
from pymc_shape.numerics.linalg.vectors import copy
from pymc_shape.numerics.prior.correlation import copy_correlations, log_prior, set_kernel
from pymc_shape.numerics.prior.covariance import Covariance
from pymc_shape.numerics.prior.matern import is_valid_kernel
from pymc_shape.sampler.mcmc.constraints import log_indicator
from pymc_shape.sampler.mcmc.log_density import LogDensity, call, log_rest
from pymc_shape.sampler.mcmc.target import Layout, Target, gather, scatter


class State(Struct):
    x: Floats
    q: Floats
    covariance: Covariance  # P at this θ.
    hyper_output: Floats  # Of the model's hyperparameter function.
    log_rest: float  # L
    theta_log_prior: float
    noise: float  # The scale of the model's noise, if it has just one.


def make_state(size: int, covariance: Covariance, n_hyper_outputs: int) -> State:
    """Room for a state with `size` entries in x. It has its own copy of `covariance`."""
    q, output = np.zeros(covariance.variances.size), np.zeros(n_hyper_outputs)
    return State(np.zeros(size), q, deepcopy(covariance), output, 0.0, 0.0, 1.0)


@jitable
def read_theta(state: State, density: LogDensity, layout: Layout) -> bool:
    """Follow a change of θ in `state.x`, except for L. False if θ has no density."""
    out, covariance = state.hyper_output, state.covariance
    state.theta_log_prior = call(density.hyper_function, state.x, density.data, out)
    state.noise = out[-1]
    if state.theta_log_prior == -np.inf:
        return False
    for c in range(layout.curves.size):
        slot = layout.curves[c].slot
        kernel = out[slot + 1 : slot + 1 + covariance.correlations.curves[c].kernel_size]
        if not (is_valid_kernel(kernel) and 1e-140 < out[slot] < 1e140):
            return False
        covariance.amplitudes[c] = out[slot]
        set_kernel(covariance.correlations, c, kernel)
    return True


@jitable
def start_at(state: State, target: Target, x: Floats) -> bool:
    """Put the state at `x`. False if the target has no density there."""
    copy(x, state.x)
    gather(target.layout, x, state.q)
    state.log_rest = log_rest(target.density, x)
    inside = state.log_rest + log_indicator(target.constraints, state.q) > -np.inf
    return read_theta(state, target.density, target.layout) and inside


@jitable
def move_to(state: State, layout: Layout, q: Floats, value: float) -> None:
    """Change q, with u following, to a point where L is `value`."""
    copy(q[: state.q.size], state.q)
    scatter(layout, q, state.x)
    state.log_rest = value


@jitable
def copy_state(source: State, destination: State) -> None:
    copy(source.x, destination.x)
    copy(source.q, destination.q)
    copy(source.covariance.amplitudes, destination.covariance.amplitudes)
    copy_correlations(source.covariance.correlations, destination.covariance.correlations)
    destination.log_rest, destination.noise = source.log_rest, source.noise
    destination.theta_log_prior = source.theta_log_prior


@jitable
def curve_log_prior(state: State, layout: Layout, c: int) -> float:
    """Of the part of one curve's coefficients whose prior depends on θ."""
    covariance, coefficients = state.covariance, state.x[layout.curves[c].offset :]
    return log_prior(covariance.correlations, c, coefficients, covariance.amplitudes[c])


@jitable
def log_posterior(state: State, layout: Layout) -> float:
    """The whole log target inside the walls, up to a constant. It trusts `state.log_rest`."""
    total = state.log_rest + state.theta_log_prior
    for c in range(layout.curves.size):
        total += curve_log_prior(state, layout, c)
    for i in range(state.covariance.starts[-1], layout.first_scalar):
        total -= 0.5 * state.q[i] ** 2 / state.covariance.variances[i]
    return total
