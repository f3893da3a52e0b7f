"""A point of the chain, with what has been computed there.

A transition builds its candidate in a second `State`, the proposal, and copies it if accepted.
"""

from copy import deepcopy

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.linalg.jit import jitable
from pymc_shape.linalg.struct import Struct
from pymc_shape.linalg.vectors import copy
from pymc_shape.mcmc.constraints import log_indicator
from pymc_shape.mcmc.log_density import LogDensity, call, log_likelihood
from pymc_shape.mcmc.target import Layout, Target, gather, scatter
from pymc_shape.prior.correlation import copy_correlations, log_density, set_kernel
from pymc_shape.prior.covariance import Covariance
from pymc_shape.prior.matern import is_valid_kernel


class State(Struct):
    x: Floats
    q: Floats
    covariance: Covariance  # P at this θ.
    hyper_output: Floats  # Of the model's hyperparameter function.
    log_likelihood: float  # L
    log_prior: float  # Of θ.
    noise: float  # The scale of the model's noise, if it has just one.


def make_state(size: int, covariance: Covariance, n_hyper_outputs: int) -> State:
    """Room for a state with `size` entries in x. It has its own copy of `covariance`."""
    q, output = np.zeros(covariance.variances.size), np.zeros(n_hyper_outputs)
    return State(np.zeros(size), q, deepcopy(covariance), output, 0.0, 0.0, 1.0)


@jitable
def read_theta(state: State, density: LogDensity, layout: Layout) -> bool:
    """Follow a change of θ in `state.x`, except for L. False if θ has no density."""
    out, covariance = state.hyper_output, state.covariance
    state.log_prior = call(density.hyper_function, state.x, density.data, out)
    state.noise = out[-1]
    if state.log_prior == -np.inf:
        return False
    for c in range(layout.curves.size):
        slot = layout.curves[c].slot
        amplitude, smoothness, lengthscale = out[slot], out[slot + 1], out[slot + 2]
        if not (is_valid_kernel(smoothness, lengthscale) and 1e-140 < amplitude < 1e140):
            return False
        covariance.amplitudes[c] = amplitude
        set_kernel(covariance.correlations, c, smoothness, lengthscale)
    return True


@jitable
def start_at(state: State, target: Target, x: Floats) -> bool:
    """Put the state at `x`. False if the target has no density there."""
    copy(x, state.x)
    gather(target.layout, x, state.q)
    state.log_likelihood = log_likelihood(target.density, x)
    inside = state.log_likelihood + log_indicator(target.constraints, state.q) > -np.inf
    return read_theta(state, target.density, target.layout) and inside


@jitable
def move_to(state: State, layout: Layout, q: Floats, value: float) -> None:
    """Change q alone, to a point where L is `value`."""
    copy(q[: state.q.size], state.q)
    scatter(layout, q, state.x)
    state.log_likelihood = value


@jitable
def copy_state(source: State, target: State) -> None:
    copy(source.x, target.x)
    copy(source.q, target.q)
    copy(source.covariance.amplitudes, target.covariance.amplitudes)
    copy_correlations(source.covariance.correlations, target.covariance.correlations)
    target.log_likelihood = source.log_likelihood
    target.log_prior, target.noise = source.log_prior, source.noise


@jitable
def log_priors(state: State, layout: Layout, first: int) -> float:
    """The log prior of θ, and of the coefficients of the curves from `first` on."""
    total, covariance = state.log_prior, state.covariance
    for c in range(first, layout.curves.size):
        coefficients = state.x[layout.curves[c].offset :]
        total += log_density(covariance.correlations, c, coefficients, covariance.amplitudes[c])
    return total
