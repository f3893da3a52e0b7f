"""PyTensor Ops over a surface's lattice, as `ops` has over a curve's table."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply

from pymc_shape.model.ops import CompiledOp, Tensors, library_for
from pymc_shape.numerics.prior import lattice


def differences(values: Any, places: Any, axis: int) -> tuple[Any, Any]:
    """The lattice and places that give the change across each point's cell along one input.

    Takes arrays too, whose last two axes are the lattice's.
    """
    changes = library_for(values)[0].roll(values, -1, values.ndim - 2 + axis) - values
    return changes, places * (np.arange(3) != 1 + axis)


class BuildLattice(CompiledOp):
    """(coefficients, level, directions, weights) -> the surface's values at its knots.

    `name` and `surface` are there for `evaluate`, as those of `BuildTable` are.
    """

    function = lattice.build_lattice
    gufunc_signature = "(k),(),(d),(r,c)->(r,c)"
    output_shape = (None, None)

    def __init__(self, name: str = "", surface: Any = None) -> None:
        self.curve_name, self.surface = name, surface

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [True], [False], [False]]

    def pullback(self, inputs: Tensors, outputs: Tensors, gradients: Tensors) -> Tensors:
        pulled = BuildLatticeAdjoint()(gradients[0], inputs[0], *inputs[2:])
        return [pulled[:-1], pulled[-1], DisconnectedType()(), DisconnectedType()()]


class BuildLatticeAdjoint(CompiledOp):
    function = lattice.build_lattice_adjoint
    gufunc_signature = "(r,c),(k),(d),(r,c)->(g)"


class Interpolate(CompiledOp):
    """(lattice, places) -> the surface there."""

    function = lattice.interpolate
    gufunc_signature = "(r,c),(n,k)->(n)"

    def static_shape(self, inputs: Tensors) -> tuple[int | None, ...]:
        return inputs[1].type.shape[:1]

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][1][:1]]

    def pullback(self, inputs: Tensors, outputs: Tensors, gradients: Tensors) -> Tensors:
        slopes = [gradients[0] * self(*differences(inputs[0], inputs[1], axis)) for axis in (0, 1)]
        along = pt.stack([pt.zeros_like(gradients[0]), *slopes], axis=1)
        return [InterpolateAdjoint()(*inputs, gradients[0]), along]


class InterpolateAdjoint(CompiledOp):
    function = lattice.interpolate_adjoint
    gufunc_signature = "(r,c),(n,k),(n)->(r,c)"
    output_shape = (None, None)
