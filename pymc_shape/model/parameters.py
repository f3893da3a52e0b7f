"""Checks the scalar parameters of a curve, each a number or a tensor."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from pytensor.graph.basic import Constant
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import UniformRV

from pymc_shape.inputs.columns import is_scalar
from pymc_shape.model import graphs
from pymc_shape.model.curve import Curve
from pymc_shape.prior.matern import MAX_SMOOTHNESS, default_lengthscale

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


def _check_prior(tensor: TensorVariable, argument: str, valid: _Range, model: Any) -> None:
    """Refuse a random parameter whose prior is plainly out of range."""
    graphs.require_registered(tensor, argument, model)
    node = tensor.owner
    if isinstance(node.op, UniformRV):
        ends = node.op.dist_params(node)
        if not any(map(graphs.is_random, ends)):
            low, high = (graphs.value_at_start(end, model).item() for end in ends)
            slack = 1e-6 * (high - low)  # The ends may have been rounded to float32.
            if low < valid.low - slack or high > valid.high + slack:
                raise ValueError(
                    f"`{argument}` is uniform from {low:g} to {high:g}, which leaves its range. "
                    f"Pass {valid.wanted}."
                )
    try:
        start = graphs.value_at_start(tensor, model).item()
    except NotImplementedError:
        return
    if start not in valid:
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
            "Pass one element of it, and build one curve for each group."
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


def read_hyperparameters(amplitude: Any, nu: Any, ls: Any, model: Any) -> list[Scalar]:
    """The amplitude, smoothness and length scale."""
    for argument, value in (("amplitude", amplitude), ("nu", nu), ("ls", ls)):
        tensor = graphs.as_tensor(value)
        if tensor is not None and graphs.depends_on_a_curve(tensor):
            raise ValueError(
                f"`{argument}` is {tensor}, which depends on the coefficients of a ConstrainedGP. "
                "Give it a prior that does not; two curves can share a variable."
            )
    amplitude, nu = read_scalar(amplitude, "amplitude", model), read_scalar(nu, "nu", model)
    if ls is not None:
        return [amplitude, nu, read_scalar(ls, "ls", model)]
    fixed = nu
    if isinstance(nu, TensorVariable):
        fixed = DEFAULT_SMOOTHNESS if graphs.is_random(nu) else graphs.value_at_start(nu, model)
    return [amplitude, nu, default_lengthscale(float(fixed))]


def read_turn(turn: Any, curve: Curve, model: Any) -> Scalar | None:
    """The turn as a position on the curve's axis, or None if none was given."""
    if turn is None:
        return None
    if not curve.shape.has_turn:
        raise ValueError(
            f"`turn` is {turn!r}, but only a 'peak' or a 'valley' turns, not a curve that is "
            f"{' and '.join(curve.shape.constraint)}. Drop it, or change the constraint."
        )
    wanted = f"a value inside the domain, {curve.describe_domain()}"
    if graphs.as_tensor(turn) is None:
        position = curve.axis.position(turn, "turn")
        if not curve.low <= position <= curve.high:
            raise ValueError(f"`turn` is {turn!r}. Pass {wanted}, or widen `domain`.")
        return position
    if curve.axis.kind != "number":
        unit = "ranks" if curve.axis.kind == "category" else "days"
        wanted += f", which a variable counts in {unit}, from {curve.low:g} to {curve.high:g}"
    return read_scalar(turn, "turn", model, _Range(wanted, curve.low, curve.high, closed=True))
