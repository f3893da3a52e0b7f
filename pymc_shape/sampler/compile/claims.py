"""Decides which of a model's variables are ours. Runs for every model, so it imports little."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pytensor
from pymc.distributions.custom import CustomDistRV, CustomSymbolicDistRV
from pytensor.compile.mode import Mode
from pytensor.gradient import NullTypeGradError
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import ancestors

from pymc_shape.model.variable import CurvePrior, fits_in_a_block, has_one_kernel, has_own_steps
from pymc_shape.sampler.compile.foreign import may_move, package_of

MAX_SCALARS = 32
MAX_THETA_SIZE = 64
NO_GRADIENT = NullTypeGradError, NotImplementedError


def is_curve(rv: Any) -> bool:
    """Whether it holds coefficients that our steps can take: one curve's, or several groups'."""
    return has_own_steps(rv.owner.op) and has_one_kernel(*rv.owner.op.dist_params(rv.owner)[1:])


def is_continuous(variable: Any) -> bool:
    return bool(variable.dtype.startswith("float"))


def _may_wrap_a_curve(rv: Any, model: Any) -> bool:
    """A quick look, since building a log density would slow down models without any curve."""
    op = rv.owner.op
    if package_of(type(op)) == "pytensor":
        return False
    if package_of(type(op)) != "pymc" or isinstance(op, CustomDistRV | CustomSymbolicDistRV):
        return True
    inner = op.inner_outputs if isinstance(op, HasInnerGraph) else []
    parts = ancestors([*rv.owner.inputs, *inner], blockers=model.basic_RVs)
    nested = (v for v in parts if v.owner is not None and v not in model.basic_RVs)
    return any(isinstance(v.owner.op, CurvePrior | HasInnerGraph) for v in nested)


def hides_coefficients(rv: Any, model: Any) -> bool:
    """Whether a variable has a curve's prior in a form that our steps cannot take."""
    op = rv.owner.op
    if isinstance(op, CurvePrior):
        return has_own_steps(op) and not is_curve(rv)
    # No curve can exist before its Ops are imported.
    ops = sys.modules.get("pymc_shape.model.ops")
    if ops is None or not rv.ndim or not _may_wrap_a_curve(rv, model):
        return False
    found = (v.owner.op for v in ancestors([model.logp([rv])]) if v.owner is not None)
    return any(isinstance(getattr(op, "core_op", op), ops.PriorTerms) for op in found)


def curves(model: Any) -> list[Any]:
    return [rv for rv in model.free_RVs if is_curve(rv)]


def curves_in_q(model: Any) -> list[Any]:
    """Those that q holds. The others are many independent groups, which are part of u."""
    return [rv for rv in curves(model) if fits_in_a_block(rv)]


def parents(rvs: Iterable[Any], model: Any) -> set[Any]:
    """The free variables whose sampled values decide the parameters of `rvs`.

    A transform may read its variable's parameters. With a ~ Uniform(0, top), a step that holds a's
    sampled value and moves top changes a itself.
    """
    free, found = set(model.free_RVs), set[Any]()
    inputs = [source for rv in rvs for source in rv.owner.inputs]
    while new := free.intersection(ancestors(inputs, blockers=model.basic_RVs)) - found:
        found |= new
        inputs = [
            transform.backward(model.rvs_to_values[rv], *rv.owner.inputs)
            for rv in new
            if (transform := model.rvs_to_transforms[rv]) is not None
        ]
    return found


def behind_priors(rvs: Sequence[Any], model: Any) -> set[Any]:
    """The variables behind some curves' amplitudes, smoothnesses and length scales."""
    return parents(rvs, model).difference(curves(model))


def size_of(rv: Any) -> int:
    if None not in rv.type.shape:
        return int(np.prod(rv.type.shape))
    mode = Mode(linker="py", optimizer="fast_compile")
    return int(pytensor.function([], getattr(rv, "values", rv).size, mode=mode)())


def hyperparameters(model: Any) -> list[Any]:
    """θ: the continuous variables behind the amplitudes, smoothnesses and length scales."""
    behind = behind_priors(curves(model), model)
    return [
        rv
        for rv in model.free_RVs
        if rv in behind
        and is_continuous(rv)
        and size_of(rv) <= MAX_THETA_SIZE
        and may_move(rv, model)
    ]


def group_hyperparameters(model: Any) -> list[Any]:
    """The part of θ that only the groups in u have, and so trajectories can move too."""
    of_q = parents(curves_in_q(model), model)
    return [rv for rv in hyperparameters(model) if rv not in of_q]


def _rest(model: Any, among: Sequence[Any]) -> list[Any]:
    """The continuous ones that we may move, and that are neither a curve nor θ."""
    behind = parents(curves_in_q(model), model).union(hyperparameters(model))
    free = [rv for rv in among if is_continuous(rv) and not is_curve(rv) and rv not in behind]
    return [rv for rv in free if may_move(rv, model)]


def scalars(model: Any) -> list[Any]:
    """Those that need no trajectories: a few, and none that another variable's prior uses."""
    hierarchical = parents(model.free_RVs, model)
    plain = [rv for rv in model.free_RVs if not rv.ndim and rv not in hierarchical]
    return _rest(model, plain)[:MAX_SCALARS]


def may_carry(rv: Any, model: Any) -> bool:
    """Whether trajectories could move a variable, if it has a gradient."""
    return bool(curves(model) and rv in model.free_RVs and _rest(model, [rv]))


def vectors(model: Any) -> list[Any]:
    """The variables that call for trajectories: vectors, and the coefficients of many groups."""
    grouped = [rv for rv in curves(model) if not fits_in_a_block(rv)]
    return grouped + _rest(model, [rv for rv in model.free_RVs if rv.ndim])


def _has_gradient(logp: Any, values: list[Any]) -> bool:
    try:
        pytensor.grad(logp, values, disconnected_inputs="ignore")
    except NO_GRADIENT:
        return False
    return True


def carried_variables(model: Any, taken: Sequence[Any] = ()) -> list[Any]:
    """All that trajectories can move besides the curves and the variables `taken` with those.

    None, if any of the latter has no gradient.
    """
    owners = [rv for rv in model.basic_RVs if rv not in curves_in_q(model)] + model.potentials
    if not (rest := _rest(model, [rv for rv in model.free_RVs if rv not in taken])):
        return []
    values = model.rvs_to_values
    logp, needed = (
        model.logp(owners),
        [values[rv] for rv in (*curves(model), *group_hyperparameters(model), *taken)],
    )
    if _has_gradient(logp, needed + [values[rv] for rv in rest]):
        return rest
    if not _has_gradient(logp, needed):
        return []
    return [rv for rv in rest if _has_gradient(logp, [values[rv]])]
