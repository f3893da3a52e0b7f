"""The distribution that the transitions for a curve with groups leave unchanged.

As in `mcmc.target`, they move q, u and θ. Here q holds coefficients alone, and every group has the
same walls. A *local* entry of u belongs to one group, as its level does, and follows its
coefficients by a shear like that of `mcmc.shear`.
"""

from typing import NamedTuple

import numpy as np

from pymc_shape.arrays import Floats, Ints, Records
from pymc_shape.linalg.jit import jitable
from pymc_shape.linalg.struct import Struct
from pymc_shape.linalg.vectors import add_scaled, clear, copy, dot
from pymc_shape.mcmc.constraints import Constraints, contains
from pymc_shape.mcmc.log_density import LogDensity, gradient, log_likelihood
from pymc_shape.mcmc.soft_walls import draw_soft_walls


class GroupLayout(Struct):
    entries: Ints  # Of x: those of q, and then u.
    slot: int  # In the hyperparameter function's output: θ's log prior, ν, ℓ, then the amplitudes.
    theta: Records
    floor: Floats  # By coefficient: 0 where the curve uses max(ξ, 0), and otherwise -inf.
    local: Ints  # For each group, the places in `entries` of its local ones.
    slopes: Floats  # By group and local entry: how that follows each coefficient.
    constraints: Constraints  # Of one group.
    lower: Floats  # By group: where its soft walls were last drawn.
    tethers: Floats  # c and then c·a, by group and coefficient, or empty: see `grouped.extras`.
    max_reflections: int  # Of one group in one step.
    work: Floats  # Room for a row.


class GroupTarget(NamedTuple):
    density: LogDensity
    layout: GroupLayout


@jitable
def walls_of(layout: GroupLayout, g: int) -> Constraints:
    """Valid until the next call."""
    if layout.constraints.has_soft:
        copy(layout.lower[g], layout.constraints.lower)
    return layout.constraints


@jitable
def draw_all_soft_walls(layout: GroupLayout, q: Floats, rng: np.random.Generator) -> None:
    size = layout.floor.size
    for g in range(len(layout.lower)):
        draw_soft_walls(layout.constraints, q[g * size : (g + 1) * size], rng)
        copy(layout.constraints.lower, layout.lower[g])


@jitable
def scatter(layout: GroupLayout, q: Floats, x: Floats) -> None:
    """Write q into x, and have the local entries follow."""
    entries, floor, change = layout.entries, layout.floor, layout.work
    for g in range(len(layout.local) if layout.local.size else 0):
        own, places = q[g * floor.size :], entries[g * floor.size :]
        for i in range(floor.size):
            change[i] = max(own[i], floor[i]) - max(x[np.uint64(places[i])], floor[i])
        for j in range(layout.local.shape[1]):
            x[entries[layout.local[g, j]]] += dot(change, layout.slopes[g, j])
    for i in range(q.size):
        x[np.uint64(entries[i])] = q[i]


@jitable
def log_tethers(layout: GroupLayout, q: Floats, gradient: Floats) -> float:
    """Their part of L. Adds its gradient, unless that is empty."""
    stiffness, centres, total = layout.tethers[0].ravel(), layout.tethers[1].ravel(), 0.0
    for i in range(stiffness.size):
        gap = centres[i] - stiffness[i] * min(q[i], 0.0)
        total -= 0.5 * gap * gap
        if gradient.size and q[i] < 0.0:
            gradient[i] += stiffness[i] * gap
    return total


@jitable
def likelihood_at(target: GroupTarget, q: Floats, x: Floats) -> float:
    """L, where x holds q already."""
    return log_likelihood(target.density, x) + log_tethers(target.layout, q, q[:0])


@jitable
def evaluate(target: GroupTarget, q: Floats, x: Floats) -> float:
    """Write q into x, and return L there; -inf beyond a wall."""
    layout, size = target.layout, target.layout.floor.size
    for g in range(len(layout.local) if layout.constraints.has_walls else 0):
        if not contains(walls_of(layout, g), q[g * size :]):
            return -np.inf
    scatter(layout, q, x)
    return likelihood_at(target, q, x)


@jitable
def gradient_at(target: GroupTarget, q: Floats, x: Floats, out: Floats) -> float:
    """Write q into x, return L there, and write its gradient over q and ũ to `out`.

    If the model has no gradient, zeros serve: the energy error still corrects for L.
    """
    layout, floor, extra = target.layout, target.layout.floor, target.layout.work
    scatter(layout, q, x)
    value = gradient(target.density, x, layout.entries, out)
    if not target.density.has_gradient:
        clear(out)
    for g in range(len(layout.local) if layout.local.size else 0):
        clear(extra)
        for j in range(layout.local.shape[1]):
            add_scaled(out[layout.local[g, j]], layout.slopes[g, j], extra)
        own, slope = q[g * floor.size :], out[g * floor.size :]
        for i in range(floor.size):
            slope[i] += extra[i] if own[i] > floor[i] else 0.0
    return value + log_tethers(layout, q, out)
