"""The paper's update of θ, which holds the coefficients."""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.prior.correlation import quadratic_form
from pymc_shape.sampler.mcmc.log_density import log_rest
from pymc_shape.sampler.mcmc.state import State, copy_state, log_posterior, read_theta
from pymc_shape.sampler.mcmc.target import Layout, Target
from pymc_shape.sampler.mcmc.walk import propose, settle


@jitable
def _rescale(state: State, proposal: State, layout: Layout, slopes: Floats) -> bool:
    """Shift the amplitudes so that a new kernel keeps ξᵀP⁻¹ξ. True if L depends on any of them.

    The reverse step undoes this shift of θ, so it needs no Jacobian. It serves many knots with a
    learned length scale, where the coefficients fix a blend of the two.
    """
    in_rest = False
    for k in range(layout.theta.size):
        before = after = slope = 0.0
        for c in range(layout.curves.size):
            if slopes[k, c]:
                coefficients, slope = state.x[layout.curves[c].offset :], slopes[k, c]
                before += quadratic_form(state.covariance.correlations, c, coefficients)
                after += quadratic_form(proposal.covariance.correlations, c, coefficients)
        if before != after:
            proposal.x[layout.theta[k].entry] += 0.5 * np.log(after / before) / slope
            in_rest |= layout.theta[k].in_rest
    return in_rest


@jitable
def centred_walk(
    state: State,
    proposal: State,
    target: Target,
    k: int,
    step: float,
    slopes: Floats,
    rng: np.random.Generator,
) -> tuple[bool, float]:
    """Moves θ. `slopes` is `Tuning.amplitude_slopes`."""
    layout = target.layout
    before = log_posterior(state, layout)
    copy_state(state, proposal)
    if not propose(proposal, target, k, step, rng):
        return False, 0.0
    in_rest = layout.theta[k].in_rest
    if layout.theta[k].in_kernel:
        in_rest |= _rescale(state, proposal, layout, slopes)
        if not read_theta(proposal, target.density, layout):
            return False, 0.0
    if in_rest:
        proposal.log_rest = log_rest(target.density, proposal.x)
    return settle(state, proposal, log_posterior(proposal, layout) - before, rng)
