"""Chooses the number of sweeps in a draw, from the chain and never from the clock."""

import numpy as np

from pymc_shape.arrays import Floats, Ints
from pymc_shape.numerics.autocorrelation import autocorrelation_time, autocovariances
from pymc_shape.numerics.prior.covariance import curve_slices
from pymc_shape.sampler.mcmc.block import Block

# Between successive draws of the slowest quantity.
NEGLIGIBLE, GOOD, ENOUGH = 0.08, 0.25, 0.5
FEWEST, CAUTIOUS, MOST = 2, 24, 200
MOST_BESIDE_OTHERS = 24  # More cannot make up for the slowness of another step.
MOST_AT_FIRST = 8  # In a run that will be extended if need be.
# The work of a draw. The first is about what PyMC and tuning spend on it anyway.
OVERHEAD, CHEAP, COSTLY = 2.5e4, 7e4, 1e7


def watched_entries(block: Block) -> Ints:
    """Of x: those behind q, the first few of u, where its shortest variables are, and θ."""
    layout = block.layout
    return np.append(
        layout.shear.entries[: layout.entries.size + max(layout.n_short, 4)], layout.theta["entry"]
    )


def watched_series(block: Block, history: Floats) -> tuple[Floats, Floats]:
    """The scalars; and θ with sums over parts of each curve. A row holds the `watched_entries`."""
    covariance, size = block.state.covariance, history.shape[1] - block.layout.theta.size
    columns = [history[:, size:]]
    for part, curve in zip(curve_slices(covariance), covariance.correlations.curves, strict=False):
        knots = history[:, part][:, : curve.n_knots]
        knots = np.maximum(knots, 0.0) if block.constraints.rectified[part.start] else knots
        starts = np.unique(np.linspace(0, curve.n_knots, 6, endpoint=False).astype(int))
        columns.append(np.add.reduceat(knots, starts, axis=1))
    return history[:, covariance.starts[-1] : size], np.hstack(columns)


def decay_per_draw(series: Floats) -> float:
    """The rate at which the slowest column forgets."""
    covariances = autocovariances(series.T)[:, : len(series) // 4 * 2]
    covariances = covariances[covariances[:, 0] > 0]
    slowest = autocorrelation_time(covariances / covariances[:, :1]).max(initial=-1.0)
    # A series cannot show a memory of more than about a fifth of its length, so allow for that.
    slowest /= max(1 - 5 * slowest / len(series), 0.3)
    return np.log1p(2 / max(slowest - 1, 0.1))


def work_per_sweep(block: Block, data_size: float, reflections: float) -> float:
    """Very roughly, how many numbers a sweep goes through."""
    size, kernels = block.layout.entries.size, block.layout.theta["in_kernel"].sum()
    products = size * min(size, 100) * (1 + 2 * kernels) + kernels * size**2
    return (
        data_size + products + reflections * size * (25 if block.constraints.has_rectified else 3)
    )


def choose_sweeps(decay_per_sweep: float, work: float, acceptance: float, others_move: bool) -> int:
    """Aim high while that is cheap, and settle for enough when it is not."""
    best, good, enough = -np.log([NEGLIGIBLE, GOOD, ENOUGH]) / decay_per_sweep
    wanted = max(enough, min(good, CHEAP / work), min(best, 8, OVERHEAD / work))
    if not others_move:
        # Far from a Gaussian, there may be slow tails or modes that the window did not show.
        caution = np.interp(acceptance, (0.45, 0.7), (CAUTIOUS, 0))
        wanted = max(wanted, min(caution, COSTLY / 10 / work))
    return max(
        FEWEST, round(min(wanted, MOST_BESIDE_OTHERS if others_move else MOST, COSTLY / work))
    )


def choose_first_sweeps(decay_per_sweep: float) -> int:
    """Just enough. The run itself will show whether there are slow tails."""
    return int(np.clip(round(-np.log(ENOUGH) / decay_per_sweep), FEWEST, MOST_AT_FIRST))


def choose_share(share: float, own_decay: float, slowest_decay: float) -> float:
    """Walk less often on an entry of θ that forgets over twice as fast as the slowest quantity."""
    return float(np.clip(2 * share * slowest_decay / own_decay, 0.25, 1.0))


def choose_trajectories(decay_per_trajectory: float, seen: float, work: float) -> int:
    """As `choose_sweeps` does, but few, since they may be long.

    They are enough even if the memory, as estimated from `seen` trajectories, is a standard error
    longer. That error is large only for a memory that is a good part of the window.
    """
    good, enough = -np.log([GOOD, ENOUGH]) / decay_per_trajectory
    margin = 1 + np.sqrt(40 / decay_per_trajectory / seen)
    wanted = max(np.floor(margin * enough), enough, min(max(good, 4), 20 * CHEAP / work))
    return max(1, round(min(wanted, MOST_BESIDE_OTHERS, margin * COSTLY / work)))


def choose_nuts_every(decay_per_sweep: float, trajectories: int, acceptance: float) -> int:
    """Single paths between the trajectories give θ more turns, as long as they are accepted."""
    needed = -np.log(GOOD) / decay_per_sweep / trajectories
    return int(np.clip(round(needed), 1, 2 if acceptance < 0.2 else 6))
