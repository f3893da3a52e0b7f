"""Detects data that press hard against a curve's constraint."""

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.moves.curvature import Subspace
from pymc_shape.moves.stand_in import Window
from pymc_shape.moves.state import Curve

DIRECTIONS = 8
HARD = 26.1  # The 99.9% point of χ² with that many degrees of freedom.
# Less will do if the chain also keeps running into the walls. That alone is no evidence, as a
# short length scale or a poor stand-in makes it do so too.
NOTICEABLE, MANY_REFLECTIONS = 10.0, 15.0


def pressure(curve: Curve, space: Subspace, images: Floats, window: Window) -> float:
    """By how many squared standard errors the constraint keeps a curve from its data.

    Along each of the best measured directions, the mean gradient of L says how far the posterior
    lies from the data. That counts only so far as the prior's own pull does not explain it.
    """
    own = space.duals[:, curve.start : curve.stop].any(axis=1)
    matrix = images[own] @ space.directions[own].T
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    best = np.flatnonzero(values > 1e-8 * values.max(initial=0.0))[-DIRECTIONS:]
    axes = vectors[:, best] / np.sqrt(values[best])
    score = space.directions[own] @ window.gradients.mean(axis=0) @ axes
    force = score - space.duals[own] @ window.q.mean(axis=0) @ axes
    return float(np.sum(np.minimum(score**2, force**2)))


def is_hard(curve: Curve, found: float, reflections: float) -> bool:
    """`reflections` is their number in a sweep."""
    return found > (NOTICEABLE if reflections > MANY_REFLECTIONS and not curve.rectified else HARD)
