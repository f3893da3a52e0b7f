"""Collapses a Normal likelihood to sufficient statistics, where the graph proves that it is one."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.scalar import Add, Cast, Mul, Neg, Sub
from pytensor.tensor import subtensor
from pytensor.tensor.random.basic import NormalRV

from pymc_shape.model.graphs import is_random
from pymc_shape.model.ops import BuildTable, LookUp, SquaredError, Summarise, as_float64

# PyTensor 2 has an Op of its own for one vector of indices.
_INDEXING = subtensor.AdvancedSubtensor, getattr(subtensor, "AdvancedSubtensor1", ())
_CONSTANT = np.array([1.0, 0.0, 0.0, 0.0])  # The cubic that equals 1.


def _is_scalar(tensor: Any) -> bool:
    return all(tensor.type.broadcastable)


def _as_look_up(vector: Any) -> tuple[Any, Any, Any] | None:
    """If `vector` is one curve at fixed points, scaled and shifted: its table, places, moments."""
    node = vector.owner
    if node is None or vector.ndim != 1 or not vector.dtype.startswith("float"):
        return None
    op = getattr(node.op, "scalar_op", node.op)
    if isinstance(op, LookUp):
        table, places = node.inputs
        built = table.owner is not None and type(table.owner.op) is BuildTable
        return (table, places, table.owner.inputs[-1]) if built else None
    if isinstance(op, _INDEXING):
        found = _as_look_up(node.inputs[0])
        return found and (found[0], op(found[1], *node.inputs[1:]), found[2])
    if not isinstance(op, ViewOp | Cast | Add | Sub | Mul | Neg):
        return None
    vectors = [source for source in node.inputs if not _is_scalar(source)]
    found = _as_look_up(vectors[0]) if len(vectors) == 1 else None
    if found is None or isinstance(op, ViewOp | Cast):
        return found
    unit = np.float64(1) if isinstance(op, Mul) else _CONSTANT
    operands = [as_float64(s[0]) * unit if _is_scalar(s) else found[0] for s in node.inputs]
    return node.op(*operands), found[1], found[2]


def collapsed_logp(model: Any, rv: Any) -> Any:
    """The log density of `rv` over the value variables, or None if it does not collapse."""
    if rv not in model.observed_RVs or type(rv.owner.op) is not NormalRV or rv.ndim != 1:
        return None
    mean, sigma = rv.owner.op.dist_params(rv.owner)
    y, found = model.rvs_to_values[rv], _as_look_up(mean)
    if found is None or not _is_scalar(sigma) or model.rvs_to_transforms[rv] is not None:
        return None
    table, places, moments = found
    broadcasts = y.ndim != 1 or _is_scalar(y) or _is_scalar(places[:, 0])
    if broadcasts or any(map(is_random, (places, moments, y))):
        return None
    sigma, rows = as_float64(sigma.squeeze()), as_float64(y.shape[0])
    squares = SquaredError()(table, Summarise()(moments, places, y))[0]
    # NaN unless sigma is positive, and the moves reject that.
    logp = -0.5 * squares / sigma**2 - rows * (pt.log(sigma) + np.log(math.tau) / 2)
    return model.replace_rvs_by_values([logp])[0]
