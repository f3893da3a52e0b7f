"""Slopes and margins that count only above 0, for a curve with groups and plateaus.

The data hold a positive one tightly, while a negative one roams a prior a hundred times as wide.
No one Gaussian suits both. So before each draw an auxiliary a ~ Normal(min(s, 0), 1/c²) is drawn
for each, which *tethers* a negative s for that draw, and the Gaussian is chosen given a. Between
draws the negative ones move by Gibbs steps, and `collapsed.refresh` changes their signs.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from pymc_shape.arrays import Floats, Ints
from pymc_shape.grouped.block import GroupBlock, set_approximation
from pymc_shape.grouped.prior import is_pooled, prior_sds
from pymc_shape.grouped.sweep import place_state
from pymc_shape.mcmc.log_density import LogDensity, call_rows
from pymc_shape.mcmc.metropolis import decide
from pymc_shape.prior.support import Support

GIBBS_STEPS = 12


def rectified_extras(support: Support) -> Ints:
    """Their places in a row."""
    return support.n_knots + np.flatnonzero(support.rectified[support.n_knots :])


def redraw_negative(
    x: Floats, block: GroupBlock, density: LogDensity, extras: Ints, rng: np.random.Generator
) -> Floats:
    """Draw those below 0, and μ's, from their prior. Returns the next x."""
    place_state(x, block, density)
    prior, moved = block.state.prior, x.copy()
    entries = block.layout.entries[: block.state.q.size].reshape(-1, prior.work.size)[:, extras]
    sds, count, rows = prior_sds(prior)[:, extras], prior.n_groups, x[entries]
    own, negative, pooled = rows[:count], rows[:count] < 0, is_pooled(prior)
    # Both ends are steps of the groups, so that the whole is reversible.
    for step in range(GIBBS_STEPS if pooled else 0, -1, -1):
        mean = rows[count] if pooled else 0.0
        logs = log_ndtr(-mean / sds[:count]) - rng.standard_exponential(own.shape)
        own[negative] = np.minimum(mean + sds[:count] * ndtri_exp(logs), -1e-300)[negative]
        if step:
            precision = np.sum(sds**-2, axis=0)
            rows[count] = rng.normal(
                np.sum(own / sds[:count] ** 2, axis=0) / precision, precision**-0.5
            )
    moved[entries] = rows
    # The curve is unchanged, so only a model that reads the coefficients themselves can refuse.
    value = call_rows(density, density.value_function, moved[None], 1).item()
    return moved if decide(value - block.state.log_likelihood, rng)[0] else x


def tether(
    x: Floats,
    block: GroupBlock,
    extras: Ints,
    design: Floats,
    observations: Floats,
    rng: np.random.Generator,
) -> None:
    """Draw the auxiliaries at `x`, and install the pseudo-observations that suit them."""
    layout, (count, _, size) = block.layout, design.shape
    values = x[layout.entries[: count * size].reshape(count, size)[:, extras]]
    stiffness = np.linalg.norm(design[:, :, extras], axis=1)
    noise = rng.standard_normal(values.shape)
    tethers = np.zeros((2, count, size))
    tethers[:, :, extras] = stiffness, stiffness * np.minimum(values, 0) + noise
    layout.tethers = tethers
    held = tethers[1] < -2.0
    rows = (tethers[0] * held)[:, None] * np.eye(size)[extras]
    set_approximation(
        block,
        np.concatenate([design * ~held[:, None], rows], axis=1),
        np.hstack([observations, (tethers[1] * held)[:, extras]]),
    )


def release(block: GroupBlock) -> None:
    block.layout.tethers = np.zeros((2, 0, 0))
