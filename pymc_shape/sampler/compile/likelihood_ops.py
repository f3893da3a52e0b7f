"""The Ops by which the sampler evaluates a likelihood faster than row by row."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from pymc_shape.model.ops import CompiledOp, Tensors
from pymc_shape.numerics import logistic, squares
from pymc_shape.numerics.triangle import triangulate


class Summarise(CompiledOp):
    """(moments, places, covariates, y) -> what `SquaredError` needs to know about the rows."""

    function = squares.summarise
    output_shape = (None, None)


class SquaredError(CompiledOp):
    """(table, weights, summary) -> the sum of (y - curve - weights @ covariates)², in a vector."""

    function = squares.squared_error
    output_shape = (1,)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [True], [False]]

    def pullback(self, inputs: Tensors, outputs: Tensors, gradients: Tensors) -> Tensors:
        pulled = [gradients[0][0] * op(*inputs) for op in (TableGradient(), WeightsGradient())]
        return [*pulled, DisconnectedType()()]


class TableGradient(CompiledOp):
    function = squares.table_gradient
    output_shape = (None, 4)


class WeightsGradient(CompiledOp):
    function = squares.weights_gradient

    def static_shape(self, inputs: Tensors) -> tuple[int | None, ...]:
        return inputs[1].type.shape


class Triangulate(Op):
    """(y, and each term's basis, picks and entries) -> `triangulate`'s factor. Never compiled."""

    __props__ = ()

    def make_node(self, *values: Any) -> Apply:
        return Apply(self, list(map(pt.as_tensor, values)), [pt.dmatrix()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        y, *parts = inputs
        outputs[0][0] = triangulate(y, list(zip(parts[::3], parts[1::3], parts[2::3], strict=True)))


class LogisticLikelihood(CompiledOp):
    """(logits, successes, trials) -> the log likelihood without its constant, in a vector."""

    function = logistic.log_likelihood
    output_shape = (1,)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False], [False]]

    def pullback(self, inputs: Tensors, outputs: Tensors, gradients: Tensors) -> Tensors:
        pulled = gradients[0][0] * LogisticGradient()(*inputs)
        return [pulled, DisconnectedType()(), DisconnectedType()()]


class LogisticGradient(CompiledOp):
    function = logistic.gradient

    def static_shape(self, inputs: Tensors) -> tuple[int | None, ...]:
        return inputs[0].type.shape

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][0]]
