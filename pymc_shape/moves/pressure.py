"""Detects data that press hard against a curve's walls."""

import numpy as np

from pymc_shape.moves.curvature import times_prior
from pymc_shape.moves.stand_in import StandIn
from pymc_shape.moves.state import Chain

DIRECTIONS = 8
HARD_PRESSURE = 26.1  # The 99.9% point of χ² with that many degrees of freedom.


def wall_pressure(chain: Chain, index: int, fit: StandIn) -> float:
    """By how many squared standard errors the walls keep one curve from its data.

    Along each of the best measured directions, the mean gradient of L says how far the posterior
    lies from the data. That counts only so far as the prior's own pull does not explain it.
    """
    curve = chain.curves[index]
    rows = np.zeros(fit.design.shape)
    rows[:, curve.start : curve.stop] = fit.design[:, curve.start : curve.stop]
    spread = times_prior(chain, rows)
    values, vectors = np.linalg.eigh(spread @ rows.T)
    best = np.flatnonzero(values > 1e-3)[-DIRECTIONS:]
    score = (spread @ fit.gradient) @ vectors[:, best] / values[best]
    force = score - (rows @ fit.mean) @ vectors[:, best] / values[best]
    return float(np.sum(np.minimum(score**2, force**2)))
