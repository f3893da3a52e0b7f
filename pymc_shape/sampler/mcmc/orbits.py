"""Moves along ridges that no straight line follows (Liu and Sabatti 2000).

In a product, one factor may grow as the other shrinks; in a hierarchy, the members spread with
their scale. An *orbit* shifts and stretches each variable, as dx/dt = shift + rate·x. Such maps
form a group, so a slice along t, with the Jacobian, is exact whatever the shifts and rates are.
"""

import numpy as np

from pymc_shape.arrays import Floats, Ints
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.struct import Struct
from pymc_shape.sampler.mcmc.constraints import contains
from pymc_shape.sampler.mcmc.log_density import log_rest
from pymc_shape.sampler.mcmc.scalar_slice import MOST_MISSES
from pymc_shape.sampler.mcmc.state import State, copy_state, log_posterior, read_theta
from pymc_shape.sampler.mcmc.target import Target, gather

WIDTH = 5.0  # Of the slice's bracket. The sd of t is about 1.


class Orbits(Struct):
    parts: Ints  # By variable: where it starts and stops in x.
    shifts: Floats  # By orbit and variable.
    rates: Floats
    # Likewise: -1, or the entry of x that holds the log of a scale by which the shift is divided,
    # as it is for non-centred effects. The orbit must leave that entry alone.
    scales: Ints
    shares: Floats  # By orbit: the chance that a sweep takes it.


def no_orbits(parts: Ints) -> Orbits:
    """Room for one orbit for each variable."""
    shifts, rates = np.zeros((2, len(parts), len(parts)))
    return Orbits(parts, shifts, rates, np.full(shifts.shape, -1), np.zeros(len(parts)))


@jitable
def _carry(orbits: Orbits, k: int, time: float, x: Floats, out: Floats) -> float:
    """Write where x gets to in `time` to `out`, and return the log Jacobian."""
    log_jacobian = 0.0
    for v in range(orbits.parts.shape[0]):
        shift, rate = orbits.shifts[k, v], orbits.rates[k, v]
        if orbits.scales[k, v] >= 0:
            shift *= np.exp(-x[orbits.scales[k, v]])
        growth = np.expm1(rate * time) / rate if rate else time
        for i in range(orbits.parts[v, 0], orbits.parts[v, 1]):
            out[i] = x[i] + (shift + rate * x[i]) * growth
        log_jacobian += (orbits.parts[v, 1] - orbits.parts[v, 0]) * rate * time
    return log_jacobian


@jitable
def orbit_slice(
    state: State, proposal: State, target: Target, orbits: Orbits, k: int, rng: np.random.Generator
) -> None:
    """Moves q, u and θ."""
    density, layout, constraints = target
    level = log_posterior(state, layout) - rng.standard_exponential()
    copy_state(state, proposal)
    right = WIDTH * rng.random()
    left = right - WIDTH
    for _ in range(MOST_MISSES):
        time = left + (right - left) * rng.random()
        log_jacobian = _carry(orbits, k, time, state.x, proposal.x)
        gather(layout, proposal.x, proposal.q)
        if contains(constraints, proposal.q) and read_theta(proposal, density, layout):
            proposal.log_rest = log_rest(density, proposal.x)
            if log_posterior(proposal, layout) + log_jacobian > level:
                copy_state(proposal, state)
                return
        left, right = (time, right) if time < 0.0 else (left, time)
