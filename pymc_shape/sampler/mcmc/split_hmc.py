"""Split Hamiltonian Monte Carlo (Shahbaba et al. 2014): the path, bent by the gradient of R."""

import numpy as np

from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.vectors import add_scaled, copy, dot
from pymc_shape.sampler.mcmc.constraints import contains, extend
from pymc_shape.sampler.mcmc.gaussian import (
    Gaussian,
    draw,
    multiply,
    residual,
    to_residual_gradient,
)
from pymc_shape.sampler.mcmc.metropolis import decide
from pymc_shape.sampler.mcmc.path import (
    Path,
    PathInfo,
    half_kick,
    prepare,
    quarter_period,
    rewind,
    travel,
)
from pymc_shape.sampler.mcmc.state import State, move_to
from pymc_shape.sampler.mcmc.target import Target, gradient_at

MAX_STEPS = 64


@jitable
def split_hmc(
    state: State,
    proposal: State,
    target: Target,
    gaussian: Gaussian,
    path: Path,
    reach: float,
    step_size: float,
    rng: np.random.Generator,
) -> PathInfo:
    """Moves q. The model must have a gradient, and u must be empty."""
    constraints, covariance, layout = target.constraints, state.covariance, target.layout
    if not prepare(path, gaussian, constraints, covariance, state.noise, state.q):
        return PathInfo(False, 0.0, 0, False)
    draw(gaussian, covariance, path.first_velocity, rng)
    rewind(path, constraints.normals, state.q, 1.0)
    copy(state.x, proposal.x)

    time = quarter_period(reach, rng)
    steps = max(1, min(MAX_STEPS, int(time / step_size + rng.random())))
    step = min(time / steps, 1.2 * step_size) if steps == MAX_STEPS else time / steps
    log_ratio = -residual(gaussian, state.q, state.log_rest)
    gradient, force = np.empty(state.q.size), np.empty(path.velocity.size)
    reflections, value = 0, 0.0
    for k in range(steps + 1):
        value = gradient_at(target, path.position, proposal.x, gradient)
        to_residual_gradient(gaussian, path.position, gradient)

        # Kick the velocity along Σ∇R, and charge the kinetic energy that this adds.
        kick = half_kick(step) * (2.0 if 0 < k < steps else 1.0)
        multiply(gaussian, covariance, gradient, force)
        extend(constraints.normals, force)
        log_ratio -= kick * (dot(gradient, path.velocity) + 0.5 * kick * dot(gradient, force))
        add_scaled(kick, force, path.velocity)
        if not np.isfinite(log_ratio + value):
            return PathInfo(False, 0.0, reflections, False)

        if k < steps:
            allowance = path.max_reflections - reflections
            more, completed = travel(path, gaussian, constraints, covariance, step, allowance)
            reflections += more
            if not completed:
                return PathInfo(False, 0.0, reflections, True)

    log_ratio += residual(gaussian, path.position, value)
    inside = contains(constraints, path.position)  # A wall may have been crossed through rounding.
    accepted, probability = decide(log_ratio if inside else -np.inf, rng)
    if accepted:
        move_to(state, layout, path.position, value)
    return PathInfo(accepted, probability, reflections, False)
