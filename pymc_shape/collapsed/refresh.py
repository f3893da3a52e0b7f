"""Draws every group's coefficients afresh, perhaps with a new μ.

The groups come from importance sampling, whose estimate of their evidence makes this particle
Metropolis-Hastings (Andrieu, Doucet and Holenstein, 2010). The model's own L enters the ratio, so
the approximations affect only how often a move is accepted.
"""

from collections.abc import Callable, Sequence

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.collapsed.marginal import Expansion, Marginal, move_to
from pymc_shape.grouped.block import GroupBlock, GroupPlan
from pymc_shape.grouped.prior import is_pooled
from pymc_shape.grouped.sweep import place_state
from pymc_shape.mcmc.log_density import LogDensity
from pymc_shape.mcmc.metropolis import decide

Proposal = tuple[Floats, float]  # A new μ, and the log of its Hastings factor.
Proposer = Callable[[Floats, Marginal, np.random.Generator], Proposal | None]
MOST_COEFFICIENTS = 64  # The cost is cubic in them.


def can_refresh(plan: GroupPlan) -> bool:
    return bool(plan.support.rectified[0]) and plan.support.size <= MOST_COEFFICIENTS


def stay(shared: Floats, marginal: Marginal, rng: np.random.Generator) -> Proposal:
    return shared, 0.0


def _height(x: Floats, block: GroupBlock, density: LogDensity) -> float:
    log_prior = place_state(x, block, density)
    return log_prior + block.state.log_likelihood


def refresh(
    x: Floats,
    block: GroupBlock,
    density: LogDensity,
    expansion: Expansion,
    proposers: Sequence[Proposer],
    rng: np.random.Generator,
    climbs: bool = False,
) -> Floats:
    """Returns the next x, after one attempt with each proposer. `block.state` is overwritten.

    With `climbs`, which is only for early tuning, any rise in the posterior is accepted too. The
    exact rule can hold a chain in a far tail, where the proposal is thinner than the posterior.
    """
    place_state(x, block, density)
    prior, size = block.state.prior, block.state.q.size
    if np.ptp(prior.amplitudes[: prior.n_groups]):  # The groups must share one P.
        return x
    marginal, q = Marginal(expansion, block, density), block.state.q.reshape(-1, prior.work.size)
    q = q.copy() if is_pooled(prior) else np.pad(q, ((0, 1), (0, 0)))
    particles, unused = 4 + int(np.sqrt(len(q))), np.empty(block.layout.entries.size)
    current = block.state.log_likelihood + marginal.weigh(q, True, particles, rng)
    for propose in proposers:
        if (proposal := propose(q[-1], marginal, rng)) is None:
            continue
        new_q, new_x = np.vstack([q[:-1], proposal[0]]), x.copy()
        proposed = marginal.weigh(new_q, False, particles, rng)
        proposed += move_to(new_q.ravel()[:size], new_x, block, density, unused)
        rises = climbs and _height(new_x, block, density) > _height(x, block, density)
        if decide(proposed - current + proposal[1], rng)[0] or rises:
            q, x, current = new_q, new_x, proposed
    return x
