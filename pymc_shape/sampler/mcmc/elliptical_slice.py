"""Elliptical slice sampling (Murray, Adams and MacKay 2010) along the reflected path.

It gets a chain out of tails that are heavier than the approximation's.
"""

import numpy as np

from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.vectors import copy
from pymc_shape.sampler.mcmc.gaussian import Gaussian, draw, residual
from pymc_shape.sampler.mcmc.path import Path, PathInfo, prepare, rewind, travel
from pymc_shape.sampler.mcmc.state import State, move_to
from pymc_shape.sampler.mcmc.target import Target, evaluate


@jitable
def elliptical_slice(
    state: State,
    proposal: State,
    target: Target,
    gaussian: Gaussian,
    path: Path,
    reach: float,
    rng: np.random.Generator,
) -> PathInfo:
    """Moves q."""
    constraints, covariance, noise = target.constraints, state.covariance, state.noise
    if not prepare(path, gaussian, constraints, covariance, noise, state.q):
        return PathInfo(False, 0.0, 0, False)
    draw(gaussian, covariance, path.first_velocity, rng)
    copy(state.x, proposal.x)

    level = residual(gaussian, state.q, state.log_rest) - rng.standard_exponential()
    latest = 2.0 * np.pi * reach * rng.random()
    earliest = latest - 2.0 * np.pi * reach
    # The cap counts the part of the path that holds every point tried, which is the same for the
    # reverse move. On each side, the first point tried is the furthest.
    limit, ahead, behind, total = 4 * path.max_reflections, 0, 0, 0
    for _ in range(100):
        time = earliest + (latest - earliest) * rng.random()
        rewind(path, constraints.normals, state.q, np.copysign(1.0, time))
        allowance = limit - (ahead if time < 0.0 else behind)
        used, completed = travel(path, gaussian, constraints, covariance, abs(time), allowance)
        total += used
        if not completed:
            return PathInfo(False, 0.0, total, True)
        value = evaluate(target, path.position, proposal.x)
        if residual(gaussian, path.position, value) > level:
            move_to(state, target.layout, path.position, value)
            return PathInfo(True, 1.0, total, False)
        if time < 0.0:
            earliest, behind = time, max(behind, used)
        else:
            latest, ahead = time, max(ahead, used)
        if constraints.has_rectified:  # The path may have ended under another Gaussian.
            prepare(path, gaussian, constraints, covariance, noise, state.q)
    return PathInfo(False, 0.0, total, False)
