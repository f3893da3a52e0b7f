"""With plateaus: a walk on θ that scales knots along with their amplitude.

It serves data from a constant, where most knots are below 0.
"""

import numpy as np

from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.sampler.mcmc.state import State, copy_state, log_posterior
from pymc_shape.sampler.mcmc.target import Target, evaluate, scatter
from pymc_shape.sampler.mcmc.walk import propose, settle


@jitable
def scaling_walk(
    state: State,
    proposal: State,
    target: Target,
    k: int,
    step: float,
    all_knots: bool,
    rng: np.random.Generator,
) -> tuple[bool, float]:
    """Moves θ, by an entry that is in no kernel, and all knots or just the negative ones."""
    layout, rectified, starts = target.layout, target.constraints.rectified, state.covariance.starts
    log_ratio = -log_posterior(state, layout)
    copy_state(state, proposal)
    if not propose(proposal, target, k, step, rng):
        return False, 0.0
    for c in range(starts.size - 1):
        ratio = proposal.covariance.amplitudes[c] / state.covariance.amplitudes[c]
        last_knot, scaled = starts[c] + state.covariance.correlations.curves[c].n_knots, 0
        for i in range(starts[c], starts[c + 1]):
            if rectified[i] and (state.q[i] < 0.0 or (all_knots and i < last_knot)):
                proposal.q[i] *= ratio
                scaled += 1
        log_ratio += scaled * np.log(ratio)
    scatter(layout, proposal.q, proposal.x)
    if all_knots or layout.theta[k].in_rest:
        proposal.log_rest = evaluate(target, proposal.q, proposal.x)
    return settle(state, proposal, log_ratio + log_posterior(proposal, layout), rng)
