"""What a trajectory needs to know of q."""

from typing import NamedTuple

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.vectors import copy
from pymc_shape.sampler.mcmc import gaussian as normal
from pymc_shape.sampler.mcmc.constraints import contains
from pymc_shape.sampler.mcmc.gaussian import Gaussian
from pymc_shape.sampler.mcmc.path import Path, prepare, rewind, travel
from pymc_shape.sampler.mcmc.state import State
from pymc_shape.sampler.mcmc.target import Target, gradient_at


class Dynamics(NamedTuple):
    target: Target
    gaussian: Gaussian
    path: Path
    state: State  # Only its θ is read.


@jitable
def prepare_flow(dynamics: Dynamics, q: Floats, resuming: bool) -> bool:
    """Get ready to `flow` from q: the start of a trajectory, or one of its ends. False if not."""
    target, gaussian, path, state = dynamics
    if resuming and not target.constraints.has_rectified:  # Both ends are under one Gaussian.
        return True
    return prepare(path, gaussian, target.constraints, state.covariance, state.noise, q)


@jitable
def draw_velocity(dynamics: Dynamics, out: Floats, rng: np.random.Generator) -> float:
    """Write a draw v from Normal(0, Σ) to `out`, and return vᵀΣ⁻¹v."""
    normal.draw(dynamics.gaussian, dynamics.state.covariance, out, rng)
    return normal.quadratic_form(dynamics.gaussian, dynamics.state.covariance, out)


@jitable
def find_force(
    dynamics: Dynamics, q: Floats, x: Floats, gradient: Floats, force: Floats
) -> tuple[float, float]:
    """Write q into x, R's gradient over q and ũ, and Σ times q's part of it. Returns L and R."""
    gaussian, value = dynamics.gaussian, gradient_at(dynamics.target, q, x, gradient)
    normal.to_residual_gradient(gaussian, q, gradient[: q.size])
    normal.multiply(gaussian, dynamics.state.covariance, gradient[: q.size], force[: q.size])
    return value, normal.residual(gaussian, q, value)


@jitable
def flow(dynamics: Dynamics, q: Floats, velocity: Floats, time: float) -> tuple[int, bool]:
    """Move both along the Gaussian's path. Returns the reflections, and False if abandoned."""
    target, gaussian, path, state = dynamics
    constraints, allowance = target.constraints, path.max_reflections
    copy(velocity, path.first_velocity)
    rewind(path, constraints.normals, q, 1.0)
    reflections, completed = travel(path, gaussian, constraints, state.covariance, time, allowance)
    copy(path.position[: q.size], q)
    copy(path.velocity[: q.size], velocity)
    return reflections, completed and contains(constraints, q)  # The second is for rounding.
