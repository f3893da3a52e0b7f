"""Checks the parameters of a curve: numbers or tensors, some with an entry for each group."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from pytensor.graph.basic import Constant
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import UniformRV

from pymc_shape.model import graphs
from pymc_shape.model.alignment import in_order
from pymc_shape.model.curve import Curve
from pymc_shape.model.groups import Groups
from pymc_shape.model.inputs.columns import is_scalar, read_column
from pymc_shape.numerics.prior.matern import MAX_SMOOTHNESS, default_lengthscale

Scalar: TypeAlias = float | TensorVariable
DEFAULT_SMOOTHNESS = 0.75


@dataclass(frozen=True)
class _Range:
    """Finite values above `low` (or at it, if `closed`), and at most `high`."""

    wanted: str
    low: float = -math.inf
    high: float = math.inf
    closed: bool = False

    def __contains__(self, value: float) -> bool:
        above = value >= self.low if self.closed else value > self.low
        return math.isfinite(value) and above and value <= self.high


_RANGES = {
    "amplitude": _Range("a positive number, or a variable such as pm.HalfNormal('a', 1)", 0),
    "ls": _Range("a positive number, or a variable such as pm.Uniform('ls', 0.1, 1)", 0),
    "nu": _Range(
        f"a number with 0 < nu <= {MAX_SMOOTHNESS:g}, or a variable such as "
        "pm.Uniform('nu', 0.5, 1)",
        0,
        MAX_SMOOTHNESS,
    ),
    "level": _Range("a finite number, or a variable such as pm.Normal('level', 0, 1)"),
}
_RANGES["group_amplitude"] = _RANGES["amplitude"]
_RANGES["group_shape"] = _Range("a number from 0 up, or a positive variable", 0, closed=True)


def _check_prior(tensor: TensorVariable, argument: str, valid: _Range, model: Any) -> None:
    """Refuse a random parameter whose prior is plainly out of range."""
    graphs.require_registered(tensor, argument, model)
    node = tensor.owner
    if isinstance(node.op, UniformRV):
        ends = node.op.dist_params(node)
        if not any(map(graphs.is_random, ends)):
            lows, highs = (graphs.value_at_start(end, model) for end in ends)
            low, high = lows.min(), highs.max()
            slack = 1e-6 * (high - low)  # The ends may have been rounded to float32.
            if low < valid.low - slack or high > valid.high + slack:
                raise ValueError(
                    f"`{argument}` is uniform from {low:g} to {high:g}, which leaves its range. "
                    f"Pass {valid.wanted}."
                )
    try:
        starts = graphs.value_at_start(tensor, model).ravel().tolist()
    except NotImplementedError:
        return
    for start in (start for start in starts if start not in valid):
        raise ValueError(
            f"`{argument}` has a prior that starts at {start:g}, outside its range. "
            f"Pass {valid.wanted}."
        )


def read_scalar(value: Any, argument: str, model: Any, valid: _Range | None = None) -> Scalar:
    """A checked float or scalar tensor. Without a model, random tensors pass as they are."""
    valid = valid or _RANGES[argument]
    tensor = graphs.as_tensor(value)
    if tensor is None:
        if not is_scalar(value) or np.asarray(value).dtype.kind not in "iuf":
            raise ValueError(f"`{argument}` is {value!r}, but is a scalar. Pass {valid.wanted}.")
        number = float(value)
    elif tensor.ndim:
        raise ValueError(
            f"`{argument}` is {tensor}, with shape {tensor.type.shape}, but must be a scalar. "
            "Only `level`, `turn` and an unpooled `amplitude` can have an entry for each group."
        )
    elif graphs.is_random(tensor):
        if model is not None:
            _check_prior(tensor, argument, valid, model)
        return tensor
    else:
        number = float(graphs.value_at_start(tensor, model))
    if number not in valid:
        raise ValueError(f"`{argument}` is {number:g}. Pass {valid.wanted}.")
    return number if tensor is None or isinstance(tensor, Constant) else tensor


def read_by_group(
    value: Any, argument: str, model: Any, groups: Groups | None, valid: _Range | None = None
) -> Any:
    """As `read_scalar`; or, if there are `groups`, an array or a tensor with an entry for each."""
    tensor, valid = graphs.as_tensor(value), valid or _RANGES[argument]
    if groups is None or (is_scalar(value) if tensor is None else tensor.ndim == 0):
        return read_scalar(value, argument, model, valid)
    if tensor is None:
        now = read_column(in_order(value, argument, groups, model), argument).numbers
    elif graphs.is_random(tensor):
        _check_prior(tensor, argument, valid, model)
        now = np.full(graphs.shape_of(tensor, model), np.nan)
    else:
        now = graphs.value_at_start(tensor, model)
    if now.shape != (groups.count,):
        raise ValueError(
            f"`{argument}` has shape {now.shape}, but there are {groups.count:,} groups. Pass a "
            f"scalar, or one entry for each, in the order of {groups.dimension!r}."
        )
    for number in () if tensor is not None and graphs.is_random(tensor) else now.tolist():
        read_scalar(number, argument, model, valid)
    if tensor is None or isinstance(tensor, Constant):
        return now
    return in_order(tensor, argument, groups, model)


def require_no_curve(value: Any, argument: str) -> Any:
    tensor = graphs.as_tensor(value)
    if tensor is not None and graphs.depends_on_a_curve(tensor):
        raise ValueError(
            f"`{argument}` is {tensor}, which depends on the coefficients of a ConstrainedGP. "
            "Give it a prior that does not; two curves can share a variable."
        )
    return value


def read_hyperparameters(
    amplitude: Any, nu: Any, ls: Any, model: Any, groups: Groups | None = None
) -> list[Any]:
    """The amplitude, which may differ between `groups`, and then the kernel's two parameters."""
    for argument, value in (("amplitude", amplitude), ("nu", nu), ("ls", ls)):
        require_no_curve(value, argument)
    amplitude = read_by_group(amplitude, "amplitude", model, groups)
    nu = read_scalar(nu, "nu", model)
    if ls is not None:
        return [amplitude, nu, read_scalar(ls, "ls", model)]
    fixed = nu
    if isinstance(nu, TensorVariable):
        fixed = DEFAULT_SMOOTHNESS if graphs.is_random(nu) else graphs.value_at_start(nu, model)
    return [amplitude, nu, default_lengthscale(float(fixed))]


def read_turn(turn: Any, curve: Curve, model: Any, groups: Groups | None) -> Any:
    """The turn as a position on the curve's axis, or None if none was given."""
    if turn is None:
        return None
    if not curve.shape.has_turn:
        raise ValueError(
            f"`turn` is {turn!r}, but only a 'peak' or a 'valley' takes one, not a curve that is "
            f"{' and '.join(curve.shape.constraint)}. Drop it, or change the constraint."
        )
    wanted = f"a value inside the domain, {curve.describe_domain()}"
    if graphs.as_tensor(turn) is None and groups is not None and not is_scalar(turn):
        turn = curve.axis.finite_positions(in_order(turn, "turn", groups, model), "turn")
    elif graphs.as_tensor(turn) is None:
        position = curve.axis.position(turn, "turn")
        if not curve.low <= position <= curve.high:
            raise ValueError(f"`turn` is {turn!r}. Pass {wanted}, or widen `domain`.")
        return position
    if curve.axis.kind != "number":
        unit = "ranks" if curve.axis.kind == "category" else "days"
        wanted += f", which a variable counts in {unit}, from {curve.low:g} to {curve.high:g}"
    valid = _Range(wanted, curve.low, curve.high, closed=True)
    return read_by_group(turn, "turn", model, groups, valid)
