"""The ellipse of Normal(m, Σ), reflected at the walls. It preserves the truncated Gaussian."""

import math

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.linalg.jit import inner, pasted, viewing
from pymc_shape.linalg.vectors import add_scaled, clear, dot, set_scaled
from pymc_shape.moves.gates import cross, crossing_cost, match_gates
from pymc_shape.moves.gaussian import add_gain, covary, draw_prior, extend, refactor
from pymc_shape.moves.state import REFLECTIONS, Chain
from pymc_shape.prior.support import EXTRA_SCALE


@inner
def _forget_columns(chain: Chain) -> None:
    column_of, chain.n_columns = chain.column_of, 0
    for i in range(column_of.size):
        column_of[i] = -1


@inner
def recentre(chain: Chain) -> None:
    """Find the mean afresh."""
    _forget_columns(chain)
    clear(chain.mean)
    set_scaled(1.0, chain.target, chain.low)
    add_gain(chain, chain.low, chain.mean)
    extend(chain, chain.mean)


@pasted
def begin(chain: Chain, rng: np.random.Generator) -> None:
    """Start a path from q, with a velocity drawn from Normal(0, Σ)."""
    launch, low = chain.launch, chain.low
    recentre(chain)
    draw_prior(chain, launch, rng)
    for i in range(low.size):
        low[i] = chain.noise * rng.standard_normal() - dot(chain.design[i], launch)
    add_gain(chain, low, launch)
    extend(chain, launch)


@inner
def rewind(chain: Chain, direction: float) -> None:
    """Go back to time 0, facing forward (1) or backward (-1)."""
    if not chain.factored:  # The path has crossed gates.
        match_gates(chain)
        refactor(chain)
        recentre(chain)
    set_scaled(1.0, chain.q[: chain.size], chain.position)
    extend(chain, chain.position)
    set_scaled(direction, chain.launch, chain.velocity)


@viewing
def wall_column(chain: Chain, wall: int) -> Floats:
    """Σ times the wall's normal. A path meets the same walls again and again, so keep them."""
    if chain.column_of[wall] >= 0:
        return chain.columns[chain.column_of[wall]]
    column = chain.columns[chain.n_columns]
    if chain.n_columns + 1 < chain.columns.shape[0]:
        chain.column_of[wall] = chain.n_columns
        chain.n_columns += 1
    if wall >= chain.size:
        covary(chain, chain.normals[wall - chain.size], column)
        return column

    low = chain.low
    clear(column)
    if wall >= chain.diagonal:
        column[wall] = chain.variance[wall]
        for i in range(low.size):
            low[i] = -chain.base_spread[i, wall - chain.diagonal]
    for c in range(chain.n_moving):
        curve = chain.curves[c]
        if curve.start <= wall < curve.stop:
            knot, knots, variance = wall - curve.start, curve.n_knots, curve.amplitude**2
            if knot < knots:
                row = curve.kernel.mirrored[knots - 1 - knot : 2 * knots - 1 - knot]
                set_scaled(variance, row, column[curve.start :])
            else:
                column[wall] = variance * EXTRA_SCALE**2
            for i in range(low.size):
                low[i] = -variance * curve.kernel.spread[i, knot]
    add_gain(chain, low, column)
    extend(chain, column)
    if chain.gate_owner[wall] >= 0:
        chain.costs[wall] = crossing_cost(chain, wall, column[wall])
    return column


@inner
def _first_wall(chain: Chain, walls: Floats, side: float) -> tuple[int, float]:
    """The wall on one side that the path meets first, and cot(t/2) for the time t that it takes."""
    position, velocity, mean, times = chain.position, chain.velocity, chain.mean, chain.times
    for i in range(walls.size):
        height = max(side * (position[i] - walls[i]), 0.0)
        sag = height - 2.0 * side * (mean[i] - walls[i])
        speed = side * velocity[i]
        # NaN, which never wins below, if the wall is out of reach or at infinity.
        sum_of_speeds = math.sqrt(speed * speed + height * sag) + abs(speed)
        times[i] = (sag if speed > 0.0 else sum_of_speeds) / (
            sum_of_speeds if speed > 0.0 else height
        )
    first, largest = -1, -math.inf
    for i in range(walls.size):
        if times[i] > largest and math.isfinite(walls[i]):
            first, largest = i, times[i]
    return first, largest


@inner
def _rotate(chain: Chain, cosine: float, sine: float) -> None:
    position, velocity, mean = chain.position, chain.velocity, chain.mean
    for i in range(position.size):
        offset, speed = position[i] - mean[i], velocity[i]
        position[i] += (cosine - 1.0) * offset + sine * speed
        velocity[i] = cosine * speed - sine * offset


@inner
def travel(chain: Chain, time: float, allowance: int) -> int:
    """Follow the path for `time`; return what is left of `allowance` reflections, or -1."""
    position, velocity = chain.position, chain.velocity
    while chain.walled and chain.reflects:
        wall, cotangent = _first_wall(chain, chain.lower, 1.0)
        walls = chain.lower
        if chain.walled > 1:
            above, other = _first_wall(chain, chain.upper, -1.0)
            if other > cotangent:
                wall, cotangent, walls = above, other, chain.upper
        elapsed = 2.0 * math.atan2(1.0, cotangent)
        if wall < 0 or elapsed >= time:
            break
        cotangent = min(cotangent, 1e100)
        share = 2.0 / (1.0 + cotangent * cotangent)
        _rotate(chain, 1.0 - share, share * cotangent)
        time -= elapsed
        position[wall] = walls[wall]
        column = wall_column(chain, wall)
        chain.counts[REFLECTIONS] += 1
        allowance -= 1
        if allowance < 0 or not column[wall] > 0.0:
            return -1
        speed = velocity[wall]
        energy = speed * speed / column[wall] - chain.costs[wall]
        if not energy > 0.0:
            add_scaled(-2.0 * speed / column[wall], column, velocity)
            continue
        # Given that it is on the gate, q has the same mean on either side.
        add_scaled(-speed / column[wall], column, velocity)
        add_scaled(-chain.mean[wall] / column[wall], column, chain.mean)
        if not cross(chain, chain.curves[chain.gate_owner[wall]], wall):
            return -1
        _forget_columns(chain)
        column = wall_column(chain, wall)
        if not column[wall] > 0.0:
            return -1
        velocity[wall] = chain.mean[wall] = 0.0
        add_scaled(math.copysign(math.sqrt(energy / column[wall]), speed), column, velocity)
        add_scaled(-dot(chain.low, chain.target) / column[wall], column, chain.mean)
    _rotate(chain, math.cos(time), math.sin(time))
    return allowance
