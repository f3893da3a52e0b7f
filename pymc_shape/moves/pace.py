"""Chooses the number of sweeps per draw, from the chain and never from the clock."""

import math

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.moves.state import Chain

CORRELATIONS = 0.25, 0.5  # Good and good enough, between successive draws of the slowest quantity.
FEWEST, CAUTIOUS, MOST = 3, 24, 200
MOST_BESIDE_OTHERS = 24  # More cannot make up for the slowness of another step.
# The work of a draw, in the units of `work_per_sweep`. The first is what PyMC spends on it anyway.
OVERHEAD, CHEAP, COSTLY = 4e4, 1.5e5, 3e7
BATCH = 5e6  # The work of the draws that are made in one compiled call.


def decay_per_draw(chain: Chain, history: Floats) -> float:
    """The rate at which the slowest quantity forgets. A row holds the ellipse's entries and θ."""
    columns = [history[:, chain.diagonal : chain.last_rider], history[:, chain.size :]]
    for curve in chain.curves[: chain.n_moving]:
        knots = history[:, curve.start : curve.start + curve.n_knots]
        knots = np.maximum(knots, 0.0) if curve.rectified else knots
        starts = np.unique(np.linspace(0, curve.n_knots, 6, endpoint=False).astype(int))
        columns.append(np.add.reduceat(knots, starts, axis=1))
    series = np.hstack(columns)
    series -= series.mean(axis=0)
    variance = np.sum(series**2, axis=0)
    series = series[:, variance > 0] / np.sqrt(variance[variance > 0])
    # Geyer's estimate of the autocorrelation time: sum the pairs of lags while they are positive.
    power = np.abs(np.fft.rfft(series, 2 * len(series), axis=0)) ** 2
    correlations = np.fft.irfft(power, axis=0)[: len(series) // 4 * 2]
    pairs = np.minimum.accumulate(correlations[::2] + correlations[1::2], axis=0)
    slowest = 2 * np.maximum(pairs, 0).sum(axis=0).max(initial=0.0) - 1
    # A series cannot show a memory of more than about a fifth of its length, so allow for that.
    slowest /= max(1 - 5 * slowest / len(series), 0.3)
    return math.log1p(2 / max(slowest - 1, 0.1))


def work_per_sweep(chain: Chain, rows: int, evaluations: float, reflections: float) -> float:
    """Very roughly the nanoseconds that a sweep takes, given what it does."""
    rank, gated = chain.target.size, (chain.gate_owner >= 0).any()
    products = sum(
        curve.n_knots * min(curve.n_knots / 4, 60) for curve in chain.curves[: chain.n_moving]
    )
    recursions = sum(curve.n_knots**2 for curve in chain.curves if not curve.roots.size)
    return (
        evaluations * (500 + 2 * rows + products / 2 + chain.size * rank / 4)
        + reflections * (50 + 3 * chain.size + gated * rank * (rank + chain.size))
        + chain.reshapes.sum() * (2 * rank * products + recursions)
        + (1 + chain.theta.size) * (products + recursions / 4 + rank**3 / 10)
    )


def choose_sweeps(decay_per_sweep: float, work: float, chain: Chain, stale: bool) -> int:
    """Aim high while that is cheap, and settle for enough when it is not."""
    good, enough = (-math.log(wanted) / decay_per_sweep for wanted in CORRELATIONS)
    wanted = max(enough, min(good, CHEAP / work), min(8, OVERHEAD / work))
    if not stale:
        # Far from a Gaussian, there may be slow tails or modes that the window did not show.
        caution = float(np.interp(chain.turn_rate, (0.45, 0.7), (CAUTIOUS, 0)))
        wanted = max(wanted, min(caution, COSTLY / 10 / work))
    return max(FEWEST, round(min(wanted, MOST_BESIDE_OTHERS if stale else MOST, COSTLY / work)))
