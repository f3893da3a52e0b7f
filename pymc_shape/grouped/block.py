"""Everything that the transitions for a curve with groups work on, and how it is put together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.grouped.gaussian import GroupGaussian, make_gaussian
from pymc_shape.grouped.prior import make_prior
from pymc_shape.grouped.state import GroupState, make_state
from pymc_shape.grouped.target import GroupLayout
from pymc_shape.linalg.struct import Struct
from pymc_shape.mcmc.constraints import make_constraints
from pymc_shape.mcmc.nuts import Tree, make_tree
from pymc_shape.mcmc.target import THETA
from pymc_shape.prior.support import Support

NONCENTRED, SCALING, CENTRED = WALKS = range(3)


@dataclass(frozen=True)
class GroupPlan:
    """Which entries of x a block moves."""

    support: Support
    coefficients: Sequence[int]  # Group by group.
    shared: Sequence[int]  # μ, if the groups are pooled.
    slot: int  # See `GroupLayout`.
    u: Sequence[int] = ()
    n_short: int = 0  # See `mcmc.target.Layout`.
    by_group: Sequence[Sequence[int]] = ()  # Parts of u that have one entry for each group.
    theta: Sequence[tuple[int, bool, bool]] = ()  # The first fields of `target.THETA`.


class GroupBlock(Struct):
    layout: GroupLayout
    state: GroupState
    proposal: GroupState
    gaussian: GroupGaussian
    spare: GroupGaussian
    bare: GroupGaussian  # This and the next have no pseudo-observations.
    bare_spare: GroupGaussian
    tree: Tree
    signs: Floats  # 1 or -1 for each kind of walk and entry of θ: see `mcmc.walk`.


def make_block(plan: GroupPlan, x_size: int) -> GroupBlock:
    """With no pseudo-observations and no local entries yet."""
    support, size = plan.support, plan.support.size
    count, pooled = len(plan.coefficients) // size, len(plan.shared) > 0
    unrectified = replace(support, rectified=np.zeros(size, bool))
    walls = make_constraints(size, [unrectified], [np.arange(size)])
    layout = GroupLayout(
        entries=np.array([*plan.coefficients, *plan.shared, *plan.u], dtype=np.int64),
        slot=plan.slot,
        theta=np.array([(*entry, False) for entry in plan.theta], THETA),
        floor=support.floor,
        local=np.zeros((count, 0), dtype=np.int64),
        slopes=np.zeros((count, 0, size)),
        constraints=walls,
        lower=np.tile(walls.lower, (count * walls.has_soft, 1)),
        tethers=np.zeros((2, 0, 0)),
        max_reflections=5000 + 10 * size,
        work=np.zeros(size),
    )
    state, proposal = (make_state(x_size, make_prior(support, count, pooled)) for _ in range(2))
    nothing = np.zeros((count, 0, size)), np.zeros((count, 0))
    gaussian, spare, bare, bare_spare = (make_gaussian(*nothing, state.prior) for _ in range(4))
    tree = make_tree(x_size, state.q.size, layout.entries[state.q.size :])
    signs = np.ones((len(WALKS), layout.theta.size))
    return GroupBlock(layout, state, proposal, gaussian, spare, bare, bare_spare, tree, signs)


def set_approximation(block: GroupBlock, design: Floats, observations: Floats) -> None:
    arrays = np.ascontiguousarray(design), np.ascontiguousarray(observations)
    block.gaussian, block.spare = (make_gaussian(*arrays, block.state.prior) for _ in range(2))
