"""A quarter of the path's period, accepted on the change in R.

If the approximation is good, this is a nearly independent draw for one evaluation of the model.
"""

import numpy as np

from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.vectors import copy
from pymc_shape.sampler.mcmc.gaussian import Gaussian, draw, residual
from pymc_shape.sampler.mcmc.metropolis import decide
from pymc_shape.sampler.mcmc.path import Path, PathInfo, prepare, quarter_period, rewind, travel
from pymc_shape.sampler.mcmc.state import State, move_to
from pymc_shape.sampler.mcmc.target import Target, evaluate


@jitable
def exact_hmc(
    state: State,
    proposal: State,
    target: Target,
    gaussian: Gaussian,
    path: Path,
    reach: float,
    rng: np.random.Generator,
) -> PathInfo:
    """Moves q."""
    constraints, covariance = target.constraints, state.covariance
    if not prepare(path, gaussian, constraints, covariance, state.noise, state.q):
        return PathInfo(False, 0.0, 0, False)
    draw(gaussian, covariance, path.first_velocity, rng)
    rewind(path, constraints.normals, state.q, 1.0)
    before = residual(gaussian, state.q, state.log_rest)

    time, allowance = quarter_period(reach, rng), path.max_reflections
    reflections, completed = travel(path, gaussian, constraints, covariance, time, allowance)
    if not completed:
        return PathInfo(False, 0.0, reflections, True)

    copy(state.x, proposal.x)
    value = evaluate(target, path.position, proposal.x)
    accepted, probability = decide(residual(gaussian, path.position, value) - before, rng)
    if accepted:
        move_to(state, target.layout, path.position, value)
    return PathInfo(accepted, probability, reflections, False)
