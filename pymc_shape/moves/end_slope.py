"""A jump of s across zero, for a curve that is both monotone and convex and has plateaus.

s is the slope at the flatter end, and is hidden while it is negative. There it roams a prior far
wider than its posterior above zero, so a path that has gone in seldom comes out.
"""

import math

import numpy as np

from pymc_shape.linalg.jit import inner, pasted
from pymc_shape.linalg.vectors import add_scaled, set_scaled
from pymc_shape.moves.gates import flip, log_gate_chance, loosen_gates, odds_of_flip
from pymc_shape.moves.gaussian import refactor
from pymc_shape.moves.path import recentre, wall_column
from pymc_shape.moves.state import Chain, Curve
from pymc_shape.moves.target import evaluate, residual
from pymc_shape.prior.support import EXTRA_SCALE


@inner
def _correction(chain: Chain, curve: Curve, value: float) -> float:
    """R at `chain.position`, and the log probability of every gate but that of s."""
    position, gate = chain.position, curve.stop - 1
    own = math.log1p(odds_of_flip(chain, curve, gate, position[gate]))
    return residual(chain, position, value) + log_gate_chance(chain, position) + own


@pasted
def jump_move(chain: Chain, curve: Curve, rng: np.random.Generator) -> None:
    """Draw s from the stand-in on the other side of zero, and shift the rest of q to make up."""
    position, gate = chain.position, curve.stop - 1
    loosen_gates(chain, rng)
    if chain.upper[gate] == 0.0:  # An open gate serves both sides, with 0 for a hidden s.
        flip(chain, curve, gate)
    if not refactor(chain):
        return
    recentre(chain)
    column = wall_column(chain, gate)
    mean, variance, prior_sd = chain.mean[gate], column[gate], EXTRA_SCALE * curve.amplitude
    if not variance > 0.0:
        return
    # The stand-in's density over the proposal's is constant on each side. This is their log ratio.
    log_odds = 0.5 * mean * mean / variance + math.log(2.0 * math.sqrt(variance) / prior_sd)
    if chain.q[gate] > 0.0:
        proposal, log_odds = -prior_sd * abs(rng.standard_normal()), -log_odds
    else:
        proposal = mean + math.sqrt(variance) * rng.standard_normal()
        if not proposal > 0.0:
            return

    set_scaled(1.0, chain.q[: chain.size], position)
    position[gate] = max(position[gate], 0.0)
    log_ratio = log_odds - _correction(chain, curve, chain.value)
    add_scaled((max(proposal, 0.0) - position[gate]) / variance, column, position)
    position[gate] = max(proposal, 0.0)
    value = evaluate(chain, position)
    if log_ratio + _correction(chain, curve, value) > -rng.standard_exponential():
        set_scaled(1.0, position[: chain.size], chain.q)
        chain.q[gate], chain.value = proposal, value
