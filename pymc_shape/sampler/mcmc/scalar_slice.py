"""Univariate slice sampling (Neal 2003), which finds a scalar's scale and crosses between modes."""

import numpy as np

from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.vectors import copy
from pymc_shape.sampler.mcmc.log_density import log_rest
from pymc_shape.sampler.mcmc.state import State, read_theta
from pymc_shape.sampler.mcmc.target import Target, gather

MOST_MISSES = 100


@jitable
def scalar_slice(
    state: State,
    proposal: State,
    target: Target,
    entry: int,
    width: float,
    rng: np.random.Generator,
) -> int:
    """Moves one entry of x, which has no walls. Returns how often the bracket had to shrink."""
    copy(state.x, proposal.x)
    level = state.log_rest - rng.standard_exponential()
    right = width * rng.random()
    left = right - width
    for misses in range(MOST_MISSES):
        offset = left + (right - left) * rng.random()
        proposal.x[entry] = state.x[entry] + offset
        value = log_rest(target.density, proposal.x)
        if value > level:
            state.x[entry], state.log_rest = proposal.x[entry], value
            gather(target.layout, state.x, state.q)
            read_theta(state, target.density, target.layout)  # For the noise.
            return misses
        left, right = (offset, right) if offset < 0.0 else (left, offset)
    return MOST_MISSES
