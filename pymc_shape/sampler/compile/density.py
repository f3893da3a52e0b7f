"""A model's log density, split into L and the prior of θ, over one flat vector x."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from pymc_shape.arrays import Floats
from pymc_shape.model.correlation import MAX_DENSE_KNOTS
from pymc_shape.model.unwalled import Unwalled
from pymc_shape.model.variable import fits_in_a_block
from pymc_shape.sampler.compile import claims
from pymc_shape.sampler.compile.guard import Guard
from pymc_shape.sampler.compile.hoisting import evaluate_sources, hoist
from pymc_shape.sampler.compile.logistic import logistic_logp
from pymc_shape.sampler.compile.native import Caller
from pymc_shape.sampler.compile.noise import find_noise
from pymc_shape.sampler.compile.priors import describe_curves, parameters_of
from pymc_shape.sampler.compile.programs import programs_for
from pymc_shape.sampler.compile.sufficient import collapsed_logp
from pymc_shape.sampler.mcmc.log_density import LogDensity


@dataclass(frozen=True)
class Place:
    """Where a value variable lies in x."""

    part: slice
    shape: tuple[int, ...]
    dtype: str

    @property
    def entries(self) -> range:
        return range(self.part.start, self.part.stop)


def values_of(places: dict[str, Place], xs: Floats) -> dict[str, np.ndarray]:
    """Each variable's part of x, which is the last axis of `xs`."""
    return {
        name: xs[..., place.part].reshape(xs.shape[:-1] + place.shape).astype(place.dtype, "C")
        for name, place in places.items()
    }


def _lay_out(variables: Sequence[Any], point: Any) -> dict[str, Place]:
    """The value variables end to end, in the shapes that they have in `point`."""
    places, start = {}, 0
    for variable in variables:
        shape = np.shape(point[variable.name])
        part = slice(start, start + math.prod(shape))
        places[variable.name], start = Place(part, shape, variable.dtype), part.stop
    return places


def _factors(model: Any) -> dict[Any, Any]:
    """The terms of the log density as PyMC writes them, by the variable or potential of each."""
    owners = [*model.basic_RVs, *model.potentials]
    factors = model.logp(owners, sum=False)
    if any(isinstance(v.type, RandomType) for v in ancestors(factors)):
        raise ValueError(
            "The model's log density is itself random, as with pm.Minibatch or pm.Simulator, "
            "so no MCMC step can sample it exactly. Pass the whole data instead."
        )
    return dict(zip(owners, factors, strict=True))


def _compiled_form(model: Any, owner: Any, factor: Any) -> Any:
    """A cheaper form of the factor, if there is one."""
    transform = model.rvs_to_transforms.get(owner)
    if isinstance(transform, Unwalled) and not transform.support.has_walls:
        amplitude, white = parameters_of(owner, model)[0], model.rvs_to_values[owner]
        return pt.switch(pt.all(amplitude > 0), -0.5 * (white**2 + np.log(math.tau)).sum(), -np.inf)
    forms = (form(model, owner) for form in (collapsed_logp, logistic_logp))
    return next((logp for logp in forms if logp is not None), factor)


def _require_own_transforms(model: Any) -> None:
    for rv in claims.curves(model):
        transform = model.rvs_to_transforms[rv]
        if not fits_in_a_block(rv) and not isinstance(transform, Unwalled):
            raise ValueError(
                f"{rv.name!r} lacks the transform by which a batch of curves is sampled. Leave it "
                f"its default transform, and give it at most {MAX_DENSE_KNOTS:,} knots."
            )
        if fits_in_a_block(rv) and transform is not None:
            raise ValueError(
                f"{rv.name!r} has the transform {type(transform).__name__}, but a curve's steps "
                "work on its coefficients as they are. Remove the transform; for a gradient "
                "sampler, pymc_shape.for_nuts(model) adds a suitable one."
            )


class Density:
    """Variables go by the names of their value variables, as they do in a point.

    The moves may change the `curves`, `scalars` and `carried` given, and the curves' parents.
    """

    def __init__(
        self,
        model: Any,
        curves: Sequence[Any],
        scalars: Sequence[Any],
        carried: Sequence[Any],
        point: Any,
    ) -> None:
        _require_own_transforms(model)
        values = model.rvs_to_values
        names = {value: value.name for value in model.value_vars}

        def depends_on(*tensors: Any) -> frozenset[str]:
            return frozenset(names[v] for v in ancestors(tensors) if v in names)

        # The moves compute the priors of all the curves in q, or of none.
        in_q = claims.curves_in_q(model) if any(map(fits_in_a_block, curves)) else []
        noise, self.noise_rows = find_noise(model)
        (noise,) = model.replace_rvs_by_values([noise])
        self.noise_parents = depends_on(noise)
        theta = {values[rv].name for rv in claims.behind_priors(claims.curves(model), model)}
        self.moving = [values[rv].name for rv in curves]
        self.grouped = [values[rv].name for rv in curves if rv not in in_q]
        self.of_groups = [values[rv].name for rv in claims.group_hyperparameters(model)]
        self.scalars = [values[rv].name for rv in scalars]
        self.carried = [values[rv].name for rv in carried]
        if clash := sorted(theta.intersection(self.scalars)):
            raise ValueError(
                f"`vars` holds {clash}, on which a curve's amplitude, nu or ls depends. "
                "Leave them out of CirculantESS; DurbinMetropolis takes them."
            )

        joint = _factors(model)
        factors = [_compiled_form(model, *item) for item in joint.items() if item[0] not in in_q]
        needs = [depends_on(factor) for factor in factors]
        changed = [*self.moving, *self.scalars, *self.carried]
        changed += self.of_groups if self.grouped else []
        terms = {f: n for f, n in zip(factors, needs, strict=True) if n.intersection(changed)}
        priors = [f for f, n in zip(factors, needs, strict=True) if n & theta and f not in terms]
        self.in_rest = frozenset().union(*terms.values())  # What L depends on.
        self.curves, parameters = describe_curves(model, in_q, list(terms), depends_on)
        self.n_hyper_outputs = 2 + len(parameters)
        self.in_kernel = frozenset().union(*(curve.kernel_parents for curve in self.curves))
        self.log_constant = sum(curve.log_constant for curve in self.curves)

        by_name = {name: value for value, name in names.items()}
        variables = [by_name[name] for name in dict.fromkeys([*changed, *by_name])]
        self.places = _lay_out(variables, point)
        self.size = self.places[variables[-1].name].part.stop
        outputs = [*terms, *priors, *parameters, noise]
        graph = hoist(outputs, variables)
        self.sources = graph.sources
        self.shared = [v for v in ancestors(self.sources) if isinstance(v, SharedVariable)]
        self.guard = Guard(model, [f for f in joint.values() if depends_on(f) & {*changed, *theta}])
        self.programs = programs_for(graph, len(terms), len(priors), len(changed))
        if self.programs.shortcomings:
            warnings.warn(
                f"In this model {', and '.join(self.programs.shortcomings)}. The posterior is "
                "still exact, but the curve is sampled by a slower path. For full speed, write "
                "that part with PyTensor's own operations.",
                UserWarning,
                stacklevel=2,
            )

    def load(self) -> "Loaded":
        """Read the model's data as it is now."""
        places = [(place.part, place.shape) for place in self.places.values()]
        caller = Caller(places, evaluate_sources(self.sources))
        programs = self.programs.value, self.programs.gradient, self.programs.hyper
        value, gradient, hyper = (p and p.bind(caller) for p in programs)
        work, table = np.zeros(max(1 + self.size, self.n_hyper_outputs)), caller.table.ctypes.data
        density = LogDensity(value, gradient or value, hyper, gradient is not None, table, work)
        seen = [(v.container.storage, v.container.storage[0]) for v in self.shared]
        return Loaded(density, caller, sum(array.size for array in caller.data), seen)


@dataclass(frozen=True)
class Loaded:
    """A `LogDensity` that is valid in this process, for as long as this object lives."""

    log_density: LogDensity
    caller: Caller
    data_size: int
    seen: list[tuple[list[Any], Any]]  # Each shared variable's storage, and what it held.

    def is_current(self) -> bool:
        """False once `pm.set_data` has replaced any of the data."""
        return not self.seen or all(storage[0] is value for storage, value in self.seen)

    def raise_errors(self) -> None:
        """Raise what the model raised in Python, which could not pass through compiled code."""
        if self.caller.errors:
            raise self.caller.errors.pop()

    def call(self, function: Any, x: Floats, n_outputs: int) -> Floats:
        out = np.full(n_outputs, np.nan)
        function(x.ctypes.data, self.log_density.data, out.ctypes.data)
        self.raise_errors()
        return out
