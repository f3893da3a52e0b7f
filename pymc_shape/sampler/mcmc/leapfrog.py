"""One step of a trajectory for the whole model: split HMC in q, and plain leapfrog in ũ.

Half a kick from the gradient of R; then q follows the reflected path while ũ drifts in a straight
line; then another half kick. The inverse mass matrix is Σ for q, and LLᵀ for ũ, whose velocity and
gradient are kept in the coordinates that L whitens.
"""

import numpy as np

from pymc_shape.arrays import Floats, Ints
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.struct import Struct
from pymc_shape.numerics.linalg.vectors import add_scaled, copy, dot, set_scaled
from pymc_shape.sampler.mcmc.dynamics import Dynamics, draw_velocity, find_force, flow
from pymc_shape.sampler.mcmc.mass import Mass, colour, whiten_gradient
from pymc_shape.sampler.mcmc.path import half_kick


class End(Struct):
    """One end of a trajectory, facing outward. The vectors after `q` run over q and then ũ."""

    x: Floats
    q: Floats
    velocity: Floats
    gradient: Floats  # Of R.
    force: Floats  # The inverse mass matrix times that.
    log_rest: float
    residual: float
    offset: float  # The energy error is this, less R.


def make_end(x_size: int, q_size: int, size: int) -> End:
    velocity, gradient, force = np.zeros((3, size))
    return End(np.zeros(x_size), np.zeros(q_size), velocity, gradient, force, 0.0, 0.0, 0.0)


@jitable
def copy_end(source: End, destination: End) -> None:
    copy(source.x, destination.x)
    copy(source.q, destination.q)
    copy(source.velocity, destination.velocity)
    copy(source.gradient, destination.gradient)
    copy(source.force, destination.force)
    destination.log_rest, destination.residual = source.log_rest, source.residual
    destination.offset = source.offset


@jitable
def _find_force(end: End, dynamics: Dynamics, mass: Mass) -> None:
    size, gradient, force = end.q.size, end.gradient, end.force
    end.log_rest, end.residual = find_force(dynamics, end.q, end.x, gradient, force)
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
    x: Floats,
    q: Floats,
    dynamics: Dynamics,
    mass: Mass,
    rng: np.random.Generator,
) -> float:
    """Put both ends at a point, with a fresh velocity. Returns the kinetic energy."""
    size, velocity = q.size, front.velocity
    copy(x, front.x)
    copy(q, front.q)
    _find_force(front, dynamics, mass)
    square = draw_velocity(dynamics, velocity[:size], rng)
    for i in range(size, velocity.size):
        velocity[i] = rng.standard_normal()
        square += velocity[i] ** 2
    front.offset = front.residual
    copy_end(front, back)
    set_scaled(-1.0, velocity, back.velocity)
    return 0.5 * square


@jitable
def leapfrog(
    end: End, dynamics: Dynamics, u: Ints, mass: Mass, time: float
) -> tuple[float, int, bool]:
    """Move `end` on, after `prepare_flow`. `u` has its entries of x.

    Returns the energy error, the reflections, and False if the path had to be abandoned.
    """
    size, kick = end.q.size, half_kick(time)
    _kick(end, kick)
    if not np.isfinite(end.offset):
        return np.inf, 0, True
    reflections, completed = flow(dynamics, end.q, end.velocity[:size], time)
    if not completed:
        return np.inf, reflections, False
    drift = np.empty(u.size)
    colour(mass, end.velocity[size:], drift)
    for j in range(drift.size):
        end.x[u[j]] += 2.0 * kick * drift[j]
    _find_force(end, dynamics, mass)
    _kick(end, kick)
    error = end.offset - end.residual
    return (error if np.isfinite(error) else np.inf), reflections, True
