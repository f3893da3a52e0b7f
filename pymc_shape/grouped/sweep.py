"""A sweep for a curve with groups: one trajectory, and then the walks on θ."""

from typing import NamedTuple

import numpy as np

from pymc_shape.adaptation import step_size
from pymc_shape.adaptation.step_size import StepSize
from pymc_shape.adaptation.tuning import adapt_walk
from pymc_shape.arrays import Floats, Record, Records
from pymc_shape.grouped.block import CENTRED, SCALING, GroupBlock
from pymc_shape.grouped.dynamics import GroupDynamics
from pymc_shape.grouped.gaussian import condition
from pymc_shape.grouped.prior import log_prior, measure, row_of
from pymc_shape.grouped.state import log_posterior, start_at
from pymc_shape.grouped.target import GroupTarget, draw_all_soft_walls
from pymc_shape.grouped.walks import centred_walk, noncentred_walk
from pymc_shape.linalg.jit import entry_point, jitable
from pymc_shape.linalg.struct import Struct
from pymc_shape.linalg.vectors import copy
from pymc_shape.mcmc.constraints import log_indicator
from pymc_shape.mcmc.counts import count_trajectory
from pymc_shape.mcmc.log_density import LogDensity
from pymc_shape.mcmc.mass import Mass
from pymc_shape.mcmc.nuts import Limits, nuts
from pymc_shape.mcmc.walk import step_length


class GroupMoves(NamedTuple):
    nuts: bool = False
    centred: bool = False
    scaling: bool = False
    noncentred: bool = False


class GroupTuning(Struct):
    nuts: StepSize
    mass: Mass
    duration: float  # No trajectory turns sooner, as the U-turn rule sees only u.
    walk_steps: Floats  # By kind of walk and entry of θ.
    repeats: Floats  # Likewise: how many such walks a sweep makes, on average.
    walk_axes: Floats  # By entry of θ: how all the entries move in its non-centred walks.
    drifts: Floats  # By entry of θ: how q moves in them, beyond what the Gaussian foresees.
    amplitude_slopes: Floats  # By entry of θ and row: d(log τ)/dθ for one entry, else 0.


@jitable
def _move_along_trajectory(
    block: GroupBlock,
    target: GroupTarget,
    tuning: GroupTuning,
    tune: bool,
    counts: Record,
    rng: np.random.Generator,
) -> None:
    step, max_depth = step_size.choose(tuning.nuts, tune)
    state, before = block.state, log_posterior(block.state)
    reflections = target.layout.max_reflections * state.prior.n_groups
    limits = Limits(tuning.duration / step, max_depth, tuning.nuts.Emax, reflections)
    dynamics = GroupDynamics(target, block.gaussian, state.prior)
    info = nuts(state, block.proposal, dynamics, block.tree, tuning.mass, step, limits, rng)
    measure(state.prior, state.q, state.squares)
    if tune:
        step_size.adapt(tuning.nuts, info.acceptance)
    count_trajectory(counts, info, log_posterior(state) - before)


@jitable
def _walk(
    block: GroupBlock,
    target: GroupTarget,
    tuning: GroupTuning,
    kind: int,
    k: int,
    gain: float,
    counts: Record,
    rng: np.random.Generator,
) -> None:
    """One walk of one kind, on entry `k` of θ."""
    state, proposal = block.state, block.proposal
    step = block.signs[kind, k] * tuning.walk_steps[kind, k] * step_length(rng)
    if kind == CENTRED:
        outcome = centred_walk(state, proposal, target, k, step, tuning.amplitude_slopes, rng)
        counts.centred += 1
        counts.accepted_centred += outcome[0]
    else:
        pair = (block.bare, block.bare_spare) if kind == SCALING else (block.gaussian, block.spare)
        drift = tuning.drifts[k][: 0 if kind == SCALING else state.q.size]
        outcome = noncentred_walk(
            state, proposal, target, *pair, tuning.walk_axes[k], drift, step, rng
        )
        counts.noncentred += 1
        counts.accepted_noncentred += outcome[0]
    if not outcome[0]:
        block.signs[kind, k] *= -1.0
    adapt_walk(tuning, kind, k, outcome[1], gain)


@entry_point
def run(
    x: Floats,
    block: GroupBlock,
    density: LogDensity,
    tuning: GroupTuning,
    moves: GroupMoves,
    gain: float,
    sweeps: int,
    draws: Floats,
    counts: Records,
    rng: np.random.Generator,
) -> bool:
    """As `sampler.sweep.run`. Even with no draws to fill, it conditions the Gaussian at `x`."""
    target, theta = GroupTarget(density, block.layout), block.layout.theta
    if not (start_at(block.state, target, x) and _log_indicator(block) > -np.inf):
        return False
    condition(block.gaussian, block.state.prior)
    for kind in range(len(block.signs)):
        for k in range(theta.size):
            block.signs[kind, k] = np.copysign(1.0, rng.random() - 0.5)
    wanted = moves.noncentred, moves.scaling, moves.centred
    for row in range(counts.size):
        for _ in range(sweeps):
            draw_all_soft_walls(block.layout, block.state.q, rng)
            if moves.nuts:
                _move_along_trajectory(block, target, tuning, gain > 0.0, counts[row], rng)
            for kind in range(len(block.signs)):
                for k in range(theta.size):
                    for _ in range(int(wanted[kind] * tuning.repeats[kind, k] + rng.random())):
                        _walk(block, target, tuning, kind, k, gain, counts[row], rng)
            counts[row].sweeps += 1
        copy(block.state.x, draws[row])
    return True


@jitable
def _log_indicator(block: GroupBlock) -> float:
    total, state = 0.0, block.state
    for g in range(state.prior.n_groups):
        total += log_indicator(block.layout.constraints, row_of(state.prior, state.q, g))
    return total


@entry_point
def place_state(x: Floats, block: GroupBlock, density: LogDensity) -> float:
    """Put the state at `x`. Returns the coefficients' log prior, without its constants."""
    start_at(block.state, GroupTarget(density, block.layout), x)
    return log_prior(block.state.prior, block.state.squares) + _log_indicator(block)
