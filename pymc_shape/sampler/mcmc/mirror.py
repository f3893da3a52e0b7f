"""A Metropolis move that reads a curve's coefficients from the other end.

A sigmoid of nearly straight data is either a little convex or a little concave, with its turn at
one end or the other. Paths seldom join the two, but each is the other's mirror image.
"""

import numpy as np

from pymc_shape.arrays import Ints
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.sampler.mcmc.metropolis import decide
from pymc_shape.sampler.mcmc.state import State, copy_state, move_to
from pymc_shape.sampler.mcmc.target import Target, evaluate


@jitable
def mirror(
    state: State, proposal: State, target: Target, order: Ints, rng: np.random.Generator
) -> None:
    """Moves q to q[order]. The `order` is its own inverse, and leaves the prior as it is."""
    copy_state(state, proposal)
    for i in range(order.size):
        proposal.q[i] = state.q[order[i]]
    value = evaluate(target, proposal.q, proposal.x)
    if decide(value - state.log_rest, rng)[0]:
        move_to(state, target.layout, proposal.q, value)
