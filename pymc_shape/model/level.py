"""Settles what holds a curve up: its level, its anchor or its bounds."""

from dataclasses import replace
from typing import Any

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.model import graphs
from pymc_shape.model.curve import Curve
from pymc_shape.model.groups import Groups
from pymc_shape.model.parameters import read_by_group, read_scalar
from pymc_shape.numerics.prior.basis import average_moments


class _Unset(int):
    """A zero that can be told from a user's own, which bounds must refuse rather than ignore."""


DEFAULT_LEVEL = _Unset()


def _unit_anchor(anchor: Any, curve: Curve) -> Floats:
    if graphs.as_tensor(anchor) is not None:
        raise ValueError(f"`anchor` is the tensor {anchor}, but never changes. Pass a fixed value.")
    return curve.to_unit(np.array([curve.axis.position(anchor, "anchor")]))


def pin(curve: Curve, level: Any, anchor: Any, needs_plateaus: bool) -> Curve:
    """The curve, with any anchor beside bounds made part of its shape."""
    if not curve.shape.has_bounds or (anchor is None and level is DEFAULT_LEVEL):
        return curve
    if anchor is None or not curve.shape.direction:
        argument, value = ("level", level) if anchor is None else ("anchor", anchor)
        other = ", or put `anchor` at an end of the domain" * bool(curve.shape.direction)
        raise ValueError(
            f"`{argument}` is {value!r}, but a curve with `bounds` sets its own level. "
            f"Drop `{argument}` or `bounds`{other}."
        )
    t = _unit_anchor(anchor, curve).item()
    if abs(abs(t - 0.5) - 0.5) > 1e-9:
        raise ValueError(
            f"`anchor` is {anchor!r}, but beside `bounds` it must be an end of the domain, "
            f"{curve.describe_domain()}. Pass one of those, or change `domain`."
        )
    if graphs.as_tensor(level) is not None or np.ndim(level):
        raise ValueError(f"`level` is {level}, but beside `bounds` it is fixed. Pass one number.")
    value = float(read_scalar(level, "level", None))
    return replace(curve, shape=curve.shape.pinned(round(t), value, needs_plateaus))


def read_level(
    level: Any, anchor: Any, curve: Curve, t: Floats | None, model: Any, groups: Groups | None
) -> tuple[Any, Floats]:
    """The level, and the moments of the points over which the curve averages to it."""
    shape = curve.shape
    if shape.has_bounds:
        return shape.bounded_level, shape.bounded_moments
    if anchor is not None:
        t = _unit_anchor(anchor, curve)
    elif t is None:
        t = np.linspace(0, 1, shape.n_knots)
    # Sorted, so that not even the rounding depends on the order of the rows.
    moments = average_moments(shape.n_knots, np.sort(curve.held(t)))
    return read_by_group(level, "level", model, groups), moments
