"""Everything that the transitions of one block work on, and how it is put together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.numerics.linalg.jit import entry_point
from pymc_shape.numerics.linalg.struct import Struct
from pymc_shape.numerics.linalg.vectors import copy
from pymc_shape.numerics.prior.correlation import Kernel, make_correlations
from pymc_shape.numerics.prior.covariance import make_covariance
from pymc_shape.numerics.prior.support import Support
from pymc_shape.sampler.mcmc.constraints import Constraints, log_indicator, make_constraints
from pymc_shape.sampler.mcmc.gaussian import Approximation, Gaussian, make_gaussian, no_observations
from pymc_shape.sampler.mcmc.log_density import LogDensity
from pymc_shape.sampler.mcmc.nuts import Tree, make_tree
from pymc_shape.sampler.mcmc.orbits import Orbits, no_orbits
from pymc_shape.sampler.mcmc.path import Path, make_path
from pymc_shape.sampler.mcmc.shear import no_shear
from pymc_shape.sampler.mcmc.state import State, log_posterior, make_state, read_theta
from pymc_shape.sampler.mcmc.target import CURVE, THETA, Layout, gather, u_entries
from pymc_shape.sampler.mcmc.walk import WALKS


@dataclass(frozen=True)
class CurvePlan:
    support: Support
    offset: int  # Of its coefficients in x.
    slot: int  # Of its amplitude in the output of the hyperparameter function.
    fixed_kernel: Kernel | None = None


@dataclass(frozen=True)
class Plan:
    """Which entries of x a block moves."""

    moving: Sequence[CurvePlan]
    held: Sequence[CurvePlan] = ()  # Curves that stay put, but whose priors depend on θ.
    scalars: Sequence[int] = ()
    u: Sequence[int] = ()
    n_short: int = 0  # See `Layout`. These get slice updates too.
    theta: Sequence[tuple[int, bool, bool]] = ()  # The first fields of `target.THETA`.
    # If the approximation is to follow the noise: the scalars behind it, which stay out of q.
    noise: Sequence[int] | None = None
    parts: Sequence[tuple[int, int]] = ()  # Of x: the variables that orbits move with the curves.


class Block(Struct):
    layout: Layout
    constraints: Constraints
    state: State
    proposal: State
    gaussian: Gaussian
    path: Path
    tree: Tree
    orbits: Orbits
    directions: Floats  # 1 or -1 for each kind of walk and entry of θ: see `walk`.


def make_block(plan: Plan, x: Floats, n_hyper_outputs: int) -> Block:
    """With no pseudo-observations yet, and the scalars centred on `x`."""
    curves = [*plan.moving, *plan.held]
    unscaled = [curve for curve in plan.moving if curve.support.extra_sd]
    entries = [curve.offset + j for curve in plan.moving for j in range(curve.support.scaled)]
    entries += [curve.offset + curve.support.scaled for curve in unscaled]
    first_scalar, scalars = len(entries), list(plan.scalars)
    entries += scalars
    theta = [(*entry, False) for entry in plan.theta]
    place = {entry: i for i, entry in enumerate(entries)}
    places = [np.array([place[c.offset + j] for j in range(c.support.size)]) for c in plan.moving]
    constraints = make_constraints(len(entries), [c.support for c in plan.moving], places)
    floor = np.where(constraints.rectified, 0, -np.inf)
    layout = Layout(
        entries=np.array(entries, dtype=np.int64),
        centre=np.append(np.zeros(first_scalar), x[scalars]),
        first_scalar=first_scalar,
        shear=no_shear(np.array([*entries, *plan.u], np.int64), floor),
        n_short=plan.n_short,
        curves=np.array([(curve.offset, curve.slot) for curve in curves], CURVE),
        theta=np.array(theta + [(entry, True, False, True) for entry in plan.noise or ()], THETA),
        scalars=np.array([*scalars, *plan.u[: plan.n_short], *(plan.noise or ())], dtype=np.int64),
    )

    correlations = make_correlations([c.support for c in curves], [c.fixed_kernel for c in curves])
    variances = [*(curve.support.extra_sd**2 for curve in unscaled), *np.ones(len(scalars))]
    covariance = make_covariance(correlations, len(plan.moving), variances)
    state, proposal = (make_state(x.size, covariance, n_hyper_outputs) for _ in range(2))
    approximation = no_observations(len(entries))
    approximation.noise_unit = float(plan.noise is not None)
    approximation.pseudo_precisions[first_scalar:] = 1.0
    gaussian, path = make_gaussian(approximation, covariance), make_path(constraints, 0)
    tree = make_tree(x.size, len(entries), u_entries(layout))
    directions = np.ones((len(WALKS), layout.theta.size))
    parts = [*((c.offset, c.offset + c.support.size) for c in plan.moving), *plan.parts]
    orbits = no_orbits(np.array(parts, dtype=np.int64).reshape(-1, 2))
    return Block(layout, constraints, state, proposal, gaussian, path, tree, orbits, directions)


def set_approximation(block: Block, approximation: Approximation) -> None:
    """Install pseudo-observations and pseudo-priors."""
    scalars = slice(block.layout.first_scalar, None)
    for state in (block.state, block.proposal):
        state.covariance.variances[scalars] = 1 / approximation.pseudo_precisions[scalars]
    block.gaussian = make_gaussian(approximation, block.state.covariance)
    block.path.weights = np.zeros(approximation.observations.size)


@entry_point
def log_priors_at(x: Floats, block: Block, density: LogDensity) -> float:
    """The log posterior less L, with the walls' factor, and without the coefficients' constants."""
    state = block.state
    copy(x, state.x)
    gather(block.layout, x, state.q)
    if not read_theta(state, density, block.layout):
        return -np.inf
    state.log_rest = 0.0
    return log_posterior(state, block.layout) + log_indicator(block.constraints, state.q)
