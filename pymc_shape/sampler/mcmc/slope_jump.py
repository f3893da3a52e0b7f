"""A jump across zero of an extra coefficient s, for a curve with plateaus.

s is the slope at the flatter end of a monotone and convex curve, or the margin from a bound. The
data cannot see it while it is negative. There it roams a prior far wider than its posterior above
zero, so a path that has gone in seldom comes out. Without this move, data from a straight line do
not converge.
"""

import numpy as np

from pymc_shape.arrays import Bools
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.vectors import add_scaled, dot
from pymc_shape.numerics.prior.covariance import amplitude_at
from pymc_shape.numerics.prior.support import EXTRA_SCALE
from pymc_shape.sampler.mcmc import signs
from pymc_shape.sampler.mcmc.gaussian import Gaussian, column, condition, residual, set_visible
from pymc_shape.sampler.mcmc.metropolis import decide
from pymc_shape.sampler.mcmc.state import State, copy_state, move_to
from pymc_shape.sampler.mcmc.target import Target, evaluate


@jitable
def _correction(gaussian: Gaussian, rectified: Bools, state: State, s: int) -> float:
    """R, and the log probability of every sign but that of entry `s`."""
    own = -np.log1p(np.exp(-signs.log_odds_visible(gaussian, state, s)))
    of_signs = signs.log_chance(gaussian, rectified, state) - own
    return residual(gaussian, state.q, state.log_rest) + of_signs


@jitable
def slope_jump(
    state: State,
    proposal: State,
    target: Target,
    gaussian: Gaussian,
    s: int,
    rng: np.random.Generator,
) -> bool:
    """Draws entry `s` on the other side of zero, and shifts the rest of q to make up."""
    covariance, rectified, q = state.covariance, target.constraints.rectified, proposal.q
    prior_sd = EXTRA_SCALE * amplitude_at(covariance, s)
    signs.draw_signs(gaussian, rectified, state, rng)
    set_visible(gaussian, s, True)  # This Gaussian serves both sides, with 0 for a negative s.
    if not condition(gaussian, covariance, state.noise):
        return False
    direction, weights = np.empty(q.size), np.empty(gaussian.design.shape[0])
    column(gaussian, covariance, s, direction, weights)
    mean, variance = -dot(weights, gaussian.approximation.observations), direction[s]
    if not variance > 0.0:
        return False
    # The Gaussian's density over the proposal's is constant on each side. This is their log ratio.
    log_ratio = 0.5 * mean * mean / variance + np.log(2.0 * np.sqrt(variance) / prior_sd)
    if state.q[s] > 0.0:
        slope, log_ratio = -prior_sd * abs(rng.standard_normal()), -log_ratio
    else:
        slope = mean + np.sqrt(variance) * rng.standard_normal()
        if not slope > 0.0:
            return False

    copy_state(state, proposal)
    q[s] = max(q[s], 0.0)
    log_ratio -= _correction(gaussian, rectified, proposal, s)
    add_scaled((max(slope, 0.0) - q[s]) / variance, direction, q)
    q[s] = max(slope, 0.0)
    proposal.log_rest = evaluate(target, q, proposal.x)
    accepted = decide(log_ratio + _correction(gaussian, rectified, proposal, s), rng)[0]
    if accepted:
        q[s] = slope
        move_to(state, target.layout, q, proposal.log_rest)
    return accepted
