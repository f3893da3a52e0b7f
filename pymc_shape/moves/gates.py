"""With plateaus the stand-in sees max(ξ, 0), so it is one Gaussian for each pattern of signs.

`chain.design` is H with the columns of negative coefficients zeroed, and a coefficient's zero is a
gate: a wall that the path may cross. The Gaussians on its two sides agree on the gate itself and
differ only in the spread s of that coefficient, so crossing costs the kinetic energy log(s/s′).
"""

import math

from pymc_shape.moves.gaussian import factor
from pymc_shape.moves.state import Chain, Curve
from pymc_shape.moves.walls import EXTRA_SCALE
from pymc_shape.numerics.jit import inner
from pymc_shape.numerics.vectors import add_scaled, dot, modify_cholesky, solve_lower


@inner
def _flip(chain: Chain, curve: Curve, gate: int) -> None:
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
                _flip(chain, curve, gate)


@inner
def crossing_cost(chain: Chain, gate: int, variance: float) -> float:
    """Twice that energy. Needs the gate's variance under Σ, and -S⁻¹HP's column in `chain.low`."""
    low, overlap = chain.low, 0.0
    sign = 1.0 if chain.upper[gate] == 0.0 else -1.0
    for i in range(low.size):
        overlap -= sign * chain.whole_design[i, gate] * low[i]
        low[i] = chain.whole_design[i, gate]
    solve_lower(factor(chain), low)
    return math.log((1.0 + overlap) ** 2 + variance * dot(low, low))


@inner
def cross(chain: Chain, curve: Curve, gate: int) -> bool:
    """Flip one gate, and update HP and the factor of S to match. False if rounding prevents it."""
    knot, knots, spread = gate - curve.start, curve.n_knots, curve.kernel.spread
    sign = 1.0 if chain.upper[gate] == 0.0 else -1.0
    variance = curve.kernel.mirrored[knots - 1] if knot < knots else EXTRA_SCALE**2
    scale = curve.amplitude / math.sqrt(variance)
    for i in range(chain.low.size):
        change = sign * chain.whole_design[i, gate]
        chain.other_low[i] = scale * spread[i, knot]
        if knot < knots:
            row = curve.kernel.mirrored[knots - 1 - knot : 2 * knots - 1 - knot]
            add_scaled(change, row, spread[i])
        else:
            spread[i, knot] += change * variance
        chain.low[i] = scale * spread[i, knot]
    _flip(chain, curve, gate)
    modify_cholesky(factor(chain), chain.low, 1.0)
    return modify_cholesky(factor(chain), chain.other_low, -1.0)
