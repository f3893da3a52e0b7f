"""Exact Hamiltonian dynamics for Normal(m, Σ) within walls (Pakman and Paninski 2014).

The path is the ellipse m + (q - m) cos t + v sin t, reflected at each wall. It preserves the
truncated Gaussian, so the transitions that use it have only R to correct for.
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_shape.arrays import Floats, Ints
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.struct import Struct
from pymc_shape.numerics.linalg.vectors import add_scaled, copy, dot, set_scaled
from pymc_shape.numerics.prior.covariance import Covariance
from pymc_shape.sampler.mcmc import gaussian as normal
from pymc_shape.sampler.mcmc import signs
from pymc_shape.sampler.mcmc.constraints import Constraints, extend, first_hit
from pymc_shape.sampler.mcmc.gaussian import Gaussian

_COLUMN_STORE = 1 << 19  # Numbers kept for the walls that a path has met.
_VECTORS = "position", "velocity", "first_velocity", "mean", "lower", "upper", "work"


class Path(Struct):
    """Room for one path. Vectors are extended, to have an entry for each wall."""

    position: Floats
    velocity: Floats
    first_velocity: Floats
    mean: Floats
    lower: Floats  # The walls, and the zeros that rectified entries may cross.
    upper: Floats
    columns: Floats  # Σ times a wall's normal, in row `wall % len(columns)`.
    walls: Ints  # By row: whose column it holds, or -1.
    costs: Floats  # By row: twice the energy that it takes to cross, or inf.
    work: Floats
    weights: Floats  # More room, for a vector of H's rank.
    max_reflections: int


class PathInfo(NamedTuple):
    """What a transition along a path did."""

    accepted: bool
    probability: float  # Of acceptance.
    reflections: int  # Crossings included.
    abandoned: bool  # For too many reflections, or because rounding got in the way.


def make_path(constraints: Constraints, rank: int) -> Path:
    length = constraints.lower.size
    rows = min(length, _COLUMN_STORE // length) if constraints.has_walls else 1
    vectors: dict[str, Any] = {name: np.zeros(length) for name in _VECTORS}
    return Path(
        **vectors,
        columns=np.zeros((rows, length)),
        walls=np.full(rows, -1),
        costs=np.zeros(rows),
        weights=np.zeros(rank),
        max_reflections=5000 + 10 * length,
    )


@jitable
def _forget_columns(walls: Ints) -> None:
    for row in range(walls.size):
        walls[row] = -1


@jitable
def _fence(lower: Floats, upper: Floats, entry: int, positive: bool) -> None:
    lower[entry], upper[entry] = (0.0, np.inf) if positive else (-np.inf, 0.0)


@jitable
def prepare(
    path: Path,
    gaussian: Gaussian,
    constraints: Constraints,
    covariance: Covariance,
    noise: float,
    q: Floats,
) -> bool:
    """Condition the Gaussian for a path from `q`, and find its mean. False if that fails."""
    signs.match_signs(gaussian, constraints.rectified, q)
    if not normal.condition(gaussian, covariance, noise):
        return False
    normal.write_mean(gaussian, path.mean)
    extend(constraints.normals, path.mean)
    _forget_columns(path.walls)
    copy(constraints.lower, path.lower)
    copy(constraints.upper, path.upper)
    for i in range(q.size):
        if constraints.rectified[i]:
            _fence(path.lower, path.upper, i, q[i] > 0.0)
    return True


@jitable
def rewind(path: Path, normals: Floats, q: Floats, direction: float) -> None:
    """Go to `q` with the first velocity, facing forward (1) or backward (-1)."""
    copy(q, path.position)
    set_scaled(direction, path.first_velocity, path.velocity)
    extend(normals, path.position)
    extend(normals, path.velocity)


@jitable
def _find_column(
    path: Path, gaussian: Gaussian, constraints: Constraints, covariance: Covariance, wall: int
) -> None:
    row, size = wall % path.walls.size, constraints.rectified.size
    column = path.columns[row]
    path.walls[row], path.costs[row] = wall, np.inf
    if wall < size:
        normal.column(gaussian, covariance, wall, column, path.weights)
        if constraints.rectified[wall]:
            path.costs[row] = signs.crossing_cost(gaussian, wall, column[wall], path.weights)
    else:
        normal.multiply(gaussian, covariance, constraints.normals[wall - size], column)
    extend(constraints.normals, column)


@jitable
def rotate(position: Floats, velocity: Floats, mean: Floats, cosine: float, sine: float) -> None:
    for i in range(position.size):
        offset, speed = position[i] - mean[i], velocity[i]
        position[i] += (cosine - 1.0) * offset + sine * speed
        velocity[i] = cosine * speed - sine * offset


@jitable
def reach_wall(
    lower: Floats,
    upper: Floats,
    has_upper: bool,
    position: Floats,
    velocity: Floats,
    mean: Floats,
    time: float,
    work: Floats,
) -> tuple[int, float]:
    """Move on to the next wall, if that takes less than `time`. Returns it, or -1, and the time."""
    wall, cotangent = first_hit(lower, 1.0, position, velocity, mean, work)
    walls = lower
    if has_upper:
        above, other = first_hit(upper, -1.0, position, velocity, mean, work)
        if other > cotangent:
            wall, cotangent, walls = above, other, upper
    elapsed = 2.0 * np.arctan2(1.0, cotangent)
    if wall < 0 or elapsed >= time:
        return -1, 0.0
    cotangent = min(cotangent, 1e100)
    share = 2.0 / (1.0 + cotangent * cotangent)
    rotate(position, velocity, mean, 1.0 - share, share * cotangent)
    position[wall] = walls[wall]
    return wall, elapsed


@jitable
def travel(
    path: Path,
    gaussian: Gaussian,
    constraints: Constraints,
    covariance: Covariance,
    time: float,
    allowance: int,
) -> tuple[int, bool]:
    """Follow the path for `time`. Returns the reflections, and False if it had to be abandoned.

    Where the path crosses a rectified entry's zero, `gaussian` changes with it.
    """
    position, velocity, mean, reflections = path.position, path.velocity, path.mean, 0
    while constraints.has_walls:
        wall, elapsed = reach_wall(
            path.lower, path.upper, constraints.has_upper, position, velocity, mean, time, path.work
        )
        if wall < 0:
            break
        time, reflections = time - elapsed, reflections + 1

        row = wall % path.walls.size
        if path.walls[row] != wall:  # A path meets the same walls again and again.
            _find_column(path, gaussian, constraints, covariance, wall)
        column, speed = path.columns[row], velocity[wall]
        if reflections > allowance or not column[wall] > 0.0:
            return reflections, False
        energy = speed * speed / column[wall] - path.costs[row]
        if not energy > 0.0:  # Reflect.
            add_scaled(-2.0 * speed / column[wall], column, velocity)
            continue

        # Refract. Given that it is on the boundary, q has the same mean on either side.
        add_scaled(-speed / column[wall], column, velocity)
        add_scaled(-mean[wall] / column[wall], column, mean)
        if not signs.cross(gaussian, covariance, wall, path.weights):
            return reflections, False
        _fence(path.lower, path.upper, wall, gaussian.visible[wall])
        _forget_columns(path.walls)
        _find_column(path, gaussian, constraints, covariance, wall)
        if not column[wall] > 0.0:
            return reflections, False
        velocity[wall] = mean[wall] = 0.0
        add_scaled(np.copysign(np.sqrt(energy / column[wall]), speed), column, velocity)
        own_mean = -dot(path.weights, gaussian.approximation.observations)
        add_scaled(own_mean / column[wall], column, mean)
    rotate(position, velocity, mean, np.cos(time), np.sin(time))
    return reflections, True


@jitable
def half_kick(time: float) -> float:
    """For how long a force acts at each end of a path of this duration.

    With this in place of half the time, a constant force is followed exactly. So it does little
    harm that m is far from q, as it is at the ends of a long ridge.
    """
    return np.tan(0.5 * min(time, 0.5 * np.pi))


@jitable
def quarter_period(reach: float, rng: np.random.Generator) -> float:
    """About π/2, after which a path's end is independent of its start; less if `reach` < 1."""
    return 0.5 * np.pi * reach * (0.8 + 0.4 * rng.random())
