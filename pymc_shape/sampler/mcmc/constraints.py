"""The walls of a block: lower <= (q, normals @ q) <= upper.

A vector with an entry for each wall is called *extended*.
"""

from collections.abc import Sequence

import numpy as np

from pymc_shape.arrays import Bools, Floats, Ints
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.struct import Struct
from pymc_shape.numerics.linalg.vectors import argmax, dot
from pymc_shape.numerics.prior.support import Support


class Constraints(Struct):
    lower: Floats  # Infinite where there is no wall. `soft_walls` moves those that are soft.
    upper: Floats
    normals: Floats
    sharpness: Floats  # By entry of q: 0, or the steepness of a sigmoid that replaces its wall.
    rectified: Bools  # By entry of q: whether the curve uses max(q, 0), as with plateaus.
    mirrors: Ints  # For each curve that has a `Support.mirror`, that order of all of q.
    has_walls: bool  # In this and the next, a rectified entry's 0 counts as a wall.
    has_upper: bool
    has_soft: bool
    has_rectified: bool


def make_constraints(size: int, supports: Sequence[Support], places: Sequence[Ints]) -> Constraints:
    """`places` says where in q each curve's coefficients are."""
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    sharpness, rectified, normals, tops = np.zeros(size), np.zeros(size, bool), [], []
    mirrors = []
    for support, entries in zip(supports, places, strict=True):
        lower[entries], upper[entries] = support.lower, support.upper
        rectified[entries] = support.rectified
        if np.isfinite(support.sharpness):
            sharpness[entries] = support.sharpness * np.isfinite(support.lower)
        if support.mirror:
            mirrors.append(np.arange(size))
            mirrors[-1][entries[: len(support.mirror)]] = entries[list(support.mirror)]
        if np.isfinite(support.top):
            normals.append(np.zeros(size))
            normals[-1][entries] = -support.rise
            tops.append(-support.top)
    lower, upper = np.append(lower, tops), np.append(upper, np.full(len(tops), np.inf))
    return Constraints(
        lower,
        upper,
        np.reshape(normals, (len(normals), size)),
        sharpness,
        rectified,
        np.array(mirrors, np.int64).reshape(len(mirrors), size),
        has_walls=bool(np.isfinite([lower, upper]).any() or rectified.any()),
        has_upper=bool(np.isfinite(upper).any() or rectified.any()),
        has_soft=bool(sharpness.any()),
        has_rectified=bool(rectified.any()),
    )


@jitable
def extend(normals: Floats, vector: Floats) -> None:
    """Fill in the entries that belong to the oblique walls."""
    for k in range(normals.shape[0]):
        vector[normals.shape[1] + k] = dot(normals[k], vector)


@jitable
def contains(constraints: Constraints, q: Floats) -> bool:
    """Whether q is inside the walls, with the soft ones where they were last drawn."""
    lower, upper, normals = constraints.lower, constraints.upper, constraints.normals
    size, inside = normals.shape[1], True
    for i in range(size):
        inside &= (lower[i] <= q[i]) & (q[i] <= upper[i])
    for k in range(normals.shape[0]):
        inside &= lower[size + k] <= dot(normals[k], q)
    return inside


@jitable
def log_sigmoid(value: float) -> float:
    return min(value, 0.0) - np.log1p(np.exp(-abs(value)))


@jitable
def log_indicator(constraints: Constraints, q: Floats) -> float:
    """The walls' factor in the density: 0 or 1 for a hard one, and a sigmoid for a soft one."""
    size, total = constraints.sharpness.size, 0.0
    for i in range(constraints.lower.size):
        height = q[i] if i < size else dot(constraints.normals[i - size], q)
        if i < size and constraints.sharpness[i] > 0.0:
            total += log_sigmoid(constraints.sharpness[i] * height)
        elif not constraints.lower[i] <= height <= constraints.upper[i]:
            return -np.inf
    return total


@jitable
def first_hit(
    walls: Floats, side: float, position: Floats, velocity: Floats, mean: Floats, work: Floats
) -> tuple[int, float]:
    """Which of the lower (`side` 1) or upper (-1) walls an ellipse meets first, or -1 for none.

    Also returns cot(t/2) for the time t that it takes. The vectors are extended.
    """
    for i in range(walls.size):
        height = max(side * (position[i] - walls[i]), 0.0)
        sag = height - 2.0 * side * (mean[i] - walls[i])
        speed = side * velocity[i]
        # NaN, which never wins below, if the wall is out of reach or at infinity.
        sum_of_speeds = np.sqrt(speed * speed + height * sag) + abs(speed)
        work[i] = (sag if speed > 0.0 else sum_of_speeds) / (
            sum_of_speeds if speed > 0.0 else height
        )
    first = argmax(work[: walls.size])
    return first, work[first] if first >= 0 else -np.inf
