"""The compiled forms of `vectors`, written in LLVM's vector types.

LLVM's own vectoriser leaves much of a short loop to scalar code, and may reorder a sum only under
fastmath. With plain loops, a sweep on a curve that is mostly flat takes 1.4 times as long.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_VECTOR = types.float64[::1].copy(readonly=True)  # Any contiguous vector converts to this.


class _Lanes:
    """Emits loads and stores of `width` numbers at once."""

    def __init__(self, builder: Any, width: int) -> None:
        self.builder, self.width = builder, width
        self.kind = ir.VectorType(ir.DoubleType(), width)

    def _place(self, data: Any, index: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(data, [index]), self.kind.as_pointer())

    def load(self, data: Any, index: Any) -> Any:
        return self.builder.load(self._place(data, index), align=8)

    def repeat(self, number: Any) -> Any:
        first = self.builder.insert_element(self.kind(None), number, ir.IntType(32)(0))
        zeros = ir.VectorType(ir.IntType(32), self.width)(None)
        return self.builder.shuffle_vector(first, first, zeros)

    def add_product(self, left: Any, right: Any, data: Any, index: Any) -> None:
        total = self.builder.fadd(self.load(data, index), self.builder.fmul(left, right))
        self.builder.store(total, self._place(data, index), align=8)

    def accumulate(self, left: Any, right: Any, total: Any) -> None:
        builder = self.builder
        builder.store(builder.fadd(builder.load(total), builder.fmul(left, right)), total)

    @contextmanager
    def blocks(self, size: Any, widest: int) -> Iterator[Any]:
        """The starts of the blocks of this width, once wider ones have taken their part."""
        builder, number = self.builder, size.type
        if self.width == widest:
            whole = builder.and_(size, number(-widest))
            with cgutils.for_range_slice(builder, number(0), whole, number(widest)) as (start, _):
                yield start
        else:
            needed = builder.icmp_signed("!=", builder.and_(size, number(self.width)), number(0))
            with builder.if_then(needed):
                yield builder.and_(size, number(-2 * self.width))


def _arrays(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    pairs = zip(signature.args, arguments, strict=True)
    return [context.make_array(k)(context, builder, a) for k, a in pairs if k == _VECTOR]


@intrinsic
def dot(typing_context: Any, left: Any, right: Any) -> Any:
    """The inner product over the length of `left`, summed in one fixed order."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = _arrays(context, builder, signature, arguments)
        sums = ir.VectorType(ir.DoubleType(), 8)(None)
        for width in (8, 4, 2, 1):
            lanes, total = _Lanes(builder, width), cgutils.alloca_once_value(builder, sums)
            with lanes.blocks(left.nitems, 8) as start:
                lanes.accumulate(lanes.load(left.data, start), lanes.load(right.data, start), total)
            sums = builder.load(total)
            if half := width // 2:
                places = ir.VectorType(ir.IntType(32), half)
                halves = (places(list(range(first, first + half))) for first in (0, half))
                sums = builder.fadd(*(builder.shuffle_vector(sums, sums, h) for h in halves))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(_VECTOR, _VECTOR), generate


@intrinsic
def add_scaled(typing_context: Any, factor: Any, source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        source, target = _arrays(context, builder, signature, arguments)
        for width in (8, 4, 2, 1):
            lanes = _Lanes(builder, width)
            with lanes.blocks(source.nitems, 8) as start:
                block = lanes.load(source.data, start)
                lanes.add_product(lanes.repeat(arguments[0]), block, target.data, start)

    return types.void(types.float64, _VECTOR, _VECTOR), generate


@intrinsic
def add_rows(
    typing_context: Any, factor: Any, weights: Any, first: Any, stride: Any, target: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        weights, first, target = _arrays(context, builder, signature, arguments)
        for width in (32, 16, 8, 4, 2, 1):
            lanes = _Lanes(builder, width)
            with lanes.blocks(target.nitems, 32) as start:
                total = cgutils.alloca_once_value(builder, lanes.kind(None))
                with cgutils.for_range(builder, weights.nitems) as row:
                    weight = lanes.repeat(builder.load(builder.gep(weights.data, [row.index])))
                    place = builder.add(start, builder.mul(row.index, arguments[3]))
                    lanes.accumulate(weight, lanes.load(first.data, place), total)
                factor = lanes.repeat(arguments[0])
                lanes.add_product(factor, builder.load(total), target.data, start)

    return types.void(types.float64, _VECTOR, _VECTOR, types.int64, _VECTOR), generate
