"""Compiles L, its gradient and the hyperparameter function, once for each structure of model."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numba
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import toposort

from pymc_shape.sampler.compile.claims import NO_GRADIENT
from pymc_shape.sampler.compile.hoisting import Hoisted, structure
from pymc_shape.sampler.compile.native import PYTENSOR_LOCK, Compiled, Interpreted, NoNumbaFormError

_REMEMBERED = 32


@dataclass(frozen=True)
class Programs:
    value: Compiled | Interpreted
    gradient: Compiled | Interpreted | None
    hyper: Compiled | Interpreted
    shortcomings: tuple[str, ...]  # Why sampling will be slow.


_memory: dict[Hashable, Programs] = {}


def total(terms: Sequence[Any]) -> Any:
    """The sum of all entries, in float64."""
    tensors = (getattr(term, "values", term) for term in terms)  # Those of `pymc.dims` too.
    return pt.add(*(tensor.astype("float64").sum() for tensor in tensors), pt.zeros((), "float64"))


def _op_without_gradient(value: Any, variables: Sequence[Any]) -> str:
    moving = set(variables)
    for node in toposort([value], blockers=variables):
        given = [source for source in node.inputs if source in moving]
        results = [out for out in node.outputs if getattr(out, "dtype", "").startswith("float")]
        if given and results:
            moving.update(results)
            try:
                pt.grad(total(results), given, disconnected_inputs="ignore")
            except NO_GRADIENT:
                return str(node.op)
    return "an Op"


def _compile(graph: Hoisted, n_terms: int, n_hyper_terms: int, n_moving: int) -> Programs:
    inputs, moving = [*graph.variables, *graph.data], graph.variables[:n_moving]
    shortcomings = []

    def program(outputs: list[Any]) -> Compiled | Interpreted:
        try:
            if not numba.config.DISABLE_JIT:
                return Compiled(inputs, len(graph.variables), outputs)
        except NoNumbaFormError as error:
            shortcomings.append(f"{error} has no numba form")
        return Interpreted(inputs, outputs)

    terms, rest = graph.outputs[:n_terms], graph.outputs[n_terms:]
    hyper = program([total(rest[:n_hyper_terms]), *rest[n_hyper_terms:]])
    value, gradient = total(terms), None
    stable = rewrite_pregrad(clone_replace(value))
    try:
        slopes = pt.grad(stable, moving, disconnected_inputs="ignore")
    except NO_GRADIENT:
        shortcomings.append(f"{_op_without_gradient(stable, moving)} has no gradient")
    else:
        gradient = program([stable, *(g.ravel() if g.ndim > 1 else g for g in slopes)])
    return Programs(program([value]), gradient, hyper, tuple(dict.fromkeys(shortcomings)))


def programs_for(graph: Hoisted, n_terms: int, n_hyper_terms: int, n_moving: int) -> Programs:
    """The outputs are L's terms, those of θ's prior, the curves' hyperparameters, and the noise.

    The gradient is taken over the first `n_moving` variables.
    """
    with PYTENSOR_LOCK:
        if (found := structure(graph)) is None:
            return _compile(graph, n_terms, n_hyper_terms, n_moving)
        key = found, n_terms, n_hyper_terms, n_moving
        programs = _memory.pop(key, None) or _compile(graph, n_terms, n_hyper_terms, n_moving)
        _memory[key] = programs
        if len(_memory) > _REMEMBERED:
            del _memory[next(iter(_memory))]
        return programs
