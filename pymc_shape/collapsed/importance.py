"""Estimates each group's evidence without bias, and draws its coefficients, by importance sampling.

A particle is drawn one coefficient at a time. Each meets its own r = max(ξ, 0) exactly, and the
sites of `collapsed.ep` look ahead to those that are not drawn yet.
"""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.collapsed.ep import GaussianGroups, Joint, propagate, without_site
from pymc_shape.collapsed.rectified import Factor, draw_piece, split
from pymc_shape.linalg.jit import entry_point, jitable
from pymc_shape.linalg.vectors import add_scaled, clear, copy, dot


@jitable
def _conditional(joint: Joint, j: int, later: Floats) -> Factor:
    """For pair j, given the later ones. `later` has their gaps from the mean, times Lᵀ."""
    i, column = 2 * j, later.size + 2 * j
    first, second = joint.factors[i], joint.factors[i + 1]
    left, low, right = first[column], second[column], second[column + 1]
    u = left * joint.mean[i] + low * joint.mean[i + 1] - later[i]
    v = right * joint.mean[i + 1] - later[i + 1]
    return left * left, left * low, low * low + right * right, left * u, low * u + right * v


@jitable
def _particle(
    groups: GaussianGroups, joint: Joint, given: bool, values: Floats, rng: np.random.Generator
) -> float:
    """Draw `values` unless they are `given`. Returns their log density under the proposal."""
    later, total = joint.work[0], 0.0
    clear(later)
    for j in range(values.size - 1, -1, -1):
        rectified = groups.rectified[j]
        cavity = without_site(_conditional(joint, j, later), joint.sites[j])
        above, below, chance, log_mass = split(cavity, rectified)
        if not given:
            positive = rng.random() < chance
            values[j] = (1.0 if positive else -1.0) * draw_piece(above if positive else below, rng)
        positive = values[j] > 0.0 or not rectified
        piece, v = (above, values[j]) if positive else (below, -values[j])
        total += (piece.pull - 0.5 * piece.precision * v) * v - log_mass
        for i, value in ((2 * j, values[j]), (2 * j + 1, values[j] * positive)):
            add_scaled(value - joint.mean[i], joint.factors[i][later.size :][: 2 * j], later)
    return total


@jitable
def _log_densities(
    groups: GaussianGroups, g: int, shared: Floats, values: Floats, work: Floats
) -> tuple[float, float]:
    """The log prior, up to a constant, and the log likelihood."""
    gaps, r, prior, likelihood = work[0], work[1], 0.0, 0.0
    for j in range(values.size):
        gaps[j] = values[j] - shared[j]
        r[j] = max(values[j], 0.0) if groups.rectified[j] else values[j]
    for j in range(values.size):
        prior -= 0.5 * gaps[j] * dot(groups.precision[j], gaps)
        likelihood += r[j] * (groups.pulls[g, j] - 0.5 * dot(groups.curvatures[g, j], r))
    return prior, likelihood


@entry_point
def weigh(
    groups: GaussianGroups,
    shared: Floats,
    joint: Joint,
    rows: Floats,
    keep: bool,
    particles: int,
    rng: np.random.Generator,
) -> float:
    """The log of the estimated evidence, less the Gaussian log likelihood of the `rows`.

    With `keep`, each group's row is its first particle, and stays. Otherwise one of its particles
    is written there, chosen by weight.
    """
    values, total = np.empty(shared.size), 0.0
    for g in range(len(rows)):
        if not np.isfinite(propagate(groups, g, shared, joint)):
            return np.nan
        log_sum, chosen = -np.inf, np.nan
        copy(rows[g], values)
        for n in range(particles):
            proposal = _particle(groups, joint, keep and n == 0, values, rng)
            prior, likelihood = _log_densities(groups, g, shared, values, joint.work)
            log_weight = prior + likelihood - proposal
            log_sum = np.logaddexp(log_sum, log_weight)
            if n == 0 or (not keep and rng.random() < np.exp(log_weight - log_sum)):
                copy(values, rows[g])
                chosen = likelihood
        total += log_sum - chosen
    return total
