"""Algorithm 1 of Ray, Pati and Bhattacharya, which `ellipse="prior"` asks for.

The ellipse is the prior's own, and the walls count as part of the likelihood.
"""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.vectors import copy
from pymc_shape.numerics.prior.covariance import draw
from pymc_shape.sampler.mcmc.constraints import log_indicator
from pymc_shape.sampler.mcmc.log_density import log_rest
from pymc_shape.sampler.mcmc.state import State, move_to
from pymc_shape.sampler.mcmc.target import Target, scatter


@jitable
def _slice(
    state: State,
    proposal: State,
    target: Target,
    prior_draw: Floats,
    part: range,
    rng: np.random.Generator,
) -> bool:
    """Murray, Adams and MacKay's update of `part` of q, on the ellipse through `prior_draw`."""
    copy(state.x, proposal.x)
    copy(state.q, proposal.q)
    level = state.log_rest + log_indicator(target.constraints, state.q)
    level -= rng.standard_exponential()
    angle = 2.0 * np.pi * rng.random()
    lowest, highest = angle - 2.0 * np.pi, angle
    for _ in range(100):
        cosine, sine = np.cos(angle), np.sin(angle)
        for i in part:
            proposal.q[i] = cosine * state.q[i] + sine * prior_draw[i]
        walls = log_indicator(target.constraints, proposal.q)
        if walls > -np.inf:
            scatter(target.layout, proposal.q, proposal.x)
            value = log_rest(target.density, proposal.x)
            if value + walls > level:
                move_to(state, target.layout, proposal.q, value)
                return True
        lowest, highest = (angle, highest) if angle < 0.0 else (lowest, angle)
        angle = lowest + (highest - lowest) * rng.random()
    return False


@jitable
def algorithm_1(state: State, proposal: State, target: Target, rng: np.random.Generator) -> bool:
    """Moves the coefficients."""
    covariance, prior_draw, moved = state.covariance, np.empty(state.q.size), True
    # First step: ν_e from Normal(0, τ²K), by circulant embedding.
    draw(covariance, prior_draw, rng)
    for c in range(covariance.starts.size - 1):
        # Second step: ξ from its ellipse through ν_e.
        first = covariance.starts[c]
        last = first + covariance.correlations.curves[c].n_knots
        moved &= _slice(state, proposal, target, prior_draw, range(first, last), rng)
        # The paper updates s apart: its wide prior would leave only tiny angles.
        for i in range(last, covariance.starts[c + 1]):
            _slice(state, proposal, target, prior_draw, range(i, i + 1), rng)
    for i in range(covariance.starts[-1], target.layout.first_scalar):
        _slice(state, proposal, target, prior_draw, range(i, i + 1), rng)
    return moved
