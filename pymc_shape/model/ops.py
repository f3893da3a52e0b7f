"""PyTensor Ops over the compiled functions of `numerics`. All work in float64."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key
from pytensor.tensor import TensorVariable

from pymc_shape.numerics.linalg.jit import source_digest
from pymc_shape.numerics.prior import basis, density

Tensors = Sequence[TensorVariable]


def as_float64(value: Any) -> TensorVariable:
    """A float64 tensor, without rounding plain numbers to `floatX` on the way."""
    if isinstance(value, TensorVariable):
        return value.astype("float64")
    return pt.constant(np.asarray(value, dtype=np.float64))


def library_for(values: Any) -> tuple[Any, Callable[[Any], Any]]:
    """PyTensor or NumPy, whichever holds `values`; and how other numbers are to join them."""
    return (pt, as_float64) if isinstance(values, TensorVariable) else (np, np.asarray)


class CompiledOp(Op):
    """Calls `function` on float64 arrays and returns its one array."""

    __props__: tuple[str, ...] = ()
    function: Any
    output_shape: tuple[int | None, ...] = (None,)

    def static_shape(self, inputs: Tensors) -> tuple[int | None, ...]:
        return self.output_shape

    def make_node(self, *values: Any) -> Apply:
        inputs = [as_float64(value) for value in values]
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=self.static_shape(inputs))])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        # One memory layout, so that numba compiles one version.
        arrays = [np.require(value, np.float64, ["C", "W"]) for value in inputs]
        outputs[0][0] = type(self).function(*arrays)

    def pullback(self, inputs: Tensors, outputs: Tensors, gradients: Tensors) -> Tensors:
        return [grad_not_implemented(self, i, value) for i, value in enumerate(inputs)]

    def L_op(self, inputs: Tensors, outputs: Tensors, gradients: Tensors) -> Tensors:
        """PyTensor 2's name for `pullback`."""
        return self.pullback(inputs, outputs, gradients)


@register_funcify_default_op_cache_key(CompiledOp)
def _funcify(op: CompiledOp, node: Apply, **kwargs: Any) -> tuple[Any, int]:
    return type(op).function, int(source_digest("numerics")[:12], 16)


class BuildTable(CompiledOp):
    """(coefficients, level, turn, form, stretches, scales, moments) -> the curve's table of cubics.

    `name` and `curve` are there for `evaluate`. They play no part in its work, nor in equality.
    """

    function: Any = basis.build_table
    gufunc_signature = "(c),(),(),(f),(w),(k),(r,p)->(r,p)"
    output_shape = (None, 4)
    groups: Any = None

    def __init__(self, name: str = "", curve: Any = None) -> None:
        self.curve_name, self.curve = name, curve

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True]] * 3 + [[False]] * 4

    def pullback(self, inputs: Tensors, outputs: Tensors, gradients: Tensors) -> Tensors:
        coefficients, _, turn, *fixed = inputs
        pulled = BuildTableAdjoint()(gradients[0], coefficients, turn, *fixed)
        return [pulled[:-2], pulled[-2], pulled[-1], *(DisconnectedType()() for _ in fixed)]


class BuildTableAdjoint(CompiledOp):
    function = basis.build_table_adjoint
    gufunc_signature = "(r,p),(c),(),(f),(w),(k),(r,p)->(g)"


class BuildTables(BuildTable):
    """The same for groups, with a row of coefficients, a level and a turn for each."""

    function = basis.build_tables
    gufunc_signature = "(g,c),(g),(g),(f),(w),(k),(r,p)->(s,p)"

    def __init__(self, name: str = "", curve: Any = None, groups: Any = None) -> None:
        self.curve_name, self.curve, self.groups = name, curve, groups

    def pullback(self, inputs: Tensors, outputs: Tensors, gradients: Tensors) -> Tensors:
        coefficients, _, turns, *fixed = inputs
        pulled = BuildTablesAdjoint()(gradients[0], coefficients, turns, *fixed)
        unused = (DisconnectedType()() for _ in fixed)
        return [pulled[:, :-2], pulled[:, -2], pulled[:, -1], *unused]


class BuildTablesAdjoint(CompiledOp):
    function = basis.build_tables_adjoint
    gufunc_signature = "(s,p),(g,c),(g),(f),(w),(k),(r,p)->(g,h)"
    output_shape = (None, None)


class Locate(CompiledOp):
    """(t, number of cells) -> the points' places. Where x is data, it is computed just once."""

    function = basis.locate
    gufunc_signature = "(n),()->(n,k)"

    def static_shape(self, inputs: Tensors) -> tuple[int | None, ...]:
        return *inputs[0].type.shape, 2

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [(*arguments[-1][0], 2)]  # The input shapes come last on both PyTensor 2 and 3.

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False]]

    def pullback(self, inputs: Tensors, outputs: Tensors, gradients: Tensors) -> Tensors:
        return [gradients[0][:, 1], DisconnectedType()()]


class MoveToGroups(CompiledOp):
    """(places, codes, sizes) -> places in the tables of `BuildTables`. It checks the codes."""

    function = basis.move_to_groups
    gufunc_signature = "(n,k),(m),(s)->(n,k)"

    def static_shape(self, inputs: Tensors) -> tuple[int | None, ...]:
        return inputs[0].type.shape

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False], [False]]

    def pullback(self, inputs: Tensors, outputs: Tensors, gradients: Tensors) -> Tensors:
        return [gradients[0], DisconnectedType()(), DisconnectedType()()]


class LookUp(CompiledOp):
    """(table, places) -> the curve there."""

    function = basis.look_up
    gufunc_signature = "(r,p),(n,k)->(n)"

    def static_shape(self, inputs: Tensors) -> tuple[int | None, ...]:
        return inputs[1].type.shape[:1]

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][1][:1]]

    def pullback(self, inputs: Tensors, outputs: Tensors, gradients: Tensors) -> Tensors:
        table, places = inputs
        along = gradients[0] * self(differentiate(table), places)
        return [LookUpAdjoint()(table, places, gradients[0]), along[:, None] * np.array([0.0, 1.0])]


class LookUpAdjoint(CompiledOp):
    function = basis.look_up_adjoint
    gufunc_signature = "(r,p),(n,k),(n)->(r,p)"
    output_shape = (None, 4)


def softplus(z: TensorVariable) -> TensorVariable:
    """PyTensor compiles this to its own, which uncompiled would take an entry at a time."""
    return pt.log1p(pt.exp(z))


def differentiate(table: TensorVariable) -> TensorVariable:
    """The table of the derivative with respect to t."""
    return table[:, [1, 2, 3, 0]] * np.array([1.0, 2.0, 3.0, 0.0])


def _over_kernel(op: Op, inputs: Tensors, gradient: TensorVariable) -> Tensors:
    """Pull a gradient back to ν and ℓ, the second and third inputs, by central differences.

    The Bessel function has no convenient derivative in its order.
    """
    up, down, pulled = np.float64(1 + 1e-4), np.float64(1 - 1e-4), []
    for index in (1, 2):
        above, below = (
            op(*inputs[:index], inputs[index] * factor, *inputs[index + 1 :])
            for factor in (up, down)
        )
        pulled.append((gradient * (above - below)).sum() / (inputs[index] * (up - down)))
    return pulled


class KernelRoot(CompiledOp):
    """(any vector over the knots, ν, ℓ) -> K's Cholesky factor."""

    function = density.kernel_root
    gufunc_signature = "(n),(),()->(n,n)"

    def static_shape(self, inputs: Tensors) -> tuple[int | None, ...]:
        return inputs[0].type.shape * 2

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False], [True], [True]]

    def pullback(self, inputs: Tensors, outputs: Tensors, gradients: Tensors) -> Tensors:
        return [DisconnectedType()(), *_over_kernel(self, inputs, gradients[0])]


class PriorTerms(CompiledOp):
    """(ξ, ν, ℓ, orthant table) -> (ξᵀK⁻¹ξ, log|K|/2 + log Z)."""

    __props__ = ("walled",)
    function = density.prior_terms
    gufunc_signature = "(n),(),(),(a,b)->(k)"
    output_shape = (2,)

    def __init__(self, walled: bool) -> None:
        self.walled = walled

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [True], [True], [False]]

    def pullback(self, inputs: Tensors, outputs: Tensors, gradients: Tensors) -> Tensors:
        values, smoothness, lengthscale, _ = inputs
        pulled = [2 * gradients[0][0] * Solve()(values, smoothness, lengthscale)]
        if self.walled:
            # A gradient would let NUTS run, blind to the walls, and return a poor trace.
            pulled[0] = grad_not_implemented(
                self,
                0,
                values,
                "A ConstrainedGP's coefficients lie behind walls that gradient samplers cannot "
                "see. Call pm.sample() without `nuts_sampler`, and leave the coefficients out of "
                "any `step`, so that CirculantESS takes them. Or use pymc_shape.for_nuts(model).",
            )
        return [*pulled, *_over_kernel(self, inputs, gradients[0]), DisconnectedType()()]


class Solve(CompiledOp):
    """(ξ, ν, ℓ) -> K⁻¹ξ."""

    function = density.solve_correlation
    gufunc_signature = "(n),(),()->(n)"
