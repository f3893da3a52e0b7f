"""What the Metropolis walks on θ share. Each moves one entry, `k`, by a signed `step`.

The sweep keeps a walk's sign until it is rejected. That is Gustafson's (1998) guided walk, which
leaves the target unchanged and doubles back less than a random walk does.
"""

import numpy as np

from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.sampler.mcmc.metropolis import decide
from pymc_shape.sampler.mcmc.state import State, copy_state, read_theta
from pymc_shape.sampler.mcmc.target import Target

CENTRED, NONCENTRED, SCALE_ALL, SCALE_NEGATIVE = WALKS = range(4)


@jitable
def step_length(rng: np.random.Generator) -> float:
    """About 1, but now and then far more, as the best length differs widely across a posterior."""
    return (0.2 + 1.6 * rng.random()) * (5.0 if rng.random() < 0.15 else 1.0)


@jitable
def propose(proposal: State, target: Target, k: int, step: float, rng: np.random.Generator) -> bool:
    """Move the proposal's θ. False if it has no density there."""
    proposal.x[target.layout.theta[k].entry] += step * step_length(rng)
    return read_theta(proposal, target.density, target.layout)


@jitable
def settle(
    state: State, proposal: State, log_ratio: float, rng: np.random.Generator
) -> tuple[bool, float]:
    """Accept or reject the proposal. Returns which, and the probability of acceptance."""
    accepted, probability = decide(log_ratio, rng)
    if accepted:
        copy_state(proposal, state)
    return accepted, probability
