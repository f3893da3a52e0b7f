"""Fits the shear, so that u follows q as its conditional mean does: X = -C_qu C_uu⁻¹.

Everything is found from products with C, so no matrix over u is ever formed.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pymc_shape.arrays import Floats, Ints
from pymc_shape.sampler.adaptation.curvature import find_curvature
from pymc_shape.sampler.adaptation.derivatives import Derivatives
from pymc_shape.sampler.adaptation.masses import fit_mass, gradients_over, probe_sds
from pymc_shape.sampler.adaptation.refitting import set_widest_prior
from pymc_shape.sampler.adaptation.tuning import Tuning
from pymc_shape.sampler.mcmc.block import Block
from pymc_shape.sampler.mcmc.log_density import LogDensity
from pymc_shape.sampler.mcmc.shear import Shear, make_shear, no_shear
from pymc_shape.sampler.mcmc.target import u_entries

WEAKEST = 0.5  # Of the data's precision in a direction that u follows, over the prior's.
TOLERANCE = 0.05  # The precision that an error in X may add in such a direction, likewise.
MOST_ITERATIONS = 30
DRAWS_PER_REGRESSOR = 4
# In a u longer than this, draws cannot show how it follows its short variables.
LONG = 200
SMALL = 1e-5  # The part of a step over which a difference is taken.


def conjugate_gradients(
    multiply: Callable[[Floats], Floats], targets: Floats, variances: Floats
) -> Floats:
    """Solve for each row of `targets`, with `variances` as the preconditioner.

    A row stops at negative curvature, with what it has by then.
    """
    solutions, residuals, searches = np.zeros(targets.shape), targets.copy(), targets * variances
    squares = residuals**2 @ variances
    active = np.flatnonzero(squares > TOLERANCE)
    for _ in range(MOST_ITERATIONS):
        if not active.size:
            break
        images = multiply(searches[active])
        curvatures = np.sum(searches[active] * images, axis=1)
        active, images, curvatures = (a[curvatures > 0] for a in (active, images, curvatures))
        steps = (squares[active] / curvatures)[:, None]
        solutions[active] += steps * searches[active]
        residuals[active] -= steps * images
        old, squares[active] = squares[active], residuals[active] ** 2 @ variances
        kept = (squares[active] / old)[:, None]
        searches[active] = residuals[active] * variances + kept * searches[active]
        active = active[squares[active] > TOLERANCE]
    return solutions


def _response(
    density: LogDensity, x: Floats, moved: Ints, steps: Floats, entries: Ints, sds: Floats
) -> Floats:
    """How the conditional mode of x[entries] changes with each of the `steps` in x[moved].

    A step should be about one sd long. `sds` are those of the `entries`.
    """

    def product(part: Ints, directions: Floats) -> Floats:
        shifted = np.tile(x, (1 + len(directions), 1))
        shifted[1:, part] += SMALL * directions
        found = gradients_over(entries, density, shifted)
        return np.nan_to_num((found[0] - found[1:]) / SMALL, posinf=0.0, neginf=0.0)

    def multiply(directions: Floats) -> Floats:
        lengths = np.linalg.norm(directions / sds, axis=1, keepdims=True)
        return lengths * product(entries, directions / lengths)

    return conjugate_gradients(multiply, -product(moved, steps), sds**2)


def fit_shear(
    block: Block, density: LogDensity, x: Floats, xs: Floats, sds: Floats, rng: np.random.Generator
) -> Shear:
    """At `x`, under the prior of `block.state`. `sds` are u's conditional ones."""
    old, entries = block.layout.shear, block.layout.entries
    plain = replace(Derivatives.of(block, density), shear=no_shear(old.entries, old.floor))
    space, images = find_curvature(plain, block.state.covariance, x[None], rng)
    matrix = images @ space.directions.T
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    vectors = vectors[:, abs(values) > WEAKEST].T
    steps, x = vectors @ space.directions, x.copy()
    # Keep clear of the kinks that plateaus have at 0.
    x[entries] = np.maximum(x[entries], old.floor + 2 * SMALL * abs(steps).max(axis=0, initial=0.0))
    slopes = _response(density, x, entries, steps, u_entries(block.layout), sds)
    used = slopes.any(axis=1)
    shear = make_shear(old.entries, old.floor, vectors[used] @ space.duals, slopes[used])
    xs = xs.copy()
    xs[:, entries] = plain.points(xs)
    return correct_shear(shear, steps[used], gradients_over(old.entries, density, xs))


def correct_shear(shear: Shear, steps: Floats, gradients: Floats) -> Shear:
    """Regress the gradients along the sheared `steps` on those along the slopes, over some draws.

    On a bent ridge, C at one point can be nearly singular, and then X is wild. The covariance of
    the gradients is C's mean over the posterior, which has no such fault.
    """
    gradients = gradients[np.isfinite(gradients).all(axis=1)]
    if len(gradients) < 2 or not len(steps):
        return shear
    own, of_u = np.split(gradients - gradients.mean(axis=0), [steps.shape[1]], axis=1)
    following = of_u @ shear.slopes.T
    left, sizes, right = np.linalg.svd(following, full_matrices=False)
    kept = np.flatnonzero(sizes > 1e-9 * sizes[0])[: 1 + len(gradients) // DRAWS_PER_REGRESSOR]
    excess = (own @ steps.T + following).T @ (left[:, kept] / sizes[kept]) @ right[kept]
    return make_shear(
        shear.entries, shear.floor, shear.weights, shear.slopes - excess @ shear.slopes
    )


def slopes_on_short(
    u: Ints, n_short: int, density: LogDensity, xs: Floats, mean: Floats, sds: Floats
) -> Floats:
    """Candidates for `Mass.slopes`, at the `mean` of the draws `xs`."""
    slopes = np.zeros((n_short * (u.size > LONG), u.size))
    if slopes.size:
        widths = np.maximum(xs[:, u[:n_short]].std(axis=0), sds[:n_short])
        found = _response(density, mean, u[:n_short], np.diag(widths), u[n_short:], sds[n_short:])
        slopes[:, n_short:] = found / widths[:, None]
    return slopes


def fit_masses(
    block: Block, tuning: Tuning, density: LogDensity, xs: Floats, rng: np.random.Generator
) -> None:
    """Set the shear, and then the mass of ũ, from the draws `xs`."""
    layout, n_short = block.layout, block.layout.n_short
    u, mean = u_entries(layout), xs.mean(axis=0)
    curves = np.maximum(xs[:, layout.entries], layout.shear.floor)
    mean[layout.entries] = curves.mean(axis=0)  # At a single draw, a hierarchy's C is a poor guide.
    sds = probe_sds(u, density, xs[-1], tuning.mass.sds, rng)
    slopes = slopes_on_short(u, n_short, density, xs, mean, sds)
    with suppress(np.linalg.LinAlgError):  # Far from the posterior, L's curvature can overflow.
        if layout.entries.size:
            set_widest_prior(block, density, xs)
            layout.shear = fit_shear(block, density, mean, xs, sds, rng)
        held = xs[:, u] - curves @ layout.shear.weights.T @ layout.shear.slopes
        if np.log(held.var(axis=0) / np.maximum(xs[:, u].var(axis=0), sds**2)).sum() > 0:
            # It adds to u's volume, as when u multiplies q, and no one slope suits the posterior.
            layout.shear, held = no_shear(layout.shear.entries, layout.shear.floor), xs[:, u]
        tuning.mass = fit_mass(held, gradients_over(u, density, xs), sds, slopes)
