"""Detects data that press hard against a curve's constraint."""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.sampler.adaptation.pseudo_observations import Sample
from pymc_shape.sampler.adaptation.subspace import Subspace

DIRECTIONS = 8
HARD = 26.1  # The 99.9% point of χ² with that many degrees of freedom.
# Less will do if the chain also keeps running into the walls. That alone is no evidence, as a
# short length scale or a poor approximation makes it do so too.
NOTICEABLE, MANY_REFLECTIONS = 10.0, 15.0


def conflict(curve: slice, space: Subspace, images: Floats, sample: Sample) -> float:
    """By how many squared standard errors the constraint keeps a curve from its data.

    Along each of the best measured directions, the mean gradient of L says how far the posterior
    lies from the data. That counts only so far as the prior's own pull does not explain it.
    """
    own = space.duals[:, curve].any(axis=1)
    matrix = images[own] @ space.directions[own].T
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    best = np.flatnonzero(values > 1e-8 * values.max(initial=0.0))[-DIRECTIONS:]
    axes = vectors[:, best] / np.sqrt(values[best])
    score = space.directions[own] @ sample.gradients.mean(axis=0) @ axes
    force = score - space.duals[own] @ sample.q.mean(axis=0) @ axes
    return float(np.sum(np.minimum(score**2, force**2)))


def is_hard(found: float, has_plateaus: bool, reflections: float) -> bool:
    """`reflections` is their number in a sweep."""
    return found > (NOTICEABLE if reflections > MANY_REFLECTIONS and not has_plateaus else HARD)
