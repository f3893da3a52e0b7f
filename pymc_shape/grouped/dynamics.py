"""The functions of `mcmc.dynamics` for a curve with groups.

All groups flow at once, each reflecting off its own walls, and one gradient serves them all.
"""

from typing import NamedTuple

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.grouped import gaussian as normal
from pymc_shape.grouped.gaussian import GroupGaussian
from pymc_shape.grouped.prior import GroupPrior, measure, quadratic_form, row_of
from pymc_shape.grouped.target import GroupTarget, gradient_at, walls_of
from pymc_shape.linalg.jit import jitable
from pymc_shape.linalg.vectors import add_scaled, clear, copy
from pymc_shape.mcmc.constraints import contains, extend
from pymc_shape.mcmc.dynamics import draw_velocity, find_force, flow, prepare_flow
from pymc_shape.mcmc.path import reach_wall, rotate


class GroupDynamics(NamedTuple):
    target: GroupTarget
    gaussian: GroupGaussian
    prior: GroupPrior


@prepare_flow.register(GroupDynamics)
def _prepare_flow(dynamics: GroupDynamics, q: Floats, resuming: bool) -> bool:
    return normal.condition(dynamics.gaussian, dynamics.prior)


@draw_velocity.register(GroupDynamics)
def _draw_velocity(dynamics: GroupDynamics, out: Floats, rng: np.random.Generator) -> float:
    _, gaussian, prior = dynamics
    normal.draw(gaussian, prior, out, rng)
    squares = np.empty((prior.amplitudes.size, 2))
    measure(prior, out, squares)
    return quadratic_form(prior, squares) + 2.0 * normal.misfit(gaussian, out, 0.0, out[:0])


@find_force.register(GroupDynamics)
def _find_force(
    dynamics: GroupDynamics, q: Floats, x: Floats, gradient: Floats, force: Floats
) -> tuple[float, float]:
    target, gaussian, prior = dynamics
    value = gradient_at(target, q, x, gradient)
    residual = value + normal.misfit(gaussian, q, 1.0, gradient)
    normal.multiply(gaussian, prior, gradient, force)
    return value, residual


@jitable
def _travel(dynamics: GroupDynamics, g: int, time: float, vectors: Floats) -> tuple[int, float]:
    """Take one group past all the walls that it meets in `time`.

    `vectors` starts with its extended position, velocity and mean. Returns the reflections and the
    time that is left, which is NaN if the path had to be abandoned.
    """
    target, gaussian, prior = dynamics
    walls, size = walls_of(target.layout, g), prior.work.size
    position, velocity, mean, column = vectors[0], vectors[1], vectors[2], vectors[3]
    for reflections in range(target.layout.max_reflections):
        wall, elapsed = reach_wall(
            walls.lower, walls.upper, walls.has_upper, position, velocity, mean, time, column
        )
        if wall < 0:
            return reflections, time
        direction, time = vectors[4][:size], time - elapsed
        if wall < size:
            clear(direction)
            direction[wall] = 1.0
        else:
            copy(walls.normals[wall - size], direction)
        normal.multiply_group(gaussian, prior, g, direction, column[:size])
        extend(walls.normals, column)
        if not column[wall] > 0.0:
            break
        add_scaled(-2.0 * velocity[wall] / column[wall], column, velocity)
    return target.layout.max_reflections, np.nan


@flow.register(GroupDynamics)
def _flow(dynamics: GroupDynamics, q: Floats, velocity: Floats, time: float) -> tuple[int, bool]:
    target, gaussian, prior = dynamics
    walls, total, cosine, sine = target.layout.constraints, 0, np.cos(time), np.sin(time)
    if not walls.has_walls:  # As always when the groups are pooled.
        rotate(q, velocity, gaussian.mean, cosine, sine)
        return 0, True
    vectors, size = np.empty((5, walls.lower.size)), prior.work.size
    for g in range(prior.n_groups):
        for i, whole in enumerate((q, velocity, gaussian.mean)):
            copy(row_of(prior, whole, g), vectors[i])
            extend(walls.normals, vectors[i])
        reflections, left = _travel(dynamics, g, time, vectors)
        turn = (np.cos(left), np.sin(left)) if reflections else (cosine, sine)
        rotate(vectors[0], vectors[1], vectors[2], *turn)
        total += reflections
        if not contains(walls, vectors[0]):  # Through NaN or rounding.
            return total, False
        copy(vectors[0][:size], row_of(prior, q, g))
        copy(vectors[1][:size], row_of(prior, velocity, g))
    return total, True
