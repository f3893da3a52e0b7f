"""Finds the directions in which the data outweigh the prior, with C times each: their *images*."""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.prior.covariance import Covariance, curve_slices, draw_rows
from pymc_shape.sampler.adaptation.derivatives import Derivatives
from pymc_shape.sampler.adaptation.subspace import Subspace

WHOLE_BASIS = 64  # Up to this many coefficients, searching for directions saves nothing.
MAX_DIRECTIONS = 400  # Per curve.
PROBES = 8
NEGLIGIBLE = 0.3  # The trace of PC that may lie outside the directions found.


def find_curvature(
    derivatives: Derivatives, covariance: Covariance, xs: Floats, rng: np.random.Generator
) -> tuple[Subspace, Floats]:
    """A subspace that holds nearly all of C, by randomised range finding (Halko et al. 2011)."""
    if derivatives.modes is not None:
        return derivatives.modes, derivatives.curvature(xs[-1:], derivatives.modes.directions)
    space, parts = Subspace.of_independent_entries(covariance), curve_slices(covariance)
    large = [part for part in parts if part.stop - part.start > WHOLE_BASIS]
    for part in parts:
        if part in large:
            space.extend(covariance, part, derivatives.design)
        else:
            space.add_curve(covariance, part)
    images = derivatives.curvature(xs, space.directions)
    while large and len(images) < MAX_DIRECTIONS * len(parts):
        probes = draw_rows(covariance, max(PROBES, len(images) // (4 * len(large))), rng)
        probes -= (probes @ space.duals.T) @ space.directions
        seeds = derivatives.curvature(xs, probes)
        if np.abs(np.sum(probes * seeds, axis=1)).mean() < NEGLIGIBLE:
            break
        for part in large:
            space.extend(covariance, part, seeds)
        if len(space.directions) == len(images):
            break
        images = np.vstack([images, derivatives.curvature(xs, space.directions[len(images) :])])
    return space, images
