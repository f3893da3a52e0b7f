"""The distribution that a block's transitions leave unchanged.

x holds every variable of the model, on PyMC's unconstrained scale. A block moves three parts of it:

- q: the coefficients of up to six curves, then scalars such as the level and log σ.
- u: where trajectories run, all the other continuous variables. q then has no scalars.
- θ: the variables behind those curves' amplitudes, smoothnesses and length scales.

Given θ, q has the density Normal(q; 0, P) · walls · exp(L). The scalars have no Gaussian prior of
their own, so each is centred and given a *pseudo-prior*, which is divided out again.
"""

from typing import NamedTuple

import numpy as np

from pymc_shape.arrays import Floats, Ints, Records, record_type
from pymc_shape.numerics.linalg.jit import jitable
from pymc_shape.numerics.linalg.struct import Struct
from pymc_shape.sampler.mcmc.constraints import Constraints, contains
from pymc_shape.sampler.mcmc.log_density import LogDensity, gradient, log_rest
from pymc_shape.sampler.mcmc.shear import Shear, follow, pull_back

# The curves in q, then any others whose priors depend on θ.
CURVE = record_type(
    offset=int,  # Of its coefficients in x.
    slot=int,  # Of its amplitude in the output of the hyperparameter function.
)
THETA = record_type(
    entry=int,  # Of x.
    in_rest=bool,  # Whether L depends on it.
    in_kernel=bool,  # Whether a smoothness or length scale does.
    is_noise=bool,  # It is behind the noise instead: see `Approximation.noise_unit`.
)


class Layout(Struct):
    """Where a block lies in x.

    q holds each curve's knots, and then its slope and offset if it has them. An offset with a fixed
    prior sd comes after all the curves. Then come the scalars.
    """

    entries: Ints  # x[entries] = centre + q.
    centre: Floats  # 0 for coefficients.
    first_scalar: int  # In q.
    shear: Shear
    n_short: int  # u starts with this many entries of its shortest variables.
    curves: Records
    theta: Records
    scalars: Ints  # The entries of x that get slice updates.


class Target(NamedTuple):
    density: LogDensity
    layout: Layout
    constraints: Constraints


def u_entries(layout: Layout) -> Ints:
    """Of x."""
    return layout.shear.entries[layout.entries.size :]


def has_u(layout: Layout) -> bool:
    return u_entries(layout).size > 0


@jitable
def gather(layout: Layout, x: Floats, q: Floats) -> None:
    """Read q from x."""
    for i in range(layout.entries.size):
        q[i] = x[layout.entries[i]] - layout.centre[i]


@jitable
def scatter(layout: Layout, q: Floats, x: Floats) -> None:
    """Write q into x, and have u follow."""
    if layout.shear.amounts.size:
        follow(layout.shear, layout.centre, q, x)
    for i in range(layout.entries.size):
        x[layout.entries[i]] = layout.centre[i] + q[i]


@jitable
def evaluate(target: Target, q: Floats, x: Floats) -> float:
    """Write q into x, and return L there; -inf beyond a wall."""
    scatter(target.layout, q, x)
    return log_rest(target.density, x) if contains(target.constraints, q) else -np.inf


@jitable
def gradient_at(target: Target, q: Floats, x: Floats, out: Floats) -> float:
    """Write q into x, return L there, and write its gradient over q and ũ to `out`."""
    shear = target.layout.shear
    scatter(target.layout, q, x)
    value = gradient(target.density, x, shear.entries, out)
    if shear.amounts.size:
        pull_back(shear, q, out)
    return value
