"""Collapses a Normal likelihood to sufficient statistics, where the graph proves that it is one."""

import math
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.scalar import Add, Cast, Mul, Neg, Sub
from pytensor.tensor import subtensor
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Dot
from pytensor.tensor.random.basic import NormalRV

from pymc_shape.model.graphs import is_random, shape_of
from pymc_shape.model.ops import BuildTable, LookUp, SquaredError, Summarise, as_float64

MOST_COVARIATES = 32  # Summarising costs their number squared for each row.
# PyTensor 2 has an Op of its own for one vector of indices.
_INDEXING = subtensor.AdvancedSubtensor, getattr(subtensor, "AdvancedSubtensor1", ())
_CONSTANT = np.array([1.0, 0.0, 0.0, 0.0])  # The cubic that equals 1.


class _Curve(NamedTuple):
    table: Any
    places: Any
    moments: Any

    def scaled(self, factor: Any) -> "_Curve":
        return self._replace(table=self.table * factor)


class _Linear(NamedTuple):
    """`weights @ covariates`, of which only the weights may be random."""

    weights: Any
    covariates: Any

    def scaled(self, factor: Any) -> "_Linear":
        return self._replace(weights=self.weights * factor)


_Terms = list[_Curve | _Linear]


def _is_scalar(tensor: Any) -> bool:
    return all(tensor.type.broadcastable)


def _matrix_product(product: Any) -> _Terms | None:
    node = product.owner
    if node is None or product.ndim != 2 or type(getattr(node.op, "core_op", node.op)) is not Dot:
        return None
    matrix, weights = node.inputs
    if matrix.ndim != 2 or is_random(matrix) or weights.type.shape[1:] != (1,):
        return None
    count = shape_of(matrix, None)[1]
    weights = pt.specify_shape(as_float64(weights[:, 0]), count)
    return [_Linear(weights, matrix.T)] if count else None


def _sum(parts: list[Any], signs: list[float]) -> _Terms | None:
    """Scalars go into a curve's table if there is one, and otherwise get a covariate of ones."""
    terms: _Terms = []
    for part, sign in zip(parts, signs, strict=True):
        if not _is_scalar(part):
            if (found := _terms(part)) is None:
                return None
            terms += found if sign > 0 else [term.scaled(np.float64(-1)) for term in found]
            if len(terms) > 1 + MOST_COVARIATES:  # In a recurrence they double at each step.
                return None
    shifts = [
        sign * as_float64(p[0]) for p, sign in zip(parts, signs, strict=True) if _is_scalar(p)
    ]
    if not shifts:
        return terms
    shift, linear = pt.add(*shifts), [term for term in terms if isinstance(term, _Linear)]
    for i, term in enumerate(terms):
        if isinstance(term, _Curve):
            terms[i] = term._replace(table=term.table + shift * _CONSTANT)
            return terms
    return [*terms, _Linear(shift[None], pt.ones_like(linear[0].covariates[0])[None])]


def _terms(vector: Any) -> _Terms | None:
    """The curves and the linear terms whose sum is `vector`, or None if it is anything else."""
    if vector.ndim != 1:
        return None
    if not is_random(vector):
        return [_Linear(as_float64(np.ones(1)), as_float64(vector)[None])]
    node = vector.owner
    if not vector.dtype.startswith("float"):
        return None
    op = getattr(node.op, "scalar_op", node.op)
    if isinstance(op, LookUp):
        table, places = node.inputs
        built = table.owner is not None and type(table.owner.op) is BuildTable
        return [_Curve(table, places, table.owner.inputs[-1])] if built else None
    if isinstance(op, DimShuffle):
        return _matrix_product(node.inputs[0]) if op.new_order == (0,) else None
    if isinstance(op, _INDEXING):
        found = _terms(node.inputs[0])
        if found is None or len(found) > 1 or not isinstance(found[0], _Curve):
            return None
        return [found[0]._replace(places=op(found[0].places, *node.inputs[1:]))]
    if isinstance(op, ViewOp | Cast):
        return _terms(node.inputs[0])
    if _is_scalar(vector):
        return None
    if isinstance(op, Add | Sub | Neg):
        signs = {Add: [1.0] * len(node.inputs), Sub: [1.0, -1.0], Neg: [-1.0]}[type(op)]
        return _sum(node.inputs, signs)
    vectors = [s for s in node.inputs if not _is_scalar(s)] if isinstance(op, Mul) else []
    if len(vectors) == 1 and (found := _terms(vectors[0])):
        factor = pt.mul(*(as_float64(s[0]) for s in node.inputs if _is_scalar(s)))
        return [term.scaled(factor) for term in found]
    return None


def collapsed_logp(model: Any, rv: Any) -> Any:
    """The log density of `rv` over the value variables, or None if it does not collapse."""
    if rv not in model.observed_RVs or type(rv.owner.op) is not NormalRV or rv.ndim != 1:
        return None
    mean, sigma = rv.owner.op.dist_params(rv.owner)
    y, terms = model.rvs_to_values[rv], _terms(mean) or []
    curves = [term for term in terms if isinstance(term, _Curve)]
    linear = [term for term in terms if isinstance(term, _Linear)]
    if len(curves) != 1 or not _is_scalar(sigma) or model.rvs_to_transforms[rv] is not None:
        return None
    ((table, places, moments),) = curves
    broadcasts = y.ndim != 1 or _is_scalar(y) or _is_scalar(places[:, 0])
    if broadcasts or any(term.covariates.type.broadcastable[1] for term in linear):
        return None
    count = sum(term.weights.type.shape[0] for term in linear)
    if count > MOST_COVARIATES or any(map(is_random, (places, moments, y))):
        return None
    weights, covariates = as_float64(np.zeros(0)), pt.zeros((0, y.shape[0]), "float64")
    if linear:
        weights = pt.concatenate([term.weights for term in linear])
        covariates = pt.concatenate([as_float64(term.covariates) for term in linear])
    sigma, rows = as_float64(sigma.squeeze()), as_float64(y.shape[0])
    squares = SquaredError()(table, weights, Summarise()(moments, places, covariates, y))[0]
    # NaN unless sigma is positive, and the moves reject that.
    logp = -0.5 * squares / sigma**2 - rows * (pt.log(sigma) + np.log(math.tau) / 2)
    return model.replace_rvs_by_values([logp])[0]
