"""Chooses among the Gaussians that plateaus bring, one for each pattern of signs.

Two neighbours agree where a coefficient is 0, and differ only in its sd s. So a path may cross that
boundary for the kinetic energy log(s/s′), by refraction (Afshar and Domke 2015).
"""

import numpy as np

from pymc_shape.arrays import Bools, Floats
from pymc_shape.numerics.linalg import cholesky
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.vectors import add_outer, dot
from pymc_shape.numerics.prior.correlation import knot_column
from pymc_shape.numerics.prior.covariance import Covariance, amplitude_at, owner
from pymc_shape.numerics.prior.support import EXTRA_SCALE
from pymc_shape.sampler.mcmc.gaussian import Gaussian, set_visible, sigma_at
from pymc_shape.sampler.mcmc.state import State


@jitable
def match_signs(gaussian: Gaussian, rectified: Bools, q: Floats) -> None:
    """Make visible just those rectified entries that are positive."""
    for i in range(rectified.size):
        if rectified[i] and gaussian.visible[i] != (q[i] > 0.0):
            set_visible(gaussian, i, q[i] > 0.0)


@jitable
def log_odds_visible(gaussian: Gaussian, state: State, entry: int) -> float:
    """For `draw_signs`. They are even only where the data cannot tell the sign."""
    sigma, amplitude = (
        sigma_at(gaussian.approximation, state.noise),
        amplitude_at(state.covariance, entry),
    )
    return state.q[entry] * (2.0 / amplitude + 0.5 * gaussian.column_norms[entry] / sigma)


@jitable
def draw_signs(
    gaussian: Gaussian, rectified: Bools, state: State, rng: np.random.Generator
) -> None:
    """Make each rectified entry visible with a probability that rises smoothly with it.

    A move that holds this auxiliary pattern, and accounts for `log_chance`, may change signs.
    """
    for i in range(rectified.size):
        if rectified[i]:
            odds_against = np.exp(-log_odds_visible(gaussian, state, i))
            visible = rng.random() * (1.0 + odds_against) < 1.0
            if visible != gaussian.visible[i]:
                set_visible(gaussian, i, visible)


@jitable
def log_chance(gaussian: Gaussian, rectified: Bools, state: State) -> float:
    """The log probability that `draw_signs` at `state` would give the present pattern."""
    total, product = 0.0, 1.0
    for i in range(rectified.size):
        if rectified[i]:
            log_odds = log_odds_visible(gaussian, state, i)
            product *= 1.0 + np.exp(-log_odds if gaussian.visible[i] else log_odds)
            if product > 1e100:
                total, product = total - np.log(product), 1.0
    return total - np.log(product)


@jitable
def _write_change(gaussian: Gaussian, entry: int, out: Floats) -> None:
    """What a change of sign would add to the entry's column of H."""
    sign = -1.0 if gaussian.visible[entry] else 1.0
    for i in range(out.size):
        out[i] = sign * gaussian.approximation.design[i, entry]


@jitable
def crossing_cost(gaussian: Gaussian, entry: int, variance: float, weights: Floats) -> float:
    """Twice the energy that crossing takes. The last two arguments come from `gaussian.column`."""
    change = gaussian.work[1]
    _write_change(gaussian, entry, change)
    square = cholesky.whiten(gaussian.factors, change, gaussian.work[0])
    return np.log((1.0 - dot(change, weights)) ** 2 + variance * square)


@jitable
def cross(gaussian: Gaussian, covariance: Covariance, entry: int, work: Floats) -> bool:
    """Change one sign, by updates of rank one. False if rounding prevents it.

    That is enough to follow a path. `condition` will start afresh, so that no error builds up.
    """
    projections, c = gaussian.projections, owner(covariance.starts, entry)
    start, slot, correlations = covariance.starts[c], projections.slots[c], covariance.correlations
    products, old, new = projections.products[slot], work, gaussian.work[1]
    knot, knots, variance = entry - start, 0, covariance.variances[entry]
    if c < covariance.starts.size - 1:
        knots = correlations.curves[c].n_knots
        variance = knot_column(correlations, c, knot)[knot] if knot < knots else EXTRA_SCALE**2
    scale = np.sqrt(gaussian.scales[c] / variance)
    projections.kernels[slot, c, 0] = np.nan
    _write_change(gaussian, entry, new)
    for i in range(old.size):
        old[i] = scale * products[i, entry]
        if knot >= knots:
            products[i, entry] += variance * new[i]
    if knot < knots:
        add_outer(1.0, new, knot_column(correlations, c, knot), products, start)
    for i in range(old.size):
        new[i] = scale * products[i, entry]
    set_visible(gaussian, entry, not gaussian.visible[entry])
    cholesky.update(gaussian.factors, 1.0, new, gaussian.work[0])
    return cholesky.update(gaussian.factors, -1.0, old, gaussian.work[0])
