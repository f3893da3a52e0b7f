"""What a trajectory needs to know of q: four functions, and their forms for a block of curves.

`grouped/dynamics.py` has their forms for a curve with groups.
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.linalg.jit import by_type
from pymc_shape.linalg.vectors import copy
from pymc_shape.mcmc import gaussian as normal
from pymc_shape.mcmc.constraints import contains
from pymc_shape.mcmc.gaussian import Gaussian
from pymc_shape.mcmc.path import Path, prepare, rewind, travel
from pymc_shape.mcmc.state import State
from pymc_shape.mcmc.target import Target, gradient_at


@by_type
def prepare_flow(dynamics: Any, q: Floats, resuming: bool) -> bool:
    """Get ready to `flow` from q: the start of a trajectory, or one of its ends. False if not."""
    raise NotImplementedError


@by_type
def draw_velocity(dynamics: Any, out: Floats, rng: np.random.Generator) -> float:
    """Write a draw v from Normal(0, Σ) to `out`, and return vᵀΣ⁻¹v."""
    raise NotImplementedError


@by_type
def find_force(
    dynamics: Any, q: Floats, x: Floats, gradient: Floats, force: Floats
) -> tuple[float, float]:
    """Write q into x, R's gradient over q and ũ, and Σ times q's part of it. Returns L and R."""
    raise NotImplementedError


@by_type
def flow(dynamics: Any, q: Floats, velocity: Floats, time: float) -> tuple[int, bool]:
    """Move both along the Gaussian's path. Returns the reflections, and False if abandoned."""
    raise NotImplementedError


class BlockDynamics(NamedTuple):
    target: Target
    gaussian: Gaussian
    path: Path
    state: State  # Only its θ is read.


@prepare_flow.register(BlockDynamics)
def _prepare_flow(dynamics: BlockDynamics, q: Floats, resuming: bool) -> bool:
    target, gaussian, path, state = dynamics
    if resuming and not target.constraints.has_rectified:  # Both ends are under one Gaussian.
        return True
    return prepare(path, gaussian, target.constraints, state.covariance, state.noise, q)


@draw_velocity.register(BlockDynamics)
def _draw_velocity(dynamics: BlockDynamics, out: Floats, rng: np.random.Generator) -> float:
    normal.draw(dynamics.gaussian, dynamics.state.covariance, out, rng)
    return normal.quadratic_form(dynamics.gaussian, dynamics.state.covariance, out)


@find_force.register(BlockDynamics)
def _find_force(
    dynamics: BlockDynamics, q: Floats, x: Floats, gradient: Floats, force: Floats
) -> tuple[float, float]:
    gaussian, value = dynamics.gaussian, gradient_at(dynamics.target, q, x, gradient)
    normal.to_residual_gradient(gaussian, q, gradient[: q.size])
    normal.multiply(gaussian, dynamics.state.covariance, gradient[: q.size], force[: q.size])
    return value, normal.residual(gaussian, q, value)


@flow.register(BlockDynamics)
def _flow(dynamics: BlockDynamics, q: Floats, velocity: Floats, time: float) -> tuple[int, bool]:
    target, gaussian, path, state = dynamics
    constraints, allowance = target.constraints, path.max_reflections
    copy(velocity, path.first_velocity)
    rewind(path, constraints.normals, q, 1.0)
    reflections, completed = travel(path, gaussian, constraints, state.covariance, time, allowance)
    copy(path.position[: q.size], q)
    copy(path.velocity[: q.size], velocity)
    return reflections, completed and contains(constraints, q)  # The second is for rounding.
