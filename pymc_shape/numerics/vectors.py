"""Small dense linear algebra. At these sizes plain loops beat calls into BLAS."""

import math
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from pymc_shape.numerics.jit import Floats, inner

_LANES = 8


@intrinsic
def dot(typing_context: Any, left: Any, right: Any) -> Any:
    """The inner product over the length of `left`: vectorised, but summed in one fixed order."""
    if not all(side.layout == "C" and side.dtype == types.float64 for side in (left, right)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = [
            context.make_array(kind)(context, builder, array)
            for kind, array in zip(signature.args, arguments, strict=True)
        ]
        size = arrays[0].nitems
        whole = builder.and_(size, size.type(-_LANES))

        def add_products(kind: Any, start: Any, stop: Any, stride: int) -> Any:
            total = cgutils.alloca_once_value(builder, kind(None))
            with cgutils.for_range_slice(builder, start, stop, size.type(stride)) as (index, _):
                places = (builder.gep(array.data, [index]) for array in arrays)
                pair = [
                    builder.load(builder.bitcast(p, kind.as_pointer()), align=8) for p in places
                ]
                builder.store(builder.fadd(builder.load(total), builder.fmul(*pair)), total)
            return builder.load(total)

        lanes = add_products(ir.VectorType(ir.DoubleType(), _LANES), size.type(0), whole, _LANES)
        sums = [builder.extract_element(lanes, ir.IntType(32)(i)) for i in range(_LANES)]
        while (half := len(sums) // 2) > 0:
            sums = [builder.fadd(sums[i], sums[half + i]) for i in range(half)]
        return builder.fadd(sums[0], add_products(ir.DoubleType(), whole, size, 1))

    return types.float64(left, right), generate


@inner
def add_scaled(factor: float, source: Floats, target: Floats) -> None:
    """Add `factor * source` to the start of `target`."""
    for i in range(source.size):
        target[i] += factor * source[i]


@inner
def set_scaled(factor: float, source: Floats, target: Floats) -> None:
    """Write `factor * source` to the start of `target`."""
    for i in range(source.size):
        target[i] = factor * source[i]


@inner
def cholesky(matrix: Floats) -> float:
    """Overwrite the lower triangle with its factor, holding reciprocals on the diagonal.

    Returns half the log determinant, or NaN if the matrix is not positive definite.
    """
    half_log_det, product = 0.0, 1.0
    for i in range(matrix.shape[0]):
        row = matrix[i]
        for j in range(i):
            row[j] = (row[j] - dot(row[:j], matrix[j])) * matrix[j, j]
        pivot = row[i] - dot(row[:i], row)
        if not 0.0 < pivot < 1e100:
            return math.nan
        row[i] = 1.0 / math.sqrt(pivot)
        product *= pivot
        if product > 1e100:
            half_log_det, product = half_log_det + 0.5 * math.log(product), 1.0
    return half_log_det + 0.5 * math.log(product)


@inner
def solve_lower(factor: Floats, values: Floats) -> None:
    """Multiply `values` in place by the inverse of a `cholesky` factor."""
    for i in range(factor.shape[0]):
        values[i] = (values[i] - dot(values[:i], factor[i])) * factor[i, i]


@inner
def solve_upper(factor: Floats, values: Floats) -> None:
    """Multiply `values` in place by the inverse of a `cholesky` factor's transpose."""
    for i in range(factor.shape[0] - 1, -1, -1):
        values[i] *= factor[i, i]
        add_scaled(-values[i], factor[i][:i], values)


@inner
def modify_cholesky(factor: Floats, vector: Floats, sign: float) -> bool:
    """Add `sign` times the outer product of `vector`, which is used up, to a `cholesky` factor.

    False if the result is not positive definite.
    """
    for k in range(vector.size):
        ratio = vector[k] * factor[k, k]
        square = 1.0 + sign * ratio * ratio
        if not square > 0.0:
            return False
        growth = math.sqrt(square)
        shrink = 1.0 / growth
        factor[k, k] *= shrink
        column, rest = factor[k + 1 :, k], vector[k + 1 :]
        for i in range(rest.size):
            column[i] = (column[i] + sign * ratio * rest[i]) * shrink
            rest[i] = growth * rest[i] - ratio * column[i]
    return True
