"""A sigmoid's slopes and its turn, from its coefficients. Takes arrays and tensors.

The coefficients are a curvature g at each knot, the ends' excesses e₀ and e₁, the least slope s,
and then any offset. With G the integral of g, the slope at a knot is

    s + min(e₀ + G(t), e₁ + G(1) - G(t)) - min(e₀, e₁)

Without the last term, either excess could carry a line's slope, and chains would keep to one.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import pytensor.tensor as pt

from pymc_shape.model.ops import library_for
from pymc_shape.numerics.prior import basis

if TYPE_CHECKING:
    from pymc_shape.model.curve import Curve

# The slope for which a coefficient of 1 stands, so that e₀, e₁ and s have a prior sd of τ/2. With a
# wider one, nearly straight data have a second mode.
UNIT = 0.05


def _seen(curve: "Curve", coefficients: Any) -> Any:
    library, convert = library_for(coefficients)
    floor = convert(curve.shape.support.floor)
    return library.maximum(coefficients, floor) if curve.shape.rectified else coefficients


def _sides(curve: "Curve", coefficients: Any) -> tuple[Any, Any]:
    """At each knot, the slope as it grows from the first end, and from the last."""
    (library, convert), n = library_for(coefficients), curve.shape.n_knots
    halves = np.diff(curve.knots) / curve.width / 2
    before, after = np.r_[0, halves], np.r_[halves, 0]  # The area of each hat's two halves.
    scales = basis.hat_scales(curve.knots, basis.CURVATURE, 0.5)
    units = UNIT * scales[[0, -1]] * curve.stretches[[0, -1]]
    g = coefficients[..., :n]
    areas = g * convert(scales * (before + after))
    rising = library.cumsum(areas, axis=-1) - g * convert(scales * after)
    falling = library.cumsum(areas[..., ::-1], axis=-1)[..., ::-1] - g * convert(scales * before)
    first, last = (convert(units[k]) * coefficients[..., n + k : n + k + 1] for k in (0, 1))
    base = convert(UNIT) * coefficients[..., n + 2 : n + 3] - library.minimum(first, last)
    return rising + (first + base), falling + (last + base)


def slopes(curve: "Curve", coefficients: Any) -> Any:
    """The coefficients of the plain monotone curve that it is: its slopes, and then any offset."""
    library, seen = library_for(coefficients)[0], _seen(curve, coefficients)
    found = library.minimum(*_sides(curve, seen))
    return library.concatenate([found, seen[..., -1:]], -1) if curve.shape.offset else found


def whole_change(curve: "Curve", coefficients: Any) -> Any:
    """How far a tensor of coefficients moves the curve over its domain. None is negative."""
    areas = basis.hat_effects(curve.knots, basis.SLOPE, 0)
    return pt.dot(pt.minimum(*_sides(curve, coefficients)), areas)


def _reaches_zero(values: Any) -> Any:
    """The t at which the broken line through rising `values` first does, or else 1."""
    rises = abs(values[..., 1:] - values[..., :-1]) + np.float64(1e-150)
    return pt.clip(-values[..., :-1] / rises, 0, 1).mean(axis=-1)


def steepest(curve: "Curve", coefficients: Any, table: Any) -> Any:
    """The t at which the two sides cross, or the nearest at which no bound cuts the curve off."""
    rising, falling = _sides(curve, _seen(curve, coefficients))
    t, shape = _reaches_zero(rising - falling), curve.shape
    values = table[:, 0].reshape((*t.shape, shape.n_knots + 1))[..., 1:]
    for bound, inward in zip(
        shape.bounds[:: shape.direction], (pt.maximum, pt.minimum), strict=True
    ):
        if np.isfinite(bound):
            t = inward(t, _reaches_zero(shape.direction * (values - np.float64(bound))))
    return t
