"""Chooses the number of sweeps per draw, from the chain and never from the clock."""

import math

import numpy as np

from pymc_shape.moves.state import Chain
from pymc_shape.numerics.jit import Floats

WANTED_CORRELATION = 0.25  # Between successive draws of the slowest quantity.
FEWEST, MOST = 3, 256
WORK_PER_DRAW = 3e7  # In the units of `work_per_sweep`.


def decay_per_draw(chain: Chain, history: Floats) -> float:
    """The rate at which the slowest quantity forgets. A row holds the ellipse's entries and θ."""
    columns = [history[:, chain.diagonal :]]
    for curve in chain.curves[: chain.n_moving]:
        knots = history[:, curve.start : curve.start + curve.n_knots]
        knots = np.maximum(knots, 0.0) if curve.rectified else knots
        starts = np.unique(np.linspace(0, curve.n_knots, 6, endpoint=False).astype(int))
        columns.append(np.add.reduceat(knots, starts, axis=1))
    series = np.hstack(columns)
    series -= series.mean(axis=0)
    variance = np.sum(series**2, axis=0)
    series = series[:, variance > 0] / np.sqrt(variance[variance > 0])
    slowest, noise = 0.05, 3.5 / math.sqrt(len(series))
    for lag in (1, 2, 4):
        correlation = np.sum(series[lag:] * series[:-lag], axis=0).max(initial=0.0)
        if lag == 1 or correlation > noise:
            slowest = max(slowest, correlation ** (1 / lag))
    return -math.log(min(slowest, 0.999))


def work_per_sweep(chain: Chain, rows: int, evaluations: float, reflections: float) -> float:
    """Very roughly the nanoseconds that a sweep takes, given what it does."""
    rank = chain.target.size
    products = sum(
        curve.n_knots * min(curve.n_knots / 4, 60) for curve in chain.curves[: chain.n_moving]
    )
    recursions = sum(curve.n_knots**2 for curve in chain.curves if not curve.roots.size)
    return (
        evaluations * (500 + 2 * rows + products / 2 + chain.size * rank / 4)
        + reflections * (50 + 3 * chain.size)
        + chain.reshapes.sum() * (2 * rank * products + recursions)
        + (1 + chain.theta.size) * (products + recursions / 4 + rank**3 / 10)
    )


def choose_sweeps(decay_per_sweep: float, work: float) -> int:
    wanted = -math.log(WANTED_CORRELATION) / decay_per_sweep
    return max(FEWEST, round(min(wanted, MOST, WORK_PER_DRAW / work)))
