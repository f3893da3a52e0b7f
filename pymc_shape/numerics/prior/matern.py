"""The Matérn correlation on equally spaced lags, at any smoothness."""

import math

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.jit import entry_point, jitable
from pymc_shape.numerics.linalg.vectors import dot

NUGGET = 1e-8
MAX_SMOOTHNESS = 20.0


@jitable
def is_valid_kernel(kernel: Floats) -> bool:
    """`kernel` has ν and ℓ for each input."""
    valid = True
    for i in range(0, kernel.size, 2):
        valid &= 0.0 < kernel[i] <= MAX_SMOOTHNESS and 0.0 < kernel[i + 1] < np.inf
    return valid


@entry_point
def matern_row(smoothness: float, spacing: float, row: Floats) -> None:
    """Fill `row` with the correlation at lags 0, 1, ..., nugget included.

    `spacing` is one lag in length scales. The Bessel function is the integral of
    exp(-x cosh w) cosh(νw) over w > 0, by the trapezoid rule. Along the lags each node's term is
    a geometric sequence, so a whole row costs a few exponentials per node.
    """
    unit = min(max(math.sqrt(2.0 * smoothness) * spacing, 1e-100), 1e4)
    step = 2.0 * math.pi / (28.0 + 0.9 * smoothness)
    negligible = 45.0 + 3.0 * smoothness
    nodes = int(math.log(2.0 + 2.0 * negligible / unit) / step) + 2
    log_factor = smoothness * math.log(0.5 * unit) - math.lgamma(smoothness)

    work = np.empty(3 * nodes)
    term, ratio, rate = work[:nodes], work[nodes : 2 * nodes], work[2 * nodes :]
    for i in range(nodes):
        w = i * step
        rate[i] = unit * math.cosh(w)
        ratio[i] = math.exp(-rate[i])
        term[i] = step * (
            math.exp(log_factor + smoothness * w) + math.exp(log_factor - smoothness * w)
        )
    term[0] *= 0.5

    row[0] = 1.0 + NUGGET
    for lag in range(1, row.size):
        # Dropping spent nodes also keeps slow subnormal numbers out of the sum.
        while nodes > 0 and lag * rate[nodes - 1] > negligible:
            nodes -= 1
        total = dot(term[:nodes], ratio)
        for i in range(nodes):
            term[i] *= ratio[i]
        row[lag] = total * math.exp(smoothness * math.log(lag))


def correlation_row(n_knots: int, smoothness: float, lengthscale: float) -> Floats:
    """The first row of K, for knots that span a domain of length 1."""
    row = np.empty(n_knots)
    matern_row(float(smoothness), 1.0 / ((n_knots - 1) * float(lengthscale)), row)
    return row


def default_lengthscale(smoothness: float) -> float:
    """The length scale at which the two ends of the domain have correlation 0.05."""
    from scipy.optimize import brentq

    def excess(log_length: float) -> float:
        return correlation_row(2, smoothness, math.exp(log_length))[1] - 0.05

    longest = 200.0
    return math.exp(brentq(excess, -10.0, longest) if excess(longest) > 0 else longest)
