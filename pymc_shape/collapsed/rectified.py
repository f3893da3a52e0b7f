"""A bivariate Gaussian factor in (ξ, r), restricted to r = max(ξ, 0).

What is left is a density in ξ that is Gaussian on each side of 0. A *factor* is five numbers
(a, b, c, g, h), for exp(-½aξ² - bξr - ½cr² + gξ + hr).
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_shape.linalg.jit import jitable

Factor = tuple[float, float, float, float, float]
HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
LEAST = 0.02  # A piece's precision is raised to this, so that any factor gives a density.


class Piece(NamedTuple):
    """exp(-½·precision·v² + pull·v) for v > 0."""

    precision: float
    pull: float
    z: float  # The Gaussian's mean, in its sds.
    log_mass: float


@jitable
def _piece(precision: float, pull: float, cut: bool) -> Piece:
    """Unless `cut`, v covers the whole line."""
    z = pull / np.sqrt(precision)
    if z < -25.0 and cut:  # Mills's ratio, where Φ would underflow.
        return Piece(precision, pull, z, np.log((1.0 - 1.0 / z**2 + 3.0 / z**4) / -pull))
    share = 0.5 * math.erfc(-z / math.sqrt(2.0)) if cut else 1.0
    log_mass = 0.5 * z * z + HALF_LOG_2PI + np.log(share / np.sqrt(precision))
    return Piece(precision, pull, z if cut else np.inf, log_mass)


@jitable
def split(factor: Factor, rectified: bool) -> tuple[Piece, Piece, float, float]:
    """The pieces for ξ and for -ξ, the chance of the first, and the log of their whole mass.

    Unless `rectified`, r is ξ everywhere.
    """
    a, b, c, g, h = factor
    above = _piece(max(a + 2.0 * b + c, LEAST), g + h, rectified)
    if not rectified:
        return above, above, 1.0, above.log_mass
    below = _piece(max(a, LEAST), -g, True)
    odds = np.exp(-abs(above.log_mass - below.log_mass))
    chance = (1.0 if above.log_mass > below.log_mass else odds) / (1.0 + odds)
    return above, below, chance, max(above.log_mass, below.log_mass) + np.log1p(odds)


@jitable
def _piece_moments(piece: Piece) -> tuple[float, float]:
    if piece.z < -25.0:  # Nearly exponential.
        return -1.0 / piece.pull, 1.0 / piece.pull**2
    at_zero = np.exp(-piece.log_mass) if piece.z < np.inf else 0.0
    mean = (piece.pull + at_zero) / piece.precision
    return mean, (1.0 - at_zero * mean) / piece.precision


@jitable
def moments(above: Piece, below: Piece, chance: float) -> Factor:
    """The variance of ξ, its covariance with r, the variance of r, and the two means."""
    (up, up_variance), (down, down_variance) = _piece_moments(above), _piece_moments(below)
    within, between = chance * up_variance, chance * (1.0 - chance)
    return (
        within + (1.0 - chance) * down_variance + between * (up + down) ** 2,
        within + between * (up + down) * up,
        within + between * up * up,
        chance * up - (1.0 - chance) * down,
        chance * up,
    )


@jitable
def draw_piece(piece: Piece, rng: np.random.Generator) -> float:
    """By rejection; in the tail, from Robert's (1995) exponential proposal."""
    sd = 1.0 / np.sqrt(piece.precision)
    while piece.z > -0.3:
        value = piece.pull / piece.precision + sd * rng.standard_normal()
        if not value < 0.0 or piece.z == np.inf:
            return value
    rate = 0.5 * (np.sqrt(piece.z**2 + 4.0) - piece.z)
    while True:
        value = -np.log(1.0 - rng.random()) / rate
        if not rng.random() > np.exp(-0.5 * (value - piece.z - rate) ** 2):
            return sd * value
