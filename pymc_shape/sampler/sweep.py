"""A sweep makes each kind of move, and hands what happened to adaptation."""

from typing import NamedTuple

import numpy as np

from pymc_shape.arrays import Floats, Record, Records
from pymc_shape.numerics.linalg.jit import entry_point, jitable
from pymc_shape.numerics.linalg.vectors import copy
from pymc_shape.sampler.adaptation import step_size
from pymc_shape.sampler.adaptation import tuning as adapt
from pymc_shape.sampler.adaptation.tuning import Tuning
from pymc_shape.sampler.mcmc.algorithm_1 import algorithm_1
from pymc_shape.sampler.mcmc.block import Block
from pymc_shape.sampler.mcmc.centred_walk import centred_walk
from pymc_shape.sampler.mcmc.counts import count_path, count_trajectory
from pymc_shape.sampler.mcmc.dynamics import Dynamics
from pymc_shape.sampler.mcmc.elliptical_slice import elliptical_slice
from pymc_shape.sampler.mcmc.exact_hmc import exact_hmc
from pymc_shape.sampler.mcmc.log_density import LogDensity
from pymc_shape.sampler.mcmc.mirror import mirror
from pymc_shape.sampler.mcmc.noncentred_walk import noncentred_walk
from pymc_shape.sampler.mcmc.nuts import Limits, Tree, nuts
from pymc_shape.sampler.mcmc.orbits import orbit_slice
from pymc_shape.sampler.mcmc.scalar_slice import scalar_slice
from pymc_shape.sampler.mcmc.scaling_walk import scaling_walk
from pymc_shape.sampler.mcmc.signs import draw_signs
from pymc_shape.sampler.mcmc.slope_jump import slope_jump
from pymc_shape.sampler.mcmc.soft_walls import draw_soft_walls
from pymc_shape.sampler.mcmc.split_hmc import split_hmc
from pymc_shape.sampler.mcmc.state import log_posterior, start_at
from pymc_shape.sampler.mcmc.target import Target
from pymc_shape.sampler.mcmc.walk import CENTRED, NONCENTRED, SCALE_ALL, SCALE_NEGATIVE


class Moves(NamedTuple):
    """Which moves a sweep makes. `blocks.choose_moves` sets them."""

    algorithm_1: bool = False
    scalars: bool = False
    path: bool = False
    nuts: bool = False
    centred: bool = False
    scaling: bool = False
    noncentred: bool = False
    slope_jump: bool = False
    orbits: bool = False
    mirror: bool = False


@jitable
def _move_scalars(
    block: Block, target: Target, tuning: Tuning, gain: float, rng: np.random.Generator
) -> None:
    for i in range(target.layout.scalars.size):
        if rng.random() < tuning.scalar_shares[i]:
            wide = rng.random() < 0.2
            entry, width = target.layout.scalars[i], tuning.scalar_widths[i] * (10 if wide else 1)
            misses = scalar_slice(block.state, block.proposal, target, entry, width, rng)
            adapt.adapt_width(tuning, i, misses, 0.0 if wide else gain)


@jitable
def _move_along_path(
    block: Block,
    target: Target,
    tuning: Tuning,
    may_split: bool,
    gain: float,
    counts: Record,
    rng: np.random.Generator,
) -> None:
    state, proposal, gaussian, path = block.state, block.proposal, block.gaussian, block.path
    reach, (split_share, step) = tuning.reach, adapt.choose_split(tuning)
    if rng.random() < tuning.slice_share:
        info = elliptical_slice(state, proposal, target, gaussian, path, reach, rng)
    elif may_split and rng.random() < split_share:
        turns = 1.0 if tuning.split_turns == 1.0 else tuning.split_turns ** rng.random()
        info = split_hmc(state, proposal, target, gaussian, path, turns * reach, step, rng)
        adapt.adapt_step_size(tuning, info, gain)
    else:
        info = exact_hmc(state, proposal, target, gaussian, path, reach, rng)
        adapt.track_acceptance(tuning, info, gain)
    adapt.adapt_reach(tuning, info, gain)
    count_path(counts, info.accepted, info.reflections, info.abandoned)


@jitable
def _move_along_trajectory(
    block: Block,
    tree: Tree,
    target: Target,
    tuning: Tuning,
    tune: bool,
    counts: Record,
    rng: np.random.Generator,
) -> None:
    step, max_depth = step_size.choose(tuning.nuts, tune)
    state, before = block.state, log_posterior(block.state, target.layout)
    dynamics = Dynamics(target, block.gaussian, block.path, state)
    limits = Limits(max_depth, tuning.nuts.Emax, block.path.max_reflections)
    info = nuts(state, block.proposal, dynamics, tree, tuning.mass, step, limits, rng)
    if tune:
        step_size.adapt(tuning.nuts, info.acceptance)
    count_trajectory(counts, info, log_posterior(state, target.layout) - before)


@jitable
def _walk(
    block: Block,
    target: Target,
    tuning: Tuning,
    kind: int,
    k: int,
    gain: float,
    counts: Record,
    rng: np.random.Generator,
) -> None:
    """One walk of one kind, on entry `k` of θ."""
    state, proposal = block.state, block.proposal
    step = block.directions[kind, k] * tuning.walk_steps[kind, k]
    if kind == CENTRED:
        outcome = centred_walk(state, proposal, target, k, step, tuning.amplitude_slopes, rng)
    elif kind == NONCENTRED:
        outcome = noncentred_walk(state, proposal, target, block.gaussian, k, step, rng)
    else:
        outcome = scaling_walk(state, proposal, target, k, step, kind == SCALE_ALL, rng)
    accepted, probability = outcome
    if not accepted:
        block.directions[kind, k] *= -1.0
    adapt.adapt_walk(tuning, kind, k, probability, gain)
    if kind == CENTRED:
        counts.centred += 1
        counts.accepted_centred += accepted
    elif not target.layout.theta[k].is_noise:
        counts.noncentred += 1
        counts.accepted_noncentred += accepted


@jitable
def _repeats(kind: int, entry: Record, moves: Moves, has_plateaus: bool) -> int:
    """How many walks of one kind a sweep makes on one entry of θ."""
    if kind == NONCENTRED:
        return int(moves.noncentred)
    if entry.is_noise:
        return 0
    if kind == CENTRED:  # They are cheap if they need neither the model nor a new kernel.
        return moves.centred * (1 if entry.in_kernel or entry.in_rest else 3)
    return int(moves.scaling and has_plateaus and not entry.in_kernel)


@jitable
def sweep(
    block: Block,
    tree: Tree | None,
    target: Target,
    tuning: Tuning,
    moves: Moves,
    gain: float,
    counts: Record,
    rng: np.random.Generator,
) -> None:
    """Move `block.state` on, add to `counts`, and adapt `tuning` if `gain` is not 0."""
    state, proposal, constraints = block.state, block.proposal, target.constraints
    if moves.algorithm_1:
        counts.paths += 1
        counts.accepted_paths += algorithm_1(state, proposal, target, rng)
    if constraints.has_soft:  # Every move below takes the walls as hard.
        draw_soft_walls(constraints, state.q, rng)
    if moves.scalars:
        _move_scalars(block, target, tuning, gain, rng)
    if moves.nuts and counts.sweeps % tuning.nuts_every == 0:
        if tree is not None:
            _move_along_trajectory(block, tree, target, tuning, gain > 0.0, counts, rng)
    elif moves.path:
        may_split = target.density.has_gradient and not moves.nuts
        _move_along_path(block, target, tuning, may_split, gain, counts, rng)

    for kind in (CENTRED, SCALE_ALL, SCALE_NEGATIVE, NONCENTRED):
        if kind == NONCENTRED and moves.noncentred and constraints.has_rectified:
            draw_signs(block.gaussian, constraints.rectified, state, rng)
        for k in range(target.layout.theta.size):
            if tuning.walk_shares[k] < 1.0 and rng.random() > tuning.walk_shares[k]:
                continue
            entry = target.layout.theta[k]
            for _ in range(_repeats(kind, entry, moves, constraints.has_rectified)):
                _walk(block, target, tuning, kind, k, gain, counts, rng)

    for k in range(block.orbits.shares.size if moves.orbits else 0):
        if block.orbits.shares[k] and rng.random() < block.orbits.shares[k]:
            orbit_slice(state, proposal, target, block.orbits, k, rng)

    for k in range(constraints.mirrors.shape[0] if moves.mirror else 0):
        if rng.random() < 0.5:  # Otherwise an even number of sweeps might always undo it.
            mirror(state, proposal, target, constraints.mirrors[k], rng)

    if moves.slope_jump:
        starts, curves = state.covariance.starts, state.covariance.correlations.curves
        for c in range(starts.size):  # Last come the offsets that no amplitude scales.
            inner = c < starts.size - 1
            first = starts[c] + (curves[c].n_knots if inner else 0)
            for s in range(first, starts[c + 1] if inner else target.layout.first_scalar):
                if constraints.rectified[s]:
                    slope_jump(state, proposal, target, block.gaussian, s, rng)
    counts.sweeps += 1


@entry_point
def run(
    x: Floats,
    block: Block,
    tree: Tree | None,
    density: LogDensity,
    tuning: Tuning,
    moves: Moves,
    gain: float,
    sweeps: int,
    draws: Floats,
    counts: Records,
    rng: np.random.Generator,
) -> bool:
    """Fill each row of `draws` after `sweeps` more sweeps from `x`, and add to its `counts`.

    False if the model has no density at `x`. `tree` is the block's, or None to compile no NUTS.
    """
    target = Target(density, block.layout, block.constraints)
    if not start_at(block.state, target, x):
        return False
    # Afresh, since the last ones may come from draws that were made ahead and then discarded.
    for kind in range(block.directions.shape[0]):
        for k in range(block.directions.shape[1]):
            block.directions[kind, k] = np.copysign(1.0, rng.random() - 0.5)
    for row in range(counts.size):
        for _ in range(sweeps):
            sweep(block, tree, target, tuning, moves, gain, counts[row], rng)
        copy(block.state.x, draws[row])
    return True
