"""The No-U-Turn Sampler (Hoffman and Gelman 2014), with multinomial draws, in refined steps."""

from typing import NamedTuple

import numpy as np

from pymc_shape.arrays import Floats, Ints
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.struct import Struct
from pymc_shape.numerics.linalg.vectors import copy
from pymc_shape.sampler.mcmc import u_turn
from pymc_shape.sampler.mcmc.dynamics import Dynamics, prepare_flow
from pymc_shape.sampler.mcmc.leapfrog import End, launch, make_end
from pymc_shape.sampler.mcmc.mass import Mass
from pymc_shape.sampler.mcmc.refinement import Stepper, make_stepper, refined_step
from pymc_shape.sampler.mcmc.state import State

DEEPEST = 30  # A deeper tree would take days.
LONG_PATHS = 8  # A tree stops growing once it has had the reflections of this many of those.


class Tree(Struct):
    """Room for one trajectory."""

    front: End
    back: End
    stack: Floats  # See `u_turn`. Row 0 is the tree so far.
    stepper: Stepper


class Limits(NamedTuple):
    max_depth: int
    max_error: float
    max_reflections: int  # Of one path.


class NutsInfo(NamedTuple):
    depth: int
    steps: int  # Of leapfrog, so one for each gradient.
    acceptance: float  # The mean over its points, had their steps not been divided.
    diverging: bool
    reached_max_depth: bool
    place: int  # Of the point drawn, with the start at 0.
    kinetic: float  # The energy at the start, less the potential.
    energy_error: float
    max_energy_error: float
    reflections: int
    abandoned: bool


def make_tree(x_size: int, q_size: int, u: Ints) -> Tree:
    front, back = (make_end(x_size, q_size, q_size + u.size) for _ in range(2))
    return Tree(front, back, u_turn.make_stack(DEEPEST, u.size), make_stepper(x_size, q_size, u))


@jitable
def _copy_point(source: End | State, destination: State) -> None:
    copy(source.x, destination.x)
    copy(source.q, destination.q)
    destination.log_rest = source.log_rest


@jitable
def nuts(
    state: State,
    proposal: State,
    dynamics: Dynamics,
    tree: Tree,
    mass: Mass,
    step_size: float,
    limits: Limits,
    rng: np.random.Generator,
) -> NutsInfo:
    """Moves q and u. `dynamics` is for the θ of `state`."""
    if not prepare_flow(dynamics, state.q, False):
        return NutsInfo(0, 0, 0.0, False, False, 0, 0.0, 0.0, 0.0, 0, True)
    kinetic = launch(tree.front, tree.back, state.x, state.q, dynamics, mass, rng)
    stack, first, most_reflections = tree.stack, state.q.size, LONG_PATHS * limits.max_reflections
    u_turn.set_leaf(stack[0], 1.0, tree.front.velocity[first:])

    stepper, most_parts = tree.stepper, 1 << min(limits.max_depth, DEEPEST)
    stepper.gradients = depth = steps = parts = reflections = index = ahead = behind = 0
    log_weight = acceptance = drawn_error = worst_error = 0.0
    facing, completed, diverging, stopped = 1, True, False, False
    while depth < min(limits.max_depth, DEEPEST) and not stopped:
        direction = 1 if rng.random() < 0.5 else -1
        end = tree.front if direction > 0 else tree.back
        if direction != facing:
            facing = direction
            u_turn.swap_ends(stack[0])
            completed = prepare_flow(dynamics, end.q, True)

        # Grow a subtree as long as the tree, and keep one of its points in `proposal`.
        new_log_weight, new_index, new_error, inside, inner_parts, top = -np.inf, 0, 0.0, 0, 0, 0
        stopped, depth = not completed, depth + 1
        for leaf in range(0 if stopped else 1 << (depth - 1)):
            step = refined_step(
                end, stepper, dynamics, mass, step_size, 4 * most_parts, limits.max_error
            )
            error, more, completed = step.error, step.reflections, step.completed
            parts, inner_parts = parts + step.parts, inner_parts + step.parts * (leaf > 0)
            steps, reflections, inside = steps + 1, reflections + more, inside + more * (leaf > 0)
            ahead, behind = ahead + (direction > 0), behind + (direction < 0)
            acceptance += np.exp(min(-step.whole_error, 0.0))
            worst_error = error if completed and abs(error) > abs(worst_error) else worst_error
            diverging = completed and error > limits.max_error
            costly = inside > most_reflections or inner_parts >= most_parts
            if stopped := diverging or not completed or not step.reversible or costly:
                break
            new_log_weight = np.logaddexp(new_log_weight, -error)
            if rng.standard_exponential() >= new_log_weight + error:
                _copy_point(end, proposal)
                new_index, new_error = (ahead if direction > 0 else -behind), error
            top, points = top + 1, 2
            u_turn.set_leaf(stack[top], float(direction), end.velocity[first:])
            while (leaf + 1) % points == 0 and not stopped:  # It completes a pair of subtrees.
                stopped = u_turn.merge(stack[top - 1], stack[top])
                top, points = top - 1, 2 * points
            if stopped:
                break
        if stopped:
            break

        if rng.standard_exponential() > log_weight - new_log_weight:
            _copy_point(proposal, state)
            index, drawn_error = new_index, new_error
        log_weight = np.logaddexp(log_weight, new_log_weight)
        turned = u_turn.merge(stack[0], stack[1])
        stopped = turned or reflections > most_reflections or parts >= most_parts

    return NutsInfo(
        depth,
        stepper.gradients,
        acceptance / max(steps, 1),
        diverging,
        not stopped,
        index,
        kinetic,
        drawn_error,
        worst_error,
        reflections,
        not completed,
    )
