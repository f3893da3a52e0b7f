"""`BuildTable`, `Locate` and `LookUp` in stock operations."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_shape.model.ops import MoveToGroups, as_float64
from pymc_shape.numerics.prior import basis
from pymc_shape.numerics.prior.shapes import Shape


def linear_form(
    shape: Shape, coefficients: Any, level: Any, turn: Any, *fixed: Any
) -> tuple[Any, Any, np.ndarray]:
    """Weights, a level and a matrix. A flat table is the level plus the weights times the matrix.

    The weights are the rectified coefficients, and then their products with any turn.
    """
    arrays = [np.array(constant.data) for constant in fixed]
    side = {basis.LOWER_MARGIN: 1.0, basis.UPPER_MARGIN: -1.0}.get(shape.offset)
    if side:  # Which end it holds is not linear, so a margin goes into the level.
        arrays[0][basis.OFFSET] = basis.NO_OFFSET

    def matrix_at(turn: float) -> np.ndarray:
        levels, turns = np.zeros(shape.size), np.full(shape.size, turn)
        tables = basis.build_tables(np.eye(shape.size), levels, turns, *arrays)
        return tables.reshape(shape.size, -1)

    seen = pt.maximum(coefficients, shape.support.floor) if shape.rectified else coefficients
    weights, matrix = seen, matrix_at(0.0)
    if shape.has_turn:
        weights = pt.concatenate([seen, turn[..., None] * seen], axis=-1)
        matrix = np.vstack([matrix, matrix_at(1.0) - matrix])
    if side:
        ends = pt.dot(weights, as_float64(side * matrix[:, [0, -4]]))
        level += side * (seen[..., -1] - pt.minimum(ends[..., 0], ends[..., 1]))
    return weights, level, matrix


def build_table(shape: Shape, *inputs: Any) -> Any:
    weights, level, matrix = linear_form(shape, *inputs)
    flat = pt.dot(weights, as_float64(matrix))
    flat += level[..., None] * np.tile([1.0, 0, 0, 0], shape.n_knots + 1)
    return flat.reshape((-1, 4))  # Groups' tables come one below the other.


def locate(t: Any, n_cells: Any) -> Any:
    cells = int(n_cells.data)
    knot = pt.clip(pt.floor(t * cells).astype("int64"), 0, cells - 1)
    above, below = t > np.float64(1 + 1e-12), t < np.float64(-1e-12)
    row = pt.switch(above, cells + 1, pt.switch(below, 0, knot + 1))
    return row, t - pt.switch(above, cells, knot) / np.float64(cells)


def look_up(table: Any, places: Any) -> Any:
    if isinstance(places.owner.op, MoveToGroups):
        places, codes, sizes = places.owner.inputs
        # Neither numba nor JAX checks an index, so a code out of range gives NaN.
        is_known = (codes >= 0) & (codes < sizes[0]) & pt.eq(codes, pt.floor(codes))
        row, d = locate(*places.owner.inputs)
        row += pt.switch(is_known, codes, 0).astype("int64") * int(sizes.data[1])
        d = pt.switch(is_known, d, np.nan)
    else:
        row, d = locate(*places.owner.inputs)
    value, slope, square, cube = (table[:, power][row] for power in range(4))
    return value + d * (slope + d * (square + d * cube))
