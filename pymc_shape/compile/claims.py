"""Decides which of a model's variables are ours. Runs for every model, so it imports little."""

import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pytensor
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import ancestors, toposort
from pytensor.scalar import Add, Sub

from pymc_shape.compile.others import may_move
from pymc_shape.model.variable import CurvePrior, has_own_steps

MAX_SCALARS = 32
MAX_THETA_SIZE = 64
MAX_CARRIED = 160  # Entries, not variables.


def is_curve(rv: Any) -> bool:
    return has_own_steps(rv.owner.op) and rv.ndim == 1


def is_continuous(variable: Any) -> bool:
    return bool(variable.dtype.startswith("float"))


def hides_coefficients(rv: Any, model: Any) -> bool:
    """Whether a variable has a curve's prior in a form that our steps cannot take."""
    op = rv.owner.op
    if isinstance(op, CurvePrior):
        return has_own_steps(op) and rv.ndim > 1
    # No curve can exist before its Ops are imported, and PyTensor's own variables wrap nothing.
    ops = sys.modules.get("pymc_shape.model.ops")
    if ops is None or not rv.ndim or type(op).__module__.startswith("pytensor."):
        return False
    found = (v.owner.op for v in ancestors([model.logp([rv])]) if v.owner is not None)
    return any(isinstance(getattr(op, "core_op", op), ops.PriorTerms) for op in found)


def curves(model: Any) -> list[Any]:
    return [rv for rv in model.free_RVs if is_curve(rv)]


def parents(rvs: Iterable[Any], model: Any) -> set[Any]:
    """The free variables on which the priors of `rvs` depend directly."""
    inputs = [source for rv in rvs for source in rv.owner.inputs]
    return set(ancestors(inputs, blockers=model.basic_RVs)) & set(model.free_RVs)


def size_of(rv: Any) -> int:
    if None not in rv.type.shape:
        return int(np.prod(rv.type.shape))
    mode = Mode(linker="py", optimizer="fast_compile")
    return int(pytensor.function([], getattr(rv, "values", rv).size, mode=mode)())


def hyperparameters(model: Any) -> list[Any]:
    """θ: the continuous variables behind the amplitudes, smoothnesses and length scales."""
    behind = parents(curves(model), model)
    return [
        rv
        for rv in model.free_RVs
        if rv in behind
        and is_continuous(rv)
        and size_of(rv) <= MAX_THETA_SIZE
        and may_move(rv, model)
    ]


def _meetings(model: Any) -> Iterator[tuple[bool, set[Any], set[Any], set[Any]]]:
    """Wherever scalars meet vector variables: whether in a sum, the two sets, and all involved."""
    sources = {rv: {rv} for rv in model.free_RVs}
    uses = [source for rv in model.basic_RVs for source in rv.owner.inputs] + model.potentials
    for node in toposort(uses, blockers=model.basic_RVs):
        groups = [sources.get(source, set()) for source in node.inputs]
        joined = set().union(*groups)
        for output in node.outputs:
            sources.setdefault(output, joined)
        summed = isinstance(getattr(node.op, "scalar_op", None), Add | Sub)
        for group in groups:
            others = {rv for rv in joined - group if rv.ndim and not is_curve(rv)}
            if vectors := set(filter(is_continuous, others)):
                yield summed, {rv for rv in group if not rv.ndim}, vectors, joined


def scales_of_vectors(model: Any) -> dict[Any, set[Any]]:
    """Scalars that multiply vector variables, as in a non-centred hierarchy or an HSGP."""
    found: dict[Any, set[Any]] = {}
    for summed, scalars, vectors, involved in _meetings(model):
        for rv in () if summed or any(map(is_curve, involved)) else scalars:
            found.setdefault(rv, set()).update(vectors)
    return found


def scalars_to_claim(model: Any) -> list[Any]:
    """The continuous scalars that are not hierarchical.

    Those that are stay with their vectors in NUTS: the parents of other variables, the scales of
    vectors, and an intercept that is added to vectors which the ellipse cannot carry well.
    """
    scales = scales_of_vectors(model)
    left = parents(model.free_RVs, model) | set(scales)
    scaled = set().union(*scales.values())
    for summed, scalars, vectors, _ in _meetings(model):
        if summed and (vectors & scaled or sum(map(size_of, vectors)) > MAX_CARRIED):
            left |= {rv for rv in scalars if model.rvs_to_transforms[rv] is None}
    free = [rv for rv in model.free_RVs if not rv.ndim and is_continuous(rv)]
    return [rv for rv in free if rv not in left and may_move(rv, model)][:MAX_SCALARS]
