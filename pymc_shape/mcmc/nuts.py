"""The No-U-Turn Sampler (Hoffman and Gelman 2014), with multinomial draws, over `leapfrog`."""

from typing import NamedTuple

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.linalg.jit import jitable
from pymc_shape.linalg.struct import Struct
from pymc_shape.linalg.vectors import copy
from pymc_shape.mcmc import u_turn
from pymc_shape.mcmc.gaussian import Gaussian
from pymc_shape.mcmc.leapfrog import End, launch, leapfrog, make_end
from pymc_shape.mcmc.mass import Mass
from pymc_shape.mcmc.path import Path, prepare
from pymc_shape.mcmc.state import State, log_posterior
from pymc_shape.mcmc.target import Layout, Target

DEEPEST = 30  # A deeper tree would take days.
LONG_PATHS = 8  # A tree stops growing once it has had the reflections of this many of those.


class Tree(Struct):
    """Room for one trajectory."""

    front: End
    back: End
    stack: Floats  # See `u_turn`. Row 0 is the tree so far.


class NutsInfo(NamedTuple):
    depth: int
    steps: int
    acceptance: float  # The mean over its points.
    diverging: bool
    reached_max_depth: bool
    place: int  # Of the point drawn, with the start at 0.
    kinetic: float  # The energy there, less the potential.
    energy_error: float
    max_energy_error: float
    reflections: int
    abandoned: bool


def make_tree(layout: Layout, x_size: int) -> Tree:
    size = layout.shear.entries.size
    front, back = (make_end(x_size, layout.entries.size, size) for _ in range(2))
    return Tree(front, back, u_turn.make_stack(DEEPEST, size - layout.entries.size))


@jitable
def _copy_point(source: End | State, destination: State) -> None:
    copy(source.x, destination.x)
    copy(source.q, destination.q)
    destination.log_likelihood = source.log_likelihood


@jitable
def nuts(
    state: State,
    proposal: State,
    target: Target,
    gaussian: Gaussian,
    path: Path,
    tree: Tree,
    mass: Mass,
    step_size: float,
    max_depth: int,
    max_error: float,
    rng: np.random.Generator,
) -> NutsInfo:
    """Moves q and u. The model must have a gradient."""
    constraints, covariance, stack = target.constraints, state.covariance, tree.stack
    if not prepare(path, gaussian, constraints, covariance, state.noise, state.q):
        return NutsInfo(0, 0, 0.0, False, False, 0, 0.0, 0.0, 0.0, 0, True)
    energy = launch(tree.front, tree.back, state, target, gaussian, mass, rng)
    energy -= log_posterior(state, target.layout)
    first, most_reflections = state.q.size, LONG_PATHS * path.max_reflections
    u_turn.set_leaf(stack[0], 1.0, tree.front.velocity[first:])

    depth = steps = reflections = index = ahead = behind = 0
    log_weight = acceptance = drawn_error = worst_error = 0.0
    facing, completed, diverging, stopped = 1, True, False, False
    while depth < min(max_depth, DEEPEST) and not stopped:
        direction = 1 if rng.random() < 0.5 else -1
        end = tree.front if direction > 0 else tree.back
        if direction != facing:
            facing = direction
            u_turn.swap_ends(stack[0])
            if constraints.has_rectified:  # This end may lie under another Gaussian.
                completed = prepare(path, gaussian, constraints, covariance, state.noise, end.q)

        # Grow a subtree as long as the tree, and keep one of its points in `proposal`.
        new_log_weight, new_index, new_error, inside, top = -np.inf, 0, 0.0, 0, 0
        stopped, depth = not completed, depth + 1
        for leaf in range(0 if stopped else 1 << (depth - 1)):
            error, more, completed = leapfrog(
                end, target, gaussian, covariance, path, mass, step_size
            )
            steps, reflections, inside = steps + 1, reflections + more, inside + more * (leaf > 0)
            ahead, behind = ahead + (direction > 0), behind + (direction < 0)
            acceptance += np.exp(min(-error, 0.0))
            worst_error = error if completed and abs(error) > abs(worst_error) else worst_error
            diverging = completed and error > max_error
            if stopped := diverging or not completed or inside > most_reflections:
                break
            new_log_weight = np.logaddexp(new_log_weight, -error)
            if rng.standard_exponential() >= new_log_weight + error:
                _copy_point(end, proposal)
                new_index, new_error = (ahead if direction > 0 else -behind), error
            top, count = top + 1, leaf
            u_turn.set_leaf(stack[top], float(direction), end.velocity[first:])
            while count & 1 and not stopped:  # Each trailing 1 completes a pair of subtrees.
                stopped, top, count = u_turn.merge(stack[top - 1], stack[top]), top - 1, count >> 1
            if stopped:
                break
        if stopped:
            break

        if rng.standard_exponential() > log_weight - new_log_weight:
            _copy_point(proposal, state)
            index, drawn_error = new_index, new_error
        log_weight = np.logaddexp(log_weight, new_log_weight)
        stopped = u_turn.merge(stack[0], stack[1]) or reflections > most_reflections

    return NutsInfo(
        depth,
        steps,
        acceptance / max(steps, 1),
        diverging,
        not stopped,
        index,
        energy + drawn_error + log_posterior(state, target.layout),
        drawn_error,
        worst_error,
        reflections,
        not completed,
    )
