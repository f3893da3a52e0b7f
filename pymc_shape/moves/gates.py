"""With plateaus the stand-in sees max(ξ, 0), so it is one Gaussian for each pattern of signs.

`chain.design` is H with the columns of negative coefficients zeroed, and a coefficient's zero is a
gate: a wall that the path may cross. The Gaussians on its two sides agree on the gate itself and
differ only in the spread s of that coefficient, so crossing costs the kinetic energy log(s/s′).
"""

import math

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.linalg.jit import inner
from pymc_shape.linalg.roots import modify, whiten
from pymc_shape.linalg.vectors import add_outer, dot
from pymc_shape.moves.gaussian import root
from pymc_shape.moves.state import Chain, Curve
from pymc_shape.prior.support import EXTRA_SCALE


@inner
def flip(chain: Chain, curve: Curve, gate: int) -> None:
    """Open a closed gate, or close an open one."""
    opens = chain.upper[gate] == 0.0
    chain.lower[gate], chain.upper[gate] = (0.0, math.inf) if opens else (-math.inf, 0.0)
    for i in range(chain.low.size):
        chain.design[i, gate] = chain.whole_design[i, gate] if opens else 0.0
    curve.kernel.projected = chain.factored = 0


@inner
def match_gates(chain: Chain) -> None:
    """Put every gate on the side where q is."""
    for c in range(chain.n_moving if chain.reflects else 0):
        curve = chain.curves[c]
        for gate in range(curve.start, curve.start + curve.rectified):
            if (chain.q[gate] > 0.0) == (chain.upper[gate] == 0.0):
                flip(chain, curve, gate)


@inner
def odds_of_flip(chain: Chain, curve: Curve, gate: int, height: float) -> float:
    """The odds against the gate's present side, which are even only where the data cannot tell."""
    log_odds = height * (2.0 / curve.amplitude + 0.5 * chain.leverage[gate] / chain.noise)
    return math.exp(log_odds if chain.upper[gate] == 0.0 else -log_odds)


@inner
def loosen_gates(chain: Chain, rng: np.random.Generator) -> None:
    """Open each gate with a probability that rises smoothly with its coefficient.

    A move that then holds the gates, and accounts for `log_gate_chance`, may change signs.
    """
    for c in range(chain.n_moving if chain.reflects else 0):
        curve = chain.curves[c]
        for gate in range(curve.start, curve.start + curve.rectified):
            if rng.random() >= 1.0 / (1.0 + odds_of_flip(chain, curve, gate, chain.q[gate])):
                flip(chain, curve, gate)


@inner
def log_gate_chance(chain: Chain, q: Floats) -> float:
    """The log probability that `loosen_gates` would set the gates as they are, from `q`."""
    total, product = 0.0, 1.0
    for c in range(chain.n_moving if chain.reflects else 0):
        curve = chain.curves[c]
        for gate in range(curve.start, curve.start + curve.rectified):
            product *= 1.0 + odds_of_flip(chain, curve, gate, q[gate])
            if product > 1e100:
                total, product = total - math.log(product), 1.0
    return total - math.log(product)


@inner
def _read_change(chain: Chain, gate: int) -> None:
    """Write to `chain.other_low` what a flip would add to the gate's column of H."""
    sign, change = 1.0 if chain.upper[gate] == 0.0 else -1.0, chain.other_low
    for i in range(change.size):
        change[i] = sign * chain.whole_design[i, gate]


@inner
def crossing_cost(chain: Chain, gate: int, variance: float) -> float:
    """Twice that energy. Needs the gate's variance under Σ, and -S⁻¹HP's column in `chain.low`."""
    _read_change(chain, gate)
    square = whiten(root(chain), chain.other_low, chain.white)
    return math.log((1.0 - dot(chain.other_low, chain.low)) ** 2 + variance * square)


@inner
def cross(chain: Chain, curve: Curve, gate: int) -> bool:
    """Flip one gate, and update HP and S⁻¹ to match. False if rounding prevents it."""
    knot, knots, spread = gate - curve.start, curve.n_knots, curve.kernel.spread
    variance = curve.kernel.mirrored[knots - 1] if knot < knots else EXTRA_SCALE**2
    scale, old, new = curve.amplitude / math.sqrt(variance), chain.low, chain.other_low
    _read_change(chain, gate)
    for i in range(old.size):
        old[i] = scale * spread[i, knot]
        if knot == knots:
            spread[i, knot] += variance * new[i]
    if knot < knots:
        add_outer(1.0, new, curve.kernel.mirrored[knots - 1 - knot : 2 * knots - 1 - knot], spread)
    for i in range(old.size):
        new[i] = scale * spread[i, knot]
    flip(chain, curve, gate)
    modify(root(chain), 1.0, new, chain.white)
    return modify(root(chain), -1.0, old, chain.white)
