"""`BuildTable`, `Locate` and `LookUp` in stock operations."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_shape.model.ops import MoveToGroups, as_float64
from pymc_shape.numerics.prior import basis
from pymc_shape.numerics.prior.shapes import Shape


def build_table(shape: Shape, coefficients: Any, level: Any, turn: Any, *fixed: Any) -> Any:
    """A table is linear in the rectified coefficients and in the turn, so matrices can make it."""
    arrays = [np.array(constant.data) for constant in fixed]
    side = {basis.LOWER_MARGIN: 1.0, basis.UPPER_MARGIN: -1.0}.get(shape.offset)
    if side:  # Which end it holds is not linear, so a margin is added afterwards.
        arrays[0][basis.OFFSET] = basis.NO_OFFSET

    def matrix(turn: float) -> np.ndarray:
        units, zero = np.eye(shape.size), np.array(0.0)
        return np.transpose(
            [basis.build_table(unit, zero, np.array(turn), *arrays).ravel() for unit in units]
        )

    seen = pt.maximum(coefficients, shape.support.floor) if shape.rectified else coefficients
    at_zero = matrix(0.0).T
    flat = pt.dot(seen, as_float64(at_zero))
    if shape.has_turn:
        flat += turn[..., None] * pt.dot(seen, as_float64(matrix(1.0).T - at_zero))
    if side:
        level += side * (seen[..., -1] - pt.minimum(side * flat[..., 0], side * flat[..., -4]))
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
