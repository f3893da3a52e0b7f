"""The priors of the curves in q, which the moves compute themselves, and what those depend on.

The hyperparameter function gives θ's log prior, and then τ and the kernel of each such curve.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.traversal import toposort
from pytensor.scalar import Maximum
from pytensor.tensor.shape import Shape, Shape_i

from pymc_shape.model.ops import BuildTable, as_float64
from pymc_shape.numerics.prior.support import Support


@dataclass(frozen=True)
class DensityCurve:
    """Variables go by the names of their value variables."""

    name: str
    start: int  # In that variable, which may hold a few groups.
    support: Support
    log_constant: float  # Of its prior, which the moves leave out.
    slot: int  # Of its amplitude in the output of the hyperparameter function.
    parents: frozenset[str]  # The variables behind its amplitude and kernel.
    kernel_parents: frozenset[str]


def parameters_of(rv: Any, model: Any) -> list[Any]:
    """τ, and ν and ℓ for each input, over the value variables."""
    given = rv.owner.op.dist_params(rv.owner)
    return model.replace_rvs_by_values([as_float64(parameter) for parameter in given])


def _parameters_by_curve(rv: Any, model: Any) -> list[list[Any]]:
    """The same as scalars, for each curve of a batch."""
    parameters, batch = parameters_of(rv, model), rv.type.shape[:-1]
    if not batch:
        return [parameters]
    return [[pt.broadcast_to(v, batch)[index] for v in parameters] for index in np.ndindex(batch)]


def _ignores_negatives(node: Apply, place: int, support: Support) -> bool:
    """Whether a node takes the coefficients, its input in this place, as a curve does."""
    if isinstance(getattr(node.op, "scalar_op", None), Maximum):
        floor = node.inputs[1 - place]
        return isinstance(floor, Constant) and bool(np.all(floor.data >= support.floor))
    return isinstance(node.op, Shape | Shape_i) or (isinstance(node.op, BuildTable) and not place)


def describe_curves(
    model: Any, rvs: Sequence[Any], terms: Sequence[Any], depends_on: Callable[..., frozenset[str]]
) -> tuple[list[DensityCurve], list[Any]]:
    """The curves, and the parameters that their slots refer to.

    The moves take it that L ignores a rectified coefficient below 0. Where one of L's `terms` reads
    the coefficients themselves, none counts as rectified.
    """
    nodes, curves = list(toposort(terms)), []
    parameters: list[Any] = []
    for rv in rvs:
        value, shape = model.rvs_to_values[rv], rv.owner.op.shape
        support = shape.support
        uses = [(node, i) for node in nodes for i, v in enumerate(node.inputs) if v is value]
        if not all(_ignores_negatives(*use, support) for use in uses):
            support = replace(support, rectified=np.zeros_like(support.rectified))
        for k, own in enumerate(_parameters_by_curve(rv, model)):
            facts = value.name, k * support.size, support, shape.log_constant, 1 + len(parameters)
            curves.append(DensityCurve(*facts, depends_on(*own), depends_on(*own[1:])))
            parameters += own
    return curves, parameters
