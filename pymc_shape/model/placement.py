"""Settles a curve's domain and knots from the user's arguments."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.model import graphs
from pymc_shape.model.curve import Curve
from pymc_shape.model.inputs.axis import Axis
from pymc_shape.model.inputs.columns import Column, is_scalar, read_column, require_finite
from pymc_shape.model.inputs.dates import DAY
from pymc_shape.model.inputs.naming import about, warn
from pymc_shape.numerics.prior import spacing
from pymc_shape.numerics.prior.shapes import MAX_KNOTS, Shape

CROWDED_SHARE = 0.25  # Of the rows, or of the distinct values of x, in one cell.


@dataclass(frozen=True)
class Following:
    """`knots="auto"` for a caller that sees y. `refine` takes that curve, and x as its t."""

    refine: Callable[[Curve, Floats], Curve]


def _counted_from(axis: Axis, start: float) -> Axis:
    """Dates count from the start of the domain."""
    return replace(axis, origin=axis.origin + round(start * DAY)) if axis.kind == "date" else axis


def read_range(pair: Any, axis: Axis, argument: str = "domain") -> tuple[float, float]:
    ends = [] if is_scalar(pair) or isinstance(pair, set | dict) else list(pair)
    if len(ends) != 2 or any(end is None for end in ends):
        raise ValueError(f"`{argument}` is {pair!r}. Pass two fixed values of x as (low, high).")
    low, high = (axis.position(end, argument) for end in ends)
    if not low < high:
        raise ValueError(f"`{argument}` is {pair!r}. Pass (low, high) with low < high.")
    return low, high


def _require_finite_width(low: float, high: float, argument: str) -> None:
    if math.isinf(high - low):
        raise ValueError(f"`{argument}` runs from {low} to {high}, which overflows. Rescale it.")


def _on_even_knots(shape: Shape, axis: Axis, positions: Floats | None, domain: Any) -> Curve:
    if domain is not None:
        axis = _counted_from(axis, read_range(domain, axis)[0])
        low, high = read_range(domain, axis)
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
    _require_finite_width(low, high, "x")
    return Curve(shape, axis, low, high)


def _read_knots(knots: Column, axis: Axis) -> Floats:
    positions = axis.positions(knots)
    if not 3 <= positions.size <= MAX_KNOTS:
        raise ValueError(
            f"`knots` has {positions.size:,} value{'s' * (positions.size != 1)}. "
            f"Pass from 3 to {MAX_KNOTS:,} values of x, or 'auto'."
        )
    require_finite(positions, "knots")
    low, high = float(positions.min()), float(positions.max())
    _require_finite_width(low, high, "knots")
    gaps = np.diff(positions)
    for flagged, fault, fix in (
        (gaps < 0, "decreases", "Sort them into increasing order"),
        (gaps == 0, "repeats a value", "Pass each knot once, as np.unique does"),
        (gaps < spacing.FINEST * (high - low), "has a vanishing gap", "Drop one of the two"),
    ):
        if flagged.any():
            at = int(flagged.argmax())
            before, after = map(axis.describe, positions[at : at + 2])
            raise ValueError(
                f"`knots` {fault}: {before} is followed by {after} in row {at + 1}, counting "
                f"from 0. {fix}."
            )
    return positions


def _on_given_knots(shape: Shape, axis: Axis, knots: Column, n_knots: Any, domain: Any) -> Curve:
    axis = _counted_from(axis, _read_knots(knots, axis)[0])
    positions = _read_knots(knots, axis)
    if n_knots is not None and n_knots != positions.size:
        raise ValueError(
            f"`n_knots` is {n_knots!r}, but `knots` has {positions.size:,} values. Drop `n_knots`."
        )
    low, *_, high = given = tuple(positions.tolist())
    curve = Curve(replace(shape, n_knots=positions.size), axis, low, high, given)
    if domain is not None:
        slack = 1e-9 * np.diff(positions)[[0, -1]]  # For rounding, as in np.logspace.
        if (abs(np.subtract(read_range(domain, axis), (low, high))) > slack).any():
            raise ValueError(
                f"`domain` is {domain!r}, but `knots` run from {curve.describe_domain()}. "
                "Drop `domain`, or make its ends the first and last knots."
            )
    return curve


def _rule(knots: Any) -> str | None:
    if isinstance(knots, Following):
        return "auto"
    return knots.strip().lower() if isinstance(knots, str) else None


def is_auto(knots: Any) -> bool:
    return _rule(knots) == "auto"


def place_curve(
    shape: Shape,
    axis: Axis,
    positions: Floats | None,
    *,
    is_random: bool = False,
    knots: Any,
    n_knots: Any,
    domain: Any,
) -> Curve:
    """`positions` are those of x; if it is random, at its start, or None if it has none.

    The last three arguments are the user's own.
    """
    if graphs.as_tensor(knots) is not None:
        raise ValueError(f"`knots` is the tensor {knots}, but knots cannot move. Pass an array.")
    if not is_scalar(knots) and not isinstance(knots, set | dict | Following):
        return _on_given_knots(shape, axis, read_column(knots, "knots"), n_knots, domain)
    if (rule := _rule(knots)) not in ("even", "auto"):
        is_count = isinstance(knots, Integral) and int(knots) >= 3
        hint = f" To set their number, pass n_knots={knots}." * is_count
        raise ValueError(
            f"`knots` is {knots!r}. Pass 'auto', 'even' or increasing values of x.{hint}"
        )
    curve = _on_even_knots(shape, axis, None if is_random else positions, domain)
    if rule == "even" or positions is None or axis.kind == "category":
        return curve
    if is_random and not np.ptp(positions) > 0:  # Such a start says nothing of its spread.
        return curve
    if domain is not None:  # It may have moved the origin.
        positions = positions - (curve.axis.origin - axis.origin) / DAY
    spread = spacing.Spread.of(positions, curve.low, curve.high, shape.n_knots)
    if spread.is_uneven():
        curve = replace(curve, uneven_knots=tuple(spacing.auto_knots(spread).tolist()))
    return knots.refine(curve, curve.to_unit(positions)) if isinstance(knots, Following) else curve


def _crowding(curve: Curve, t: Floats, knots: Any) -> str | None:
    spread = spacing.Spread.of(t, 0, 1, curve.shape.n_knots)
    pile = spread.largest_pile()
    # The commonest value is left out: finer knots do nothing for ties, such as many zero doses.
    tied = pile.max(initial=0)
    rows_crowd = pile.sum() - tied > CROWDED_SHARE * (spread.rows.sum() - tied)
    values_crowd = pile.size - 1 >= CROWDED_SHARE * (spread.values.size - 1)
    if not (rows_crowd or values_crowd) or not spread.is_uneven():
        return None
    fix = 'Pass knots="auto", which puts more knots there.'
    if curve.axis.kind == "category":
        fix = "Remove the categories that are not in use, or raise `n_knots`."
    elif is_auto(knots):
        fix = "If they differ in ways that matter, raise `n_knots` or use the ranks of x."
    return (
        f"{pile.size:,} distinct values of `x` lie within one step of the {curve.shape.n_knots:,} "
        f"knots, which span {curve.describe_domain()}, so the curve can hardly bend among "
        f"them. {fix}"
    )


def warn_if_outside(name: str, curve: Curve, t: Floats, domain: Any, argument: str = "x") -> bool:
    """Warn if values of x, given as `t`, seem to lie beyond the knots by mistake."""
    outside = np.count_nonzero(abs(t - 0.5) > 0.5 + 1e-9)
    beyond = "flat" if curve.extrapolate == "flat" else "a straight line"
    if outside == t.size:
        message = (
            f"No value of `{argument}` lies in the domain, {curve.describe_domain()}, and outside "
            f"it the curve is {beyond}. Check that `domain` and `knots` are in the units of "
            f"{argument}."
        )
    elif outside and domain is None:
        message = (
            f"`knots` run from {curve.describe_domain()}, which leaves out {outside:,} of the "
            f"{t.size:,} values of `{argument}`. There the curve is {beyond}, which plots and "
            f"`invert` ignore. Give the knots in the units of {argument} and include both of its "
            "ends, or pass `domain` too if this is meant."
        )
    else:
        return False
    warn(about(name, message))
    return True


def warn_if_knots_miss_x(name: str, curve: Curve, t: Floats, knots: Any, domain: Any) -> None:
    """Likewise, or if they crowd between two knots."""
    if not warn_if_outside(name, curve, t, domain) and (message := _crowding(curve, t, knots)):
        warn(about(name, message))
