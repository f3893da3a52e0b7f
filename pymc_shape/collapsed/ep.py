"""Integrates a group's coefficients out, by expectation propagation (Minka, 2001).

The group has ξ ~ Normal(μ, P), and a likelihood that is Gaussian in r = max(ξ, 0). The only other
factors are those that tie each r_j to its ξ_j, and a bivariate Gaussian *site* replaces each. The
joint vector is (ξ_0, r_0, ξ_1, r_1, ...), in units that make P's diagonal 1.
"""

import numpy as np

from pymc_shape.arrays import Bools, Floats
from pymc_shape.collapsed.rectified import HALF_LOG_2PI, Factor, moments, split
from pymc_shape.linalg import cholesky
from pymc_shape.linalg.jit import entry_point, jitable
from pymc_shape.linalg.struct import Struct
from pymc_shape.linalg.vectors import add_outer, add_scaled, clear, dot

PASSES = 3
BLUR = 1e-4  # Added to r's variance, as a share of ξ's, so that sites stay finite.


class GaussianGroups(Struct):
    """Group g's log likelihood is pulls[g]·r - ½rᵀ·curvatures[g]·r, and P is the same for all."""

    precision: Floats  # P⁻¹
    curvatures: Floats
    pulls: Floats
    rectified: Bools  # Elsewhere r is ξ.


class Joint(Struct):
    """One group's Gaussian over the joint vector."""

    sites: Floats  # A `Factor` in each row.
    factors: Floats  # Of the precision, as `linalg.cholesky` keeps them.
    covariance: Floats
    mean: Floats
    work: Floats


def make_joint(size: int) -> Joint:
    both = 2 * size
    shapes = [(size, 5), (both, 2 * both), (both, both), (both,), (2, both)]
    return Joint(*(np.zeros(shape) for shape in shapes))


@jitable
def _invert(pair: Factor) -> Factor:
    """From a covariance and a mean to a factor, or back."""
    a, b, c, g, h = pair
    det = a * c - b * b
    return c / det, -b / det, a / det, (c * g - b * h) / det, (a * h - b * g) / det


@jitable
def _marginal(joint: Joint, j: int) -> Factor:
    first, second, i = joint.covariance[2 * j], joint.covariance[2 * j + 1], 2 * j
    return first[i], first[i + 1], second[i + 1], joint.mean[i], joint.mean[i + 1]


@jitable
def without_site(factor: Factor, site: Floats) -> Factor:
    a, b, c, g, h = factor
    return a - site[0], b - site[1], c - site[2], g - site[3], h - site[4]


@jitable
def _match(groups: GaussianGroups, j: int, cavity: Factor, site: Floats) -> tuple[Factor, float]:
    """Write the site for a cavity. Returns the moments that it gives, and the log of its scale."""
    above, below, chance, log_mass = split(cavity, groups.rectified[j])
    a, b, c, g, h = moments(above, below, chance)
    wanted = a, b, c + BLUR * a, g, h
    factor = _invert(wanted)
    for k in range(5):
        site[k] = factor[k] - cavity[k]
    gaussian = 0.5 * (np.log(a * wanted[2] - b * b) + g * factor[3] + h * factor[4])
    return wanted, log_mass - gaussian - 2.0 * HALF_LOG_2PI


@jitable
def _factorise(groups: GaussianGroups, g: int, shared: Floats, joint: Joint) -> float:
    """Fill the factors and the mean. Returns the log of the Gaussian's mass, up to a constant."""
    size, square = shared.size, 0.0
    for i in range(size):
        first, second = joint.factors[2 * i][2 * size :], joint.factors[2 * i + 1][2 * size :]
        for j in range(i, size):
            first[2 * j], second[2 * j + 1] = groups.precision[i, j], groups.curvatures[g, i, j]
            first[2 * j + 1] = second[2 * j] = 0.0
        site, pull = joint.sites[i], dot(groups.precision[i], shared)
        first[2 * i] += site[0]
        first[2 * i + 1] += site[1]
        second[2 * i + 1] += site[2]
        joint.mean[2 * i], joint.mean[2 * i + 1] = pull + site[3], groups.pulls[g, i] + site[4]
        square += pull * shared[i]
    half_log_det = cholesky.factorise(joint.factors)
    return 0.5 * (cholesky.solve(joint.factors, joint.mean, joint.work[0]) - square) - half_log_det


@jitable
def _update(joint: Joint, j: int, old: Factor, new: Factor) -> None:
    """Change one pair's marginal, and keep the conditional of the rest."""
    first, second, inverse = joint.work[0], joint.work[1], _invert(old)
    for i in range(first.size):
        u, v = joint.covariance[2 * j, i], joint.covariance[2 * j + 1, i]
        first[i], second[i] = inverse[0] * u + inverse[1] * v, inverse[1] * u + inverse[2] * v
    add_scaled(new[3] - old[3], first, joint.mean)
    add_scaled(new[4] - old[4], second, joint.mean)
    a, b, c = new[0] - old[0], new[1] - old[1], new[2] - old[2]
    for i in range(first.size):
        row, u, v = joint.covariance[i], a * first[i] + b * second[i], b * first[i] + c * second[i]
        for k in range(first.size):
            row[k] += u * first[k] + v * second[k]


@jitable
def propagate(groups: GaussianGroups, g: int, shared: Floats, joint: Joint) -> float:
    """Fit `joint`, always from the same start. Returns the log evidence, up to a constant."""
    for j in range(shared.size):  # Match the prior's moments, and leave ξ's marginal alone.
        _match(groups, j, (1.0, 0.0, 0.0, shared[j], 0.0), joint.sites[j])
    _factorise(groups, g, shared, joint)
    clear(joint.covariance.ravel())
    for i in range(joint.mean.size):
        row = joint.factors[i][: i + 1]
        add_outer(1.0, row, row, joint.covariance, 0)
    log_scale = 0.0
    for _ in range(PASSES):
        log_scale = 0.0
        for j in range(shared.size):
            old = _marginal(joint, j)
            cavity = without_site(_invert(old), joint.sites[j])
            new, scale = _match(groups, j, cavity, joint.sites[j])
            _update(joint, j, old, new)
            log_scale += scale
    return log_scale + _factorise(groups, g, shared, joint)


@entry_point
def propagate_all(
    groups: GaussianGroups, shared: Floats, joint: Joint, mean: Floats, covariance: Floats
) -> float:
    """Returns the log evidence of all groups, and adds up ξ's means and covariances."""
    total = 0.0
    for g in range(len(groups.pulls)):
        total += propagate(groups, g, shared, joint)
        for i in range(shared.size):
            mean[i] += joint.mean[2 * i]
            for j in range(shared.size):
                covariance[i, j] += joint.covariance[2 * i, 2 * j]
    return total
