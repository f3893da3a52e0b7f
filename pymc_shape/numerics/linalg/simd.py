"""The compiled forms of `vectors`, written in LLVM's vector types.

LLVM's own vectoriser leaves much of a short loop to scalar code, and may reorder a sum only under
fastmath.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_VECTOR = types.float64[::1].copy(readonly=True)  # Any contiguous vector converts to this.
_INDEX, _LANE = ir.IntType(64), ir.IntType(32)
WIDTH, ROWS = 8, 4  # `dot_rows` and `argmax` need that many columns, and the first that many rows.


def _pick(builder: Any, lanes: Iterable[int], first: Any, second: Any = None) -> Any:
    """Some lanes of one vector, or of two end to end."""
    chosen = list(lanes)
    mask = ir.VectorType(_LANE, len(chosen))(chosen)
    return builder.shuffle_vector(first, first if second is None else second, mask)


def _halves(builder: Any, vector: Any) -> tuple[Any, Any]:
    half = vector.type.count // 2
    return _pick(builder, range(half), vector), _pick(builder, range(half, 2 * half), vector)


def _smaller(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.icmp_signed("<", one, other), one, other)


@contextmanager
def _overlapping(builder: Any, size: Any, width: int) -> Iterator[Any]:
    """The starts of blocks that cover `size`. The last steps back so as to end with it."""
    with cgutils.for_range_slice(builder, _INDEX(0), size, _INDEX(width)) as (start, _):
        yield _smaller(builder, start, builder.sub(size, _INDEX(width)))


class _Lanes:
    """Emits loads and stores of `width` numbers at once."""

    def __init__(self, builder: Any, width: int) -> None:
        self.builder, self.width = builder, width
        self.kind = ir.VectorType(ir.DoubleType(), width)

    def _place(self, data: Any, index: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(data, [index]), self.kind.as_pointer())

    def load(self, data: Any, index: Any) -> Any:
        return self.builder.load(self._place(data, index), align=8)

    def store(self, block: Any, data: Any, index: Any) -> None:
        self.builder.store(block, self._place(data, index), align=8)

    def repeat(self, number: Any) -> Any:
        empty = ir.VectorType(number.type, self.width)(None)
        first = self.builder.insert_element(empty, number, _LANE(0))
        return _pick(self.builder, [0] * self.width, first)

    def zeros(self, count: int) -> list[Any]:
        """Variables in which to sum."""
        return [cgutils.alloca_once_value(self.builder, self.kind(None)) for _ in range(count)]

    def plus_product(self, left: Any, right: Any, data: Any, index: Any) -> Any:
        return self.builder.fadd(self.load(data, index), self.builder.fmul(left, right))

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
            if width > 1:
                sums = builder.fadd(*_halves(builder, sums))
        return builder.extract_element(sums, _LANE(0))

    return types.float64(_VECTOR, _VECTOR), generate


@intrinsic
def add_scaled(typing_context: Any, factor: Any, source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        source, target = _arrays(context, builder, signature, arguments)
        for width in (8, 4, 2, 1):
            lanes = _Lanes(builder, width)
            with lanes.blocks(source.nitems, 8) as start:
                factor, block = lanes.repeat(arguments[0]), lanes.load(source.data, start)
                total = lanes.plus_product(factor, block, target.data, start)
                lanes.store(total, target.data, start)

    return types.void(types.float64, _VECTOR, _VECTOR), generate


@intrinsic
def add_rows(
    typing_context: Any, factor: Any, weights: Any, first: Any, stride: Any, target: Any
) -> Any:
    """A sum waits for its last term, so up to 64 columns go down the rows side by side."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        weights, first, target = _arrays(context, builder, signature, arguments)

        def add_blocks(width: int, count: int, start: Any, stop: Any) -> None:
            lanes, last = _Lanes(builder, width), builder.sub(stop, _INDEX(width))
            starts = [*(builder.add(start, _INDEX(width * k)) for k in range(count - 1)), last]
            totals = lanes.zeros(count)
            with cgutils.for_range(builder, weights.nitems) as row:
                weight = lanes.repeat(builder.load(builder.gep(weights.data, [row.index])))
                data = builder.gep(first.data, [builder.mul(row.index, arguments[3])])
                for at, total in zip(starts, totals, strict=True):
                    lanes.accumulate(weight, lanes.load(data, at), total)
            # All are loaded before any is stored, as the last may overlap the one before it.
            factor = lanes.repeat(arguments[0])
            sums = [
                lanes.plus_product(factor, builder.load(total), target.data, at)
                for at, total in zip(starts, totals, strict=True)
            ]
            for at, block in zip(starts, sums, strict=True):
                lanes.store(block, target.data, at)

        size = target.nitems
        whole = builder.and_(builder.sub(size, _smaller(builder, size, _INDEX(33))), _INDEX(-32))
        with cgutils.for_range_slice(builder, _INDEX(0), whole, _INDEX(32)) as (start, _):
            add_blocks(WIDTH, 4, start, builder.add(start, _INDEX(32)))
        done = builder.append_basic_block()
        choice = builder.switch(builder.sub(size, whole), done)
        for width, count in [(1, 1), (1, 2), (2, 2), (4, 2), *((WIDTH, n) for n in range(2, 9))]:
            builder.position_at_end(builder.append_basic_block())
            for rest in range(width * (count - 1) + 1, width * count + 1):
                choice.add_case(rest, builder.block)
            add_blocks(width, count, whole, size)
            builder.branch(done)
        builder.position_at_end(done)

    return types.void(types.float64, _VECTOR, _VECTOR, types.int64, _VECTOR), generate


@intrinsic
def dot_rows(typing_context: Any, vector: Any, first: Any, stride: Any, out: Any) -> Any:
    """Four rows at a time, which share the work of summing across the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector, first, out = _arrays(context, builder, signature, arguments)
        lanes, last = _Lanes(builder, WIDTH), builder.sub(vector.nitems, _INDEX(WIDTH))
        # The last block overlaps the one before it, so zeros stand for the lanes that they share.
        shared = lanes.repeat(builder.and_(builder.neg(vector.nitems), _INDEX(WIDTH - 1)))
        is_new = builder.icmp_signed(">=", shared.type(list(range(WIDTH))), shared)
        tail = builder.select(is_new, lanes.load(vector.data, last), lanes.kind(None))
        with _overlapping(builder, out.nitems, ROWS) as top:
            rows = [
                builder.gep(first.data, [builder.mul(builder.add(top, _INDEX(k)), arguments[2])])
                for k in range(ROWS)
            ]
            totals = lanes.zeros(ROWS)

            def add_block(block: Any, start: Any) -> None:
                for row, total in zip(rows, totals, strict=True):
                    lanes.accumulate(block, lanes.load(row, start), total)

            with cgutils.for_range_slice(builder, _INDEX(0), last, _INDEX(WIDTH)) as (start, _):
                add_block(lanes.load(vector.data, start), start)
            add_block(tail, last)

            def add_neighbours(one: Any, other: Any) -> Any:
                return builder.fadd(*(_pick(builder, range(k, 8, 2), one, other) for k in (0, 1)))

            sums = [builder.fadd(*_halves(builder, builder.load(total))) for total in totals]
            found = add_neighbours(add_neighbours(*sums[:2]), add_neighbours(*sums[2:]))
            _Lanes(builder, ROWS).store(found, out.data, top)

    return types.void(_VECTOR, _VECTOR, types.int64, _VECTOR), generate


@intrinsic
def argmax(typing_context: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (values,), lanes = _arrays(context, builder, signature, arguments), _Lanes(builder, WIDTH)

        def larger(old: Any, new: Any) -> list[Any]:
            """Of two pairs of values and their indices, lane by lane."""
            wins = builder.fcmp_ordered(">", new[0], old[0])
            return [builder.select(wins, *pair) for pair in zip(new, old, strict=True)]

        nothing = lanes.repeat(ir.DoubleType()(float("-inf"))), lanes.repeat(_INDEX(-1))
        variables = [cgutils.alloca_once_value(builder, start) for start in nothing]
        with _overlapping(builder, values.nitems, WIDTH) as start:
            indices = builder.add(lanes.repeat(start), nothing[1].type(list(range(WIDTH))))
            best = larger(
                [*map(builder.load, variables)], [lanes.load(values.data, start), indices]
            )
            for value, variable in zip(best, variables, strict=True):
                builder.store(value, variable)
        best = [*map(builder.load, variables)]
        while best[0].type.count > 1:
            best = larger(*zip(*(_halves(builder, vector) for vector in best), strict=True))
        return builder.extract_element(best[1], _LANE(0))

    return types.int64(_VECTOR), generate
