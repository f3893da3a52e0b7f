"""The fixed facts about a curve: its shape, its axis and its domain."""

import inspect
import math
import warnings
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from pymc_shape.model.axis import Axis
from pymc_shape.model.columns import is_scalar
from pymc_shape.model.dates import DAY
from pymc_shape.model.shapes import Shape
from pymc_shape.numerics.jit import Floats

CROWDED_SHARE = 0.6


@dataclass(frozen=True)
class Curve:
    """`low` and `high` are the ends of the domain, as positions on the axis."""

    shape: Shape
    axis: Axis
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    def to_unit(self, positions: Any) -> Any:
        """Map the domain to [0, 1]. Takes arrays and float64 tensors."""
        return (positions - np.float64(self.low)) / np.float64(self.width)

    def describe_domain(self) -> str:
        return f"{self.axis.describe(self.low)} to {self.axis.describe(self.high)}"

    def check_derivative(self, derivative: Any) -> int:
        highest = self.shape.max_derivative
        if not isinstance(derivative, Integral) or not 0 <= int(derivative) <= highest:
            raise ValueError(
                f"`derivative` is {derivative!r}, which a curve that is "
                f"{' and '.join(self.shape.constraint)} does not have. Pass "
                + ("0, 1 or 2." if highest == 2 else "0 or 1; convex and concave curves have 2.")
            )
        return int(derivative)


def _read_domain(domain: Any, axis: Axis) -> tuple[float, float]:
    ends = [] if is_scalar(domain) or isinstance(domain, set | dict) else list(domain)
    if len(ends) != 2 or any(end is None for end in ends):
        raise ValueError(f"`domain` is {domain!r}. Pass two fixed values of x as (low, high).")
    low, high = (axis.position(end, "domain") for end in ends)
    if not low < high:
        raise ValueError(f"`domain` is {domain!r}. Pass (low, high) with low < high.")
    return low, high


def place_curve(shape: Shape, axis: Axis, positions: Floats | None, domain: Any) -> Curve:
    """Settle the domain. `positions` is None when x is random. Dates count from its start."""
    if domain is not None:
        low, high = _read_domain(domain, axis)
        if axis.kind == "date":
            axis = replace(axis, origin=axis.origin + round(low * DAY))
            low, high = _read_domain(domain, axis)
    elif positions is None:
        raise ValueError(
            "`domain` is None, but `x` is random, so it has no fixed range. "
            "Pass domain=(low, high), wide enough for the values that x can take."
        )
    else:
        low, high = float(positions.min()), float(positions.max())
        if low == high:
            raise ValueError(
                f"`x` is constant at {axis.describe(low)}, so it has no range. "
                "Pass at least two distinct values, or domain=(low, high)."
            )
    if math.isinf(high - low):
        raise ValueError(f"`x` runs from {low} to {high}, which overflows. Rescale it.")
    return Curve(shape, axis, low, high)


def warn_if_crowded(curve: Curve, t: Floats) -> None:
    """Warn if the knots are too coarse to tell most values of x apart."""
    # Distinct values, because finer knots would do nothing for ties, such as many zero doses.
    inside = np.unique(t[(t >= 0) & (t <= 1)])
    cells = curve.shape.n_knots - 1
    if inside.size == 0:
        message = (
            f"No value of `x` lies in the domain, {curve.describe_domain()}, and outside it the "
            "curve is a straight line. Check that `domain` is in the units of x."
        )
    else:
        counts = np.searchsorted(inside, inside + 2 / cells, side="right") - np.arange(inside.size)
        crowd = counts.max()
        # With very few knots, even evenly spread x would count as crowded.
        if crowd < max(3, CROWDED_SHARE * inside.size, 4 / cells * inside.size + 1):
            return
        message = (
            f"{crowd:,} of the {inside.size:,} distinct values of `x` fall between two or three of "
            f"the {cells + 1:,} knots, which span {curve.describe_domain()}, so the curve can "
            "hardly bend among them. Put x on a log scale, check it for outliers, "
            "or use more knots (`n_knots`)."
        )
    # Point at the user's line, whether they called ConstrainedGP or `fit`.
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("pymc_shape."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)
