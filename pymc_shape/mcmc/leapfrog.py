"""One step of a trajectory for the whole model: split HMC in q, and plain leapfrog in ũ.

Half a kick from the gradient of R; then q follows the reflected path while ũ drifts in a straight
line; then another half kick. The inverse mass matrix is Σ for q, and LLᵀ for ũ, whose velocity and
gradient are kept in the coordinates that L whitens.
"""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.linalg.jit import jitable
from pymc_shape.linalg.struct import Struct
from pymc_shape.linalg.vectors import add_scaled, copy, dot, set_scaled
from pymc_shape.mcmc import gaussian as normal
from pymc_shape.mcmc.constraints import contains
from pymc_shape.mcmc.gaussian import Gaussian
from pymc_shape.mcmc.mass import Mass, colour, whiten_gradient
from pymc_shape.mcmc.path import Path, rewind, travel
from pymc_shape.mcmc.state import State
from pymc_shape.mcmc.target import Target, gradient_at
from pymc_shape.prior.covariance import Covariance


class End(Struct):
    """One end of a trajectory, facing outward. The vectors after `q` run over q and then ũ."""

    x: Floats
    q: Floats
    velocity: Floats
    gradient: Floats  # Of R.
    force: Floats  # The inverse mass matrix times that.
    log_likelihood: float
    residual: float
    offset: float  # The energy error is this, less R.


def make_end(x_size: int, q_size: int, size: int) -> End:
    velocity, gradient, force = np.zeros((3, size))
    return End(np.zeros(x_size), np.zeros(q_size), velocity, gradient, force, 0.0, 0.0, 0.0)


@jitable
def _find_force(
    end: End, target: Target, gaussian: Gaussian, covariance: Covariance, mass: Mass
) -> None:
    size, gradient, force = end.q.size, end.gradient, end.force
    end.log_likelihood = gradient_at(target, end.q, end.x, gradient)
    end.residual = normal.residual(gaussian, end.q, end.log_likelihood)
    normal.to_residual_gradient(gaussian, end.q, gradient[:size])
    normal.multiply(gaussian, covariance, gradient[:size], force[:size])
    whiten_gradient(mass, gradient[size:])
    copy(gradient[size:], force[size:])


@jitable
def _kick(end: End, time: float) -> None:
    """Change the velocity, and charge the kinetic energy that this adds."""
    end.offset += time * (
        dot(end.gradient, end.velocity) + 0.5 * time * dot(end.gradient, end.force)
    )
    add_scaled(time, end.force, end.velocity)


@jitable
def launch(
    front: End,
    back: End,
    state: State,
    target: Target,
    gaussian: Gaussian,
    mass: Mass,
    rng: np.random.Generator,
) -> float:
    """Put both ends at `state`, with a fresh velocity. Returns the kinetic energy."""
    size, velocity = state.q.size, front.velocity
    copy(state.x, front.x)
    copy(state.q, front.q)
    _find_force(front, target, gaussian, state.covariance, mass)
    normal.draw(gaussian, state.covariance, velocity[:size], rng)
    square = normal.quadratic_form(gaussian, state.covariance, velocity[:size])
    for i in range(size, velocity.size):
        velocity[i] = rng.standard_normal()
        square += velocity[i] ** 2
    front.offset = back.offset = front.residual
    copy(front.x, back.x)
    copy(front.q, back.q)
    copy(front.gradient, back.gradient)
    copy(front.force, back.force)
    set_scaled(-1.0, velocity, back.velocity)
    return 0.5 * square


@jitable
def leapfrog(
    end: End,
    target: Target,
    gaussian: Gaussian,
    covariance: Covariance,
    path: Path,
    mass: Mass,
    time: float,
) -> tuple[float, int, bool]:
    """Move `end` on. `path` must have been prepared for its signs.

    Returns the energy error, the reflections, and False if the path had to be abandoned.
    """
    constraints, entries, size = target.constraints, target.layout.shear.entries, end.q.size
    _kick(end, 0.5 * time)
    copy(end.velocity[:size], path.first_velocity)
    rewind(path, constraints.normals, end.q, 1.0)
    allowance = path.max_reflections
    reflections, completed = travel(path, gaussian, constraints, covariance, time, allowance)
    if not np.isfinite(end.offset):
        return np.inf, reflections, True
    if not (completed and contains(constraints, path.position)):  # The second is for rounding.
        return np.inf, reflections, False
    copy(path.position[:size], end.q)
    copy(path.velocity[:size], end.velocity)
    drift = np.empty(entries.size - size)
    colour(mass, end.velocity[size:], drift)
    for j in range(drift.size):
        end.x[entries[size + j]] += time * drift[j]
    _find_force(end, target, gaussian, covariance, mass)
    _kick(end, 0.5 * time)
    error = end.offset - end.residual
    return (error if np.isfinite(error) else np.inf), reflections, True
