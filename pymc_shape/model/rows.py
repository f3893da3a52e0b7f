"""The rows at which a curve or a surface is evaluated: their places, and their storage."""

from collections.abc import Sized
from typing import Any

from pymc_shape.arrays import Floats
from pymc_shape.model import graphs
from pymc_shape.model.checks import check_rows
from pymc_shape.model.curve import Curve
from pymc_shape.model.evaluation import as_vector
from pymc_shape.model.inputs.axis import Axis, read_x
from pymc_shape.model.inputs.columns import is_scalar, require_finite
from pymc_shape.model.placement import place_curve
from pymc_shape.numerics.prior.shapes import Shape

MAX_STORED_ROWS = 20_000


def is_stored(store: bool | None, rows: int | None) -> bool:
    """Whether a trace keeps the curve at its rows. Their number may be unknown."""
    return (rows is None or rows <= MAX_STORED_ROWS) if store is None else store


def place_along(
    x: Any, shape: Shape, model: Any, **placement: Any
) -> tuple[Curve, Any, Floats | None, int | None]:
    """The curve, x on the unit scale, its values now unless it is random, and its length."""
    tensor = graphs.as_tensor(x)
    if is_scalar(x) if tensor is None else tensor.ndim == 0:
        raise ValueError(f"`x` is {x!r}, but must be one-dimensional. Pass a list or a column.")
    if tensor is None:
        check_rows(len(x) if isinstance(x, Sized) else None)
        column = read_x(x)
        axis = Axis.of(column)
        curve = place_curve(shape, axis, axis.finite_positions(column, "x"), **placement)
        t = curve.to_unit(curve.axis.positions(column))  # Its dates may have another origin.
        return curve, t, t, t.size
    axis, vector = Axis(label=tensor.name), as_vector(tensor, model)
    if graphs.is_random(vector):
        try:
            start = graphs.value_at_start(vector, model)
        except NotImplementedError:
            start = None
        curve = place_curve(shape, axis, start, is_random=True, **placement)
        return curve, curve.to_unit(vector), None, None if start is None else start.size
    positions = require_finite(graphs.value_at_start(vector, model), "x")
    check_rows(positions.size)
    curve = place_curve(shape, axis, positions, **placement)
    return curve, curve.to_unit(vector), curve.to_unit(positions), positions.size
