"""Calls into the model: L, its gradient, and the residual R that corrects for the stand-in."""

import math

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.linalg.jit import inner, kernel
from pymc_shape.linalg.struct import call_address
from pymc_shape.linalg.vectors import add_rows, dot
from pymc_shape.moves.state import EVALUATIONS, Chain


@inner
def place(chain: Chain, q: Floats) -> None:
    """Write the entries that lie on the ellipse into x."""
    x, where, centre = chain.x, chain.where, chain.centre
    for i in range(chain.size):
        x[where[i]] = centre[i] + q[i]


@inner
def log_sigmoid(value: float) -> float:
    return min(value, 0.0) - math.log1p(math.exp(-abs(value)))


@inner
def wall_term(chain: Chain, q: Floats) -> float:
    lower, upper, total = chain.lower, chain.upper, 0.0
    for i in range(lower.size if chain.walled else 0):
        height = q[i] if i < chain.size else dot(chain.normals[i - chain.size], q)
        if not (lower[i] <= height <= upper[i] or chain.gate_owner[i] >= 0):
            return -math.inf
    for i in range(0 if chain.reflects else chain.sharpness.size):
        total += log_sigmoid(chain.sharpness[i] * q[i])
    return total


@inner
def evaluate(chain: Chain, q: Floats) -> float:
    """L at `q` and the rest of x; -inf beyond a wall, or if it is not finite."""
    value = wall_term(chain, q)
    if value > -math.inf:
        place(chain, q)
        call_address(chain.value_function, chain.x, chain.data, chain.output)
        chain.counts[EVALUATIONS] += 1
        value += chain.output[0]
    return value if math.isfinite(value) else -math.inf


@inner
def residual(chain: Chain, q: Floats, value: float) -> float:
    """R at `q`, given L there. Leaves z - Hq in `chain.low`."""
    for i in range(chain.first_rider, chain.size):
        value += 0.5 * q[i] * q[i] / chain.variance[i]
    for i in range(chain.low.size):
        chain.low[i] = chain.target[i] - dot(chain.design[i], q)
    return value + 0.5 * dot(chain.low, chain.low) / chain.noise**2


@inner
def residual_gradient(chain: Chain, q: Floats) -> float:
    """R at `q`, with its gradient left in `chain.gradient` and L in `chain.output[0]`."""
    place(chain, q)
    call_address(chain.gradient_function, chain.x, chain.data, chain.output)
    chain.counts[EVALUATIONS] += 2
    gradient, output, where = chain.gradient, chain.output, chain.where
    for i in range(chain.size):
        gradient[i] = output[1 + where[i]]
    for i in range(chain.first_rider, chain.size):
        gradient[i] += q[i] / chain.variance[i]
    value = residual(chain, q, output[0])
    add_rows(-1.0 / chain.noise**2, chain.low, chain.design[0], chain.size, gradient[: chain.size])
    return value


@kernel
def call_at(chain: Chain, function: int, x: Floats, points: Floats, out: Floats) -> None:
    """Write each row of `points` into `x`, over the entries on the ellipse, and call the model.

    A row of `out` receives L and, if it has room, the gradient over those entries.
    """
    for row in range(points.shape[0]):
        for i in range(chain.size):
            x[chain.where[i]] = points[row, i]
        call_address(function, x, chain.data, chain.output)
        out[row, 0] = chain.output[0]
        for i in range(out.shape[1] - 1):
            out[row, 1 + i] = chain.output[1 + chain.where[i]]


@kernel
def call_hyper(chain: Chain, x: Floats) -> None:
    """Fill `chain.hyper_output` from `x`."""
    call_address(chain.hyper_function, x, chain.data, chain.hyper_output)


def hyper_outputs(chain: Chain, draws: Floats) -> Floats:
    """The output of the hyperparameter function for each row of `draws`, which is an x."""
    found = np.empty((len(draws), chain.hyper_output.size))
    for x, row in zip(draws, found, strict=True):
        call_hyper(chain, x)
        row[:] = chain.hyper_output
    return found


def log_amplitudes(chain: Chain, draws: Floats) -> Floats:
    return np.log(hyper_outputs(chain, draws)[:, [curve.slot for curve in chain.curves]])


def precisions(chain: Chain, draws: Floats) -> Floats:
    """1/σ² at each of `draws`."""
    if not chain.noise_unit:
        return np.ones(len(draws))
    return (chain.noise_unit / hyper_outputs(chain, draws)[:, -1]) ** 2
