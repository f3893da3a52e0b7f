"""A curve or a surface at any points, as a tensor."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.scalar import Cast, Clip, Identity
from pytensor.tensor import TensorVariable
from pytensor.tensor.shape import Reshape

from pymc_shape.model import graphs
from pymc_shape.model.curve import Curve
from pymc_shape.model.groups import Points, read_points
from pymc_shape.model.inputs.columns import is_scalar, require_finite
from pymc_shape.model.inputs.naming import naming
from pymc_shape.model.integral import integral
from pymc_shape.model.lattice_ops import BuildLattice, Interpolate
from pymc_shape.model.ops import BuildTable, Locate, LookUp, MoveToGroups, as_float64, differentiate
from pymc_shape.model.surface import check_orders, common_length

_PASSIVE = Identity, ViewOp, Cast, Reshape


def as_vector(x: TensorVariable, model: Any) -> TensorVariable:
    """A symbolic x as a float64 vector; a scalar becomes one row."""
    if model is not None:
        graphs.require_registered(x, "x", model)
    if x.ndim > 1:
        shape = x.type.shape if graphs.is_random(x) else graphs.value_at_start(x, model).shape
        if shape[1:] != (1,):
            raise ValueError(
                f"`x` has shape {shape}, but must be one-dimensional. Pass a single column."
            )
    return as_float64(x if x.ndim == 1 else x.ravel())


def _integral_at(table: TensorVariable, places: TensorVariable, rows: int) -> TensorVariable:
    """`table` has that many `rows`, over all its groups."""
    curve, (constant, line) = table.owner.op.curve, np.eye(4)[:2]

    def pick(values: TensorVariable) -> TensorVariable:
        return LookUp()(values.reshape((rows, 1)) * constant, places)

    distances = LookUp()(np.tile(line, (rows, 1)), places)
    return integral(curve, table.reshape((-1, curve.shape.n_knots + 1, 4)), pick, distances)


def curve_at(
    table: TensorVariable, t: Any, points: Points | None, derivative: int = 0
) -> TensorVariable:
    """The curve behind `table`, or a derivative, at unit positions `t`. Groups need `points`."""
    curve, groups = table.owner.op.curve, table.owner.op.groups
    places = Locate()(t if derivative < 0 else curve.held(t), curve.shape.n_knots - 1)
    lengths = curve.unit_lengths
    if points is not None:
        places = MoveToGroups()(places, points.codes, [groups.count, lengths.size])
        lengths = np.tile(lengths, (groups.count, 1))
    lower, upper = map(as_float64, curve.shape.bounds)
    derived = table
    for _ in range(derivative):
        derived = differentiate(derived) / as_float64(lengths)
    result = LookUp()(derived, places)
    if derivative < 0:
        result = _integral_at(table, places, lengths.size)
    elif derivative and (curve.shape.has_bounds or curve.extrapolate == "flat"):
        is_level = curve.is_level(as_float64(t), LookUp()(table, places))
        result = pt.switch(is_level, np.float64(0), result)
    elif curve.shape.has_bounds:
        result = pt.clip(result, lower, upper)
    if points is not None and len(points.lengths) != 1:
        result = result.reshape(points.shape, ndim=len(points.lengths))
    return result.astype(pytensor.config.floatX)


def surface_at(values: TensorVariable, units: Any, orders: Any = (0, 0)) -> TensorVariable:
    """The surface with these `values` at its knots, at points on the unit scales of its inputs."""
    values, places, inside = values.owner.op.surface.derived(
        values, [*map(as_float64, units)], orders
    )
    result = Interpolate()(values, places)
    return (result * inside if any(orders) else result).astype(pytensor.config.floatX)


def _constant(tensor: TensorVariable) -> float | None:
    if graphs.is_random(tensor):
        return None
    value = graphs.value_at_start(tensor, None)
    return value.item() if value.size == 1 else None


def _find_table(f: Any) -> TensorVariable:
    """Walk back through just what `curve_at` and `pm.Deterministic` add."""
    node = f.owner if isinstance(f, TensorVariable) else None
    clips: set[tuple[float | None, ...]] = set()
    while node is not None:
        step, source = getattr(node.op, "scalar_op", node.op), node.inputs[0] if node.inputs else f
        built = getattr(source.owner, "op", None)
        if isinstance(step, LookUp) and isinstance(built, BuildTable):
            if clips <= {source.owner.op.curve.shape.bounds}:
                return source
            break
        if isinstance(step, Interpolate) and isinstance(built, BuildLattice) and not clips:
            return source
        if isinstance(step, Clip):
            clips.add(tuple(map(_constant, node.inputs[1:])))
        elif not isinstance(step, _PASSIVE) or "float" not in node.outputs[0].dtype:
            break
        node = source.owner
    shown = f if isinstance(f, TensorVariable) else f"a {type(f).__name__}"
    raise ValueError(
        f"`f` is {shown}, which is not a curve as ConstrainedGP returned it. Pass that tensor, and "
        "transform the result afterwards, as in 2 * evaluate(f, x). For a trace, use `predict`."
    )


def evaluate(f: TensorVariable, x: Any, derivative: Any = 0, *, by: Any = None) -> TensorVariable:
    """The same curve or surface, or a derivative or the integral, at other points inside a model.

    Parameters
    ----------
    f : TensorVariable
        As `ConstrainedGP` or `ConstrainedSurface` gave it, or ``model["f"]``; not an expression.
    x : scalar, array_like of shape (n,) or TensorVariable
        Points in the units of the curve's x. They may be `pm.Data`, or random. For a surface, a
        pair of such, or a frame.
    derivative : int or pair, default 0
        0 or 1, or 2 for convex and concave curves. Per unit of x; per day for dates and durations.
        -1 is the integral from the start of the domain. For a surface, (1, 0), (0, 1) or (1, 1).
    by : label, array_like or TensorVariable, optional
        For a curve with groups: each point's group, as in `ConstrainedGP`.

    Returns
    -------
    TensorVariable
        Of shape (n,), or a scalar if `x` is one. With `by`, of their broadcast shape.

    Examples
    --------
    >>> with pm.Model():
    ...     f = ps.ConstrainedGP("f", time, "increasing", amplitude=10)
    ...     pm.Normal("distance", f, 1, observed=distance)
    ...     pm.Normal("speed", ps.evaluate(f, radar_time, derivative=1), 1, observed=speed)
    """
    table = _find_table(f)
    if isinstance(table.owner.op, BuildLattice):
        with naming(table.owner.op.curve_name, "Surface"):
            return _evaluate_surface(table, x, derivative, by)
    with naming(table.owner.op.curve_name):
        return _evaluate(table, x, derivative, by)


def _read_positions(x: Any, curve: Curve, model: Any) -> tuple[Any, bool]:
    """On the unit scale; and whether x is a scalar."""
    tensor = graphs.as_tensor(x)
    if tensor is None:
        return curve.to_unit(curve.axis.finite_positions(x, "x")), is_scalar(x)
    if curve.axis.kind != "number":
        raise ValueError(
            f"`x` is the tensor {tensor}, but the curve's x holds {curve.axis.kind} values, which "
            "a tensor cannot. Pass them as plain data, or build the curve on numbers."
        )
    positions = as_vector(tensor, model)
    if not graphs.is_random(positions):
        require_finite(graphs.value_at_start(positions, None), "x")
    return curve.to_unit(positions), tensor.ndim == 0


def _evaluate(table: TensorVariable, x: Any, derivative: Any, by: Any) -> TensorVariable:
    curve: Curve = table.owner.op.curve
    derivative = curve.check_derivative(derivative)
    groups, model = table.owner.op.groups, pm.Model.get_context(error_if_none=False)
    if (by is None) != (groups is None):
        fault = "has groups. Pass each point's" if by is None else "has no groups. Drop it"
        raise ValueError(f"`by` is {'None' if by is None else 'given'}, but the curve {fault}.")
    points = None if by is None else read_points(x, by, groups, model)
    t, is_one = _read_positions(x if points is None else points.x, curve, model)
    result = curve_at(table, t, points, derivative)
    return result[0] if is_one else result


def _evaluate_surface(values: TensorVariable, x: Any, derivative: Any, by: Any) -> TensorVariable:
    surface, model = values.owner.op.surface, pm.Model.get_context(error_if_none=False)
    if by is not None:
        raise ValueError("`by` is given, but a surface has no groups. Drop it.")
    pairs = zip(surface.split(x), surface.margins, strict=True)
    units, are_one = zip(*(_read_positions(*pair, model) for pair in pairs), strict=True)
    common_length(*(as_float64(t).type.shape[0] for t in units))
    result = surface_at(
        values, pt.broadcast_arrays(*map(as_float64, units)), check_orders(derivative)
    )
    return result[0] if all(are_one) else result
