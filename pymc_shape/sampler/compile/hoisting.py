"""Takes the data out of a graph, so that its compiled form serves any data of the same kind.

Whatever does not depend on the model's variables is computed once and becomes an input, unless it
may overflow or round to a limit.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.compile.ops import FromFunctionOp
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors, toposort
from pytensor.scalar import Cast, Erf, Erfc, Exp, Sigmoid
from pytensor.tensor.special import Softmax
from pytensor.tensor.type import TensorType

from pymc_shape.sampler.compile.foreign import package_of
from pymc_shape.sampler.compile.likelihood_ops import Summarise, Triangulate

# Rewrites look for these, as in x ** 2 and log(1 + x).
_PLAIN_NUMBERS = {0.0, 0.5, 1.0, 2.0, 3.0, np.inf}


@dataclass
class Hoisted:
    variables: list[Any]  # Float64 inputs, one for each of the model's variables.
    data: list[Any]  # The other inputs.
    outputs: list[Any]
    sources: list[Any]  # The expressions, in the original graph, that `data` stands for.


def evaluate_sources(sources: Sequence[Any]) -> list[np.ndarray]:
    """Their present values, with floats widened to float64. Compiles nothing."""
    computed = [source for source in sources if not isinstance(source, Constant)]
    outputs = [pytensor.Out(source, borrow=True) for source in computed]
    with np.errstate(all="ignore"):
        results = pytensor.function([], outputs, mode=Mode("py", None), accept_inplace=True)()
    known = dict(zip(computed, results, strict=True))
    values = [np.asarray(s.data if isinstance(s, Constant) else known[s]) for s in sources]
    return [np.require(v, np.float64 if v.dtype.kind == "f" else None, ["C", "A"]) for v in values]


def _stays(source: Variable, value: np.ndarray) -> bool:
    """Whether a value is part of the graph's structure, not of the data."""
    if any(v.owner is None and not isinstance(v, Constant) for v in ancestors([source])):
        return False  # `pm.set_data` may change it.
    if value.dtype.kind == "f":
        return value.size == 1 and abs(value.item()) in _PLAIN_NUMBERS
    return value.size <= 4 and (value.size != 1 or abs(int(value.item())) <= 8)


def _saturates(op: Any) -> bool:
    """PyTensor's stabilising rewrites look for these, as in log(1 - sigmoid(x)), so they stay."""
    return isinstance(getattr(op, "scalar_op", op), Exp | Sigmoid | Erf | Erfc | Softmax)


def _like(variable: Any, dtype: Any, loose: bool) -> Any:
    shape = [None if loose and length != 1 else length for length in variable.type.shape]
    return TensorType(str(dtype), shape)()


def _rebuild(
    nodes: list[Any], variables: Sequence[Any], fixed: dict[Any, np.ndarray], loose: bool
) -> tuple[dict[Any, Any], list[Any], list[Any], list[Any]]:
    """Copy the nodes onto new inputs. If `loose`, drop static lengths and work in float64."""
    inputs = [_like(variable, "float64", loose) for variable in variables]
    new = {
        old: given if loose and old.dtype == "float32" else given.astype(old.dtype)
        for old, given in zip(variables, inputs, strict=True)
    }
    data, sources = [], []
    for source, value in fixed.items():
        if _stays(source, value):
            new[source] = pt.constant(value, dtype=value.dtype)
        else:
            new[source] = _like(source, value.dtype, loose)
            data.append(new[source])
            sources.append(source)
        if not loose:
            new[source] = source.type.filter_variable(new[source].astype(source.dtype))
    for node in nodes:
        given = [new.get(source, source) for source in node.inputs]
        narrows = isinstance(getattr(node.op, "scalar_op", None), Cast)
        if loose and narrows and node.outputs[0].dtype == "float32":
            results = [given[0].astype("float64")]
        else:
            results = node.clone_with_new_inputs(given, strict=not loose).outputs
        for old, result in zip(node.outputs, results, strict=True):
            if isinstance(old.type, TensorType):
                ones = [axis for axis, one in enumerate(old.type.broadcastable) if one]
                result = pt.specify_broadcastable(result, *ones)
            new[old] = result
    return new, inputs, data, sources


def _without_dims(outputs: Sequence[Any], variables: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """The same graph on plain tensors, if it uses `pymc.dims`."""
    if not any(hasattr(variable.type, "dims") for variable in ancestors(outputs)):
        return list(outputs), list(variables)
    from pytensor.xtensor import as_xtensor

    plain = {v: _like(v, v.dtype, loose=False) for v in variables if hasattr(v.type, "dims")}
    named = {old: as_xtensor(new, dims=old.type.dims) for old, new in plain.items()}
    outputs = clone_replace([getattr(output, "values", output) for output in outputs], named)
    return rewrite_graph(outputs, include=("lower_xtensor",)), [plain.get(v, v) for v in variables]


def hoist(outputs: Sequence[Any], variables: Sequence[Any]) -> Hoisted:
    """A graph for `outputs` whose inputs are `variables` and the data."""
    outputs, variables = _without_dims(outputs, variables)
    moving, varying = set(variables), set(variables)
    for node in toposort(outputs, blockers=variables):
        # Only tensors can be passed in, so slices and the like stay behind.
        is_odd = any(not isinstance(result.type, TensorType) for result in node.outputs)
        if varying.intersection(node.inputs):
            varying.update(node.outputs)
        elif isinstance(node.op, Summarise | Triangulate):  # Too costly to repeat.
            continue
        if is_odd or moving.intersection(node.inputs) or _saturates(node.op):
            moving.update(node.outputs)
    nodes = [node for node in toposort(outputs, blockers=variables) if node.outputs[0] in moving]
    used = dict.fromkeys([*(source for node in nodes for source in node.inputs), *outputs])
    still = [v for v in used if v not in moving and isinstance(v.type, TensorType)]
    fixed = dict(zip(still, evaluate_sources(still), strict=True))
    try:
        new, inputs, data, sources = _rebuild(nodes, variables, fixed, loose=True)
    except (TypeError, ValueError, AssertionError):  # Some Op insists on its input types.
        new, inputs, data, sources = _rebuild(nodes, variables, fixed, loose=False)
    return Hoisted(inputs, data, [new[output] for output in outputs], sources)


def _equality_is_reliable(op: Any) -> bool:
    """An inner graph, or any state of a stranger's Op, may play no part in its equality."""
    wrapped = [getattr(op, name) for name in ("core_op", "scalar_op") if hasattr(op, name)]
    return (
        package_of(type(op)) in ("pytensor", "pymc", "pymc_shape")
        and not isinstance(op, HasInnerGraph | FromFunctionOp)
        and not hasattr(op, "fgraph")
        and all(map(_equality_is_reliable, wrapped))
    )


def structure(graph: Hoisted) -> Hashable | None:
    """Equal only for graphs that compute the same function of their inputs. None if in doubt."""
    inputs = [*graph.variables, *graph.data]
    names: dict[Any, Hashable] = {variable: i for i, variable in enumerate(inputs)}

    def name(variable: Any) -> Hashable:
        if isinstance(variable, Constant) and isinstance(variable.data, np.ndarray | np.number):
            return variable.type, variable.data.shape, variable.data.tobytes()
        return names.get(variable, variable)

    steps = []
    for node in toposort(graph.outputs, blockers=inputs):
        if not _equality_is_reliable(node.op):
            return None
        steps.append((node.op, *map(name, node.inputs), *(out.type for out in node.outputs)))
        names.update({out: (len(steps), i) for i, out in enumerate(node.outputs)})
    return tuple(v.type for v in inputs), tuple(steps), tuple(map(name, graph.outputs))
