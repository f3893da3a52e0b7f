"""A curve at any points, as a tensor."""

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
from pymc_shape.model.ops import BuildTable, Locate, LookUp, MoveToGroups, as_float64, differentiate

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


def curve_at(
    table: TensorVariable, t: Any, points: Points | None, derivative: int = 0
) -> TensorVariable:
    """The curve behind `table`, or a derivative, at unit positions `t`. Groups need `points`."""
    curve, groups = table.owner.op.curve, table.owner.op.groups
    places, lengths = Locate()(curve.held(t), curve.shape.n_knots - 1), curve.unit_lengths
    if points is not None:
        places = MoveToGroups()(places, points.codes, [groups.count, lengths.size])
        lengths = np.tile(lengths, (groups.count, 1))
    lower, upper = map(as_float64, curve.shape.bounds)
    derived = table
    for _ in range(derivative):
        derived = differentiate(derived) / as_float64(lengths)
    result = LookUp()(derived, places)
    if derivative and (curve.shape.has_bounds or curve.extrapolate == "flat"):
        is_level = curve.is_level(as_float64(t), LookUp()(table, places))
        result = pt.switch(is_level, np.float64(0), result)
    elif curve.shape.has_bounds:
        result = pt.clip(result, lower, upper)
    if points is not None and len(points.lengths) != 1:
        result = result.reshape(points.shape, ndim=len(points.lengths))
    return result.astype(pytensor.config.floatX)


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
        if isinstance(step, LookUp) and isinstance(getattr(source.owner, "op", None), BuildTable):
            if clips <= {source.owner.op.curve.shape.bounds}:
                return source
            break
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


def evaluate(f: TensorVariable, x: Any, derivative: int = 0, *, by: Any = None) -> TensorVariable:
    """The same curve, or one of its derivatives, at other points inside a model.

    Parameters
    ----------
    f : TensorVariable
        A curve as `ConstrainedGP` returned it, or ``model["f"]``; not an expression of one.
    x : scalar, array_like of shape (n,) or TensorVariable
        Points in the units of the curve's x. They may be `pm.Data`, or random.
    derivative : int, default 0
        0 or 1, or 2 for convex and concave curves. Per unit of x; per day for dates and durations.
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
    with naming(str(table.owner.inputs[0].name).removesuffix("_coef")):
        return _evaluate(table, x, derivative, by)


def _evaluate(table: TensorVariable, x: Any, derivative: Any, by: Any) -> TensorVariable:
    curve: Curve = table.owner.op.curve
    derivative = curve.check_derivative(derivative)
    groups, model = table.owner.op.groups, pm.Model.get_context(error_if_none=False)
    if (by is None) != (groups is None):
        fault = "has groups. Pass each point's" if by is None else "has no groups. Drop it"
        raise ValueError(f"`by` is {'None' if by is None else 'given'}, but the curve {fault}.")
    points = None if by is None else read_points(x, by, groups, model)
    x = x if points is None else points.x
    tensor = graphs.as_tensor(x)
    if tensor is None:
        positions = curve.axis.finite_positions(x, "x")
    elif curve.axis.kind != "number":
        raise ValueError(
            f"`x` is the tensor {tensor}, but the curve's x holds {curve.axis.kind} values, which "
            "a tensor cannot. Pass them as plain data, or build the curve on numbers."
        )
    else:
        positions = as_vector(tensor, model)
        if not graphs.is_random(positions):
            require_finite(graphs.value_at_start(positions, None), "x")
    result = curve_at(table, curve.to_unit(positions), points, derivative)
    return result[0] if (is_scalar(x) if tensor is None else tensor.ndim == 0) else result
