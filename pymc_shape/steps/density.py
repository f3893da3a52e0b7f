"""A model's log density, split into L and the prior of θ, over one flat vector x."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymc.logprob.transforms import LogTransform
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from pymc_shape.model.ops import as_float64
from pymc_shape.moves.walls import Support
from pymc_shape.steps import claims
from pymc_shape.steps.hoisting import evaluate_sources, hoist
from pymc_shape.steps.native import Caller
from pymc_shape.steps.noise import find_noise
from pymc_shape.steps.programs import programs_for
from pymc_shape.steps.sufficient import collapsed_logp


@dataclass(frozen=True)
class Place:
    """Where a value variable lies in x."""

    part: slice
    shape: tuple[int, ...]
    dtype: str

    @property
    def entries(self) -> range:
        return range(self.part.start, self.part.stop)


@dataclass(frozen=True)
class CurveFacts:
    name: str
    support: Support
    slot: int  # Of its amplitude in the output of the hyperparameter function.
    parents: frozenset[str]  # The variables behind its amplitude and kernel.
    kernel_parents: frozenset[str]


def _factors(model: Any) -> list[Any]:
    """The terms of the log density, less the coefficients' priors, which the moves compute."""
    owners = [rv for rv in (*model.basic_RVs, *model.potentials) if rv not in claims.curves(model)]
    collapsed = {rv: logp for rv in owners if (logp := collapsed_logp(model, rv)) is not None}
    others = [rv for rv in owners if rv not in collapsed]
    factors = [*(model.logp(others, sum=False) if others else []), *collapsed.values()]
    if any(isinstance(v.type, RandomType) for v in ancestors(factors)):
        raise ValueError(
            "The model's log density is itself random, as with pm.Minibatch or pm.Simulator, "
            "so no MCMC step can sample it exactly. Pass the whole data instead."
        )
    return factors


class Density:
    """Variables go by the names of their value variables, as they do in a point.

    The moves may change the `curves` and `riders` given, any of the curves' parents, and, with
    `carry`, the `passengers`: small variables of other steps, which mix better if they move
    together with the curves.
    """

    def __init__(
        self, model: Any, curves: Sequence[Any], riders: Sequence[Any], carry: bool, point: Any
    ) -> None:
        values = model.rvs_to_values
        names = {value: value.name for value in model.value_vars}

        def depends_on(*tensors: Any) -> frozenset[str]:
            return frozenset(names[v] for v in ancestors(tensors) if v in names)

        everyone = claims.curves(model)
        given = [as_float64(p) for rv in everyone for p in rv.owner.op.dist_params(rv.owner)]
        noise, self.noise_rows = find_noise(model)
        parameters = model.replace_rvs_by_values([*given, noise])
        self.noise_parents, self.n_hyper_outputs = depends_on(parameters[-1]), 1 + len(parameters)
        self.curves = [
            CurveFacts(
                values[rv].name,
                rv.owner.op.shape.support,
                1 + 3 * i,
                depends_on(*parameters[3 * i : 3 * i + 3]),
                depends_on(*parameters[3 * i + 1 : 3 * i + 3]),
            )
            for i, rv in enumerate(everyone)
        ]
        theta = frozenset().union(*(curve.parents for curve in self.curves))
        self.moving = [values[rv].name for rv in curves]
        self.riders = [values[rv].name for rv in riders]
        if clash := sorted(theta.intersection(self.riders)):
            raise ValueError(
                f"`vars` holds {clash}, on which a curve's amplitude, nu or ls depends. "
                "Leave them out of CirculantESS; DurbinMetropolis takes them."
            )

        factors = _factors(model)
        needs = [depends_on(factor) for factor in factors]
        scaling = claims.scales_of_vectors(model)
        neighbours = frozenset().union(*(n for n in needs if not n.isdisjoint(self.moving)))
        candidates = neighbours.difference(theta, self.riders) if carry else frozenset()
        self.passengers = claims.passengers(model, candidates, set(scaling), point)
        carried = [*self.moving, *self.riders, *self.passengers]
        self.stretches = sorted(
            (values[scale].name, values[vector].name)
            for scale, vectors in scaling.items()
            for vector in vectors
            if isinstance(model.rvs_to_transforms[scale], LogTransform)
            and values[scale].name not in theta
            and values[vector].name in self.passengers
        )
        changed = {*carried, *(scale for scale, _ in self.stretches)}
        terms = {f: n for f, n in zip(factors, needs, strict=True) if n & changed}
        priors = [f for f, n in zip(factors, needs, strict=True) if n & theta and f not in terms]
        self.felt = frozenset().union(*terms.values())  # What L depends on.

        by_name = {name: value for value, name in names.items()}
        self.places: dict[str, Place] = {}
        self.size = 0
        for name in dict.fromkeys([*carried, *by_name]):
            shape = np.shape(point[name])
            part = slice(self.size, self.size + math.prod(shape))
            self.places[name], self.size = Place(part, shape, by_name[name].dtype), part.stop
        graph = hoist([*terms, *priors, *parameters], [by_name[name] for name in self.places])
        self.sources = graph.sources
        self.programs = programs_for(graph, len(terms), len(priors), len(carried))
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
        value, gradient, hyper = (p.address(caller) if p else 0 for p in programs)
        return Loaded(caller, value, gradient, hyper)


@dataclass(frozen=True)
class Loaded:
    """Addresses that are valid in this process, for as long as this object lives."""

    caller: Caller
    value: int
    gradient: int
    hyper: int
