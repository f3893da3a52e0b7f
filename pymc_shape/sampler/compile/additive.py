"""Reads a vector in a model's graph as a sum of terms, each linear in a few random weights."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.scalar import Add, Cast, Mul, Neg, Sub
from pytensor.tensor import subtensor
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Dot

from pymc_shape.model.graphs import is_random, shape_of
from pymc_shape.model.lattice_ops import BuildLattice, Interpolate
from pymc_shape.model.ops import BuildTable, LookUp, as_float64
from pymc_shape.model.portable.tables import linear_form

MOST_TERMS = 1000  # In a recurrence they double at each step.
# PyTensor 2 has an Op of its own for one vector of indices.
_INDEXING = subtensor.AdvancedSubtensor, getattr(subtensor, "AdvancedSubtensor1", ())


class Picked(NamedTuple):
    """`size` counts its weights, and `rows` are its tensors that have an entry for each row.

    Row n is `entries[n] @ (basis @ weights)[picks[n]]`. By default the basis is the identity.
    """

    weights: Any
    picks: Any
    entries: Any
    basis: np.ndarray | None = None

    @property
    def size(self) -> int:
        return self.weights.type.shape[0]

    @property
    def rows(self) -> list[Any]:
        return [self.picks, self.entries]

    def scaled(self, factor: Any) -> "Picked":
        return self._replace(weights=self.weights * factor)

    def at(self, rows: Any) -> "Picked":
        return self._replace(picks=self.picks[rows], entries=self.entries[rows])


class Linear(Picked):
    """Its `entries` are covariates, so that each row picks all the weights."""


class Shift(NamedTuple):
    """The same in every row."""

    value: Any

    def scaled(self, factor: Any) -> "Shift":
        return Shift(self.value * factor)

    def at(self, rows: Any) -> "Shift":
        return self


class CurveTerm(NamedTuple):
    table: Any  # From `BuildTable`.
    places: Any
    factors: tuple[Any, ...] = ()

    @property
    def size(self) -> int:
        shape = self.table.owner.op.curve.shape.tabled
        return shape.size * (1 + shape.has_turn)

    @property
    def rows(self) -> list[Any]:
        return [self.places]

    def scaled(self, factor: Any) -> "CurveTerm":
        return self._replace(factors=(*self.factors, factor))

    def at(self, rows: Any) -> "CurveTerm":
        return self._replace(places=self.places[rows])

    def expanded(self) -> list[Picked | Shift]:
        """The same by its coefficients and its level, with no table."""
        node = self.table.owner
        weights, level, basis = linear_form(node.op.curve.shape.tabled, *node.inputs)
        picks = 4 * self.places[:, :1].astype("int64") + np.arange(4)
        entries = self.places[:, 1:] ** as_float64(np.arange(4))
        parts = Picked(pt.specify_shape(weights, self.size), picks, entries, basis.T), Shift(level)
        return [part.scaled(pt.mul(*self.factors, np.float64(1))) for part in parts]


Terms: TypeAlias = list[Any]


def is_scalar(tensor: Any) -> bool:
    return all(tensor.type.broadcastable)


def linear(weights: Any, covariates: Any) -> Linear:
    """`covariates` has a column for each of the `weights`, whose number is static."""
    picks = pt.zeros_like(covariates, "int64") + np.arange(weights.type.shape[0])
    return Linear(as_float64(weights), picks, as_float64(covariates))


def _matrix_product(product: Any) -> Terms | None:
    node = product.owner
    if node is None or product.ndim != 2 or type(getattr(node.op, "core_op", node.op)) is not Dot:
        return None
    matrix, weights = node.inputs
    if matrix.ndim != 2 or is_random(matrix) or weights.type.shape[1:] != (1,):
        return None
    count = shape_of(matrix, None)[1]
    return [linear(pt.specify_shape(weights[:, 0], count), matrix)] if count else None


def _surface(lattice: Any, places: Any) -> Terms | None:
    if lattice.owner is None or not isinstance(lattice.owner.op, BuildLattice):
        return None
    shape, down, across = lattice.owner.op.surface.lattice, places[:, 1], places[:, 2]
    picks = places[:, :1].astype("int64") + np.array([0, 1, shape.columns, shape.columns + 1])
    entries = pt.stack([a * b for a in (1 - down, down) for b in (1 - across, across)], axis=1)
    return [Picked(pt.specify_shape(lattice.ravel(), shape.size), picks, entries)]


def _indexed(vector: Any, indices: list[Any], model: Any) -> Terms | None:
    """Terms at some of their rows; or else effects, such as those of groups."""
    if len(indices) != 1 or vector.ndim != 1 or getattr(indices[0], "ndim", 0) != 1:
        return None
    if (found := terms_of(vector, model)) is not None:
        return [term.at(indices[0]) for term in found]
    if "int" not in indices[0].dtype:
        return None
    try:
        (count,) = shape_of(vector, model)
    except NotImplementedError:  # It has no starting point.
        return None
    codes = indices[0].astype("int64")[:, None]
    picks = pt.where(codes < 0, codes + count, codes)
    weights = pt.specify_shape(as_float64(vector), count)
    return [Picked(weights, picks, pt.ones_like(picks, "float64"))]


def _sum(parts: list[Any], signs: list[float], model: Any) -> Terms | None:
    terms: Terms = []
    for part, sign in zip(parts, signs, strict=True):
        found = [Shift(as_float64(part[0]))] if is_scalar(part) else terms_of(part, model)
        if found is None or len(terms) + len(found) > MOST_TERMS:
            return None
        terms += found if sign > 0 else [term.scaled(np.float64(-1)) for term in found]
    return terms


def terms_of(vector: Any, model: Any) -> Terms | None:
    """The terms whose sum is `vector`, or None if it is anything else.

    The caller must still see to it that their rows are fixed, and as many as the vector's.
    """
    if vector.ndim != 1:
        return None
    if not is_random(vector):
        return [linear(as_float64(np.ones(1)), vector[:, None])]
    node = vector.owner
    if not vector.dtype.startswith("float"):
        return None
    op = getattr(node.op, "scalar_op", node.op)
    if isinstance(op, LookUp):
        table, places = node.inputs
        built = table.owner is not None and type(table.owner.op) is BuildTable
        is_plain = built and all(isinstance(v, Constant) for v in table.owner.inputs[3:])
        return [CurveTerm(table, places)] if is_plain else None
    if isinstance(op, Interpolate):
        return _surface(*node.inputs)
    if isinstance(op, DimShuffle):
        return _matrix_product(node.inputs[0]) if op.new_order == (0,) else None
    if isinstance(op, _INDEXING):
        return _indexed(node.inputs[0], node.inputs[1:], model)
    if isinstance(op, ViewOp | Cast):
        return terms_of(node.inputs[0], model)
    if is_scalar(vector):
        return None
    if isinstance(op, Add | Sub | Neg):
        signs = {Add: [1.0] * len(node.inputs), Sub: [1.0, -1.0], Neg: [-1.0]}[type(op)]
        return _sum(node.inputs, signs, model)
    vectors = [s for s in node.inputs if not is_scalar(s)] if isinstance(op, Mul) else []
    if len(vectors) == 1 and (found := terms_of(vectors[0], model)):
        factor = pt.mul(*(as_float64(s[0]) for s in node.inputs if is_scalar(s)))
        return [term.scaled(factor) for term in found]
    return None
