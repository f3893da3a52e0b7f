"""The transform that lets a gradient sampler move a curve's coefficients."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from pymc_shape.model.correlation import Correlation
from pymc_shape.model.ops import as_float64, softplus
from pymc_shape.numerics.prior import basis
from pymc_shape.numerics.prior.shapes import Shape
from pymc_shape.numerics.prior.support import EXTRA_SCALE


def _from_line(z: Any, lower: Any, upper: Any, scale: Any) -> tuple[Any, Any]:
    """Values between two walls, of which None is absent, and the log of their slope in z."""
    if lower is None and upper is None:
        return scale * z, pt.log(scale) + pt.zeros_like(z)
    if lower is not None and upper is not None:
        log_slope = pt.log(upper - lower) - pt.softplus(z) - pt.softplus(-z)
        return lower + (upper - lower) * pt.sigmoid(z), log_slope
    distance, log_slope = scale * softplus(z), pt.log(scale) - pt.softplus(-z)
    return (lower + distance if upper is None else upper - distance), log_slope


def _to_line(values: Any, lower: Any, upper: Any, scale: Any) -> Any:
    if lower is None and upper is None:
        return values / scale
    if lower is not None and upper is not None:
        return pt.log(values - lower) - pt.log(upper - values)
    distance = (values - lower if upper is None else upper - values) / scale
    return distance + pt.log1mexp(-distance)


class Unwalled(Transform):
    """Maps the whole space onto the region inside the walls, in units of the amplitude.

    Where the knots have no walls, as with plateaus, it whitens them instead: those that the curve
    ignores follow their prior. Groups have a row each.
    """

    name = "unwalled"
    ndim_supp = 1

    def __init__(self, shape: Shape, correlation: type[Correlation] = Correlation) -> None:
        self.shape, self.support, self.correlation = shape, shape.support, correlation
        self.has_offset = shape.offset != basis.NO_OFFSET
        # Between two bounds, or a pin and a bound, the total rise is limited too.
        start = self.support.lower[-1] if self.has_offset else 0.0
        self.most_rise = np.float64(self.support.top - start)

    def _walls(self, index: int) -> list[Any]:
        ends = self.support.lower[index], self.support.upper[index]
        hard = self.shape.sharpness is None
        return [np.float64(end) if hard and math.isfinite(end) else None for end in ends]

    def _rise(self, values: Any) -> Any:
        """`values` are all the coefficients but any offset."""
        weights = self.support.rise[: self.shape.size - self.has_offset]
        return (values * weights).sum(-1, keepdims=True)

    def _slope_range(self, amplitude: Any) -> list[Any]:
        return [*self._walls(self.shape.n_knots), EXTRA_SCALE * amplitude]

    def _offset_range(self, values: Any, amplitude: Any) -> list[Any]:
        """Its walls and scale, given the other coefficients."""
        lower, upper = self._walls(-1)
        if math.isfinite(self.support.top):
            upper = np.float64(self.support.top) - self._rise(values)
        sd = self.support.extra_sd
        return [lower, upper, as_float64(sd) if sd else EXTRA_SCALE * amplitude]

    def _correlation(self, inputs: Any) -> Correlation:
        return self.correlation(self.shape.n_knots, inputs[3].squeeze(), inputs[4].squeeze())

    def _backward(self, z: Any, inputs: Any) -> tuple[Any, Any]:
        """`inputs` are the random variable's: its generator and size, and then its parameters."""
        n, amplitude = self.shape.n_knots, inputs[2][..., None]
        lower, upper = self._walls(0)
        values, log_slopes = _from_line(z[..., :n], lower, upper, amplitude)
        log_jacobian = log_slopes.sum(-1)
        if not self.support.has_walled_knots:
            correlation = self._correlation(inputs)
            values = correlation.colour(values)
            log_jacobian += correlation.half_log_det
        if self.shape.slope:
            slope, log_slope = _from_line(
                z[..., n : n + self.shape.n_slopes], *self._slope_range(amplitude)
            )
            values, log_jacobian = (
                pt.concatenate([values, slope], -1),
                log_jacobian + log_slope.sum(-1),
            )
        if math.isfinite(self.most_rise):
            shrink = 1 / (1 + self._rise(values) / self.most_rise)
            values *= shrink
            log_jacobian += (self.shape.size - self.has_offset + 1) * pt.log(shrink[..., 0])
        if self.has_offset:
            offset, log_slope = _from_line(z[..., -1:], *self._offset_range(values, amplitude))
            values, log_jacobian = (
                pt.concatenate([values, offset], -1),
                log_jacobian + log_slope.sum(-1),
            )
        return values, log_jacobian

    def _with_size(self, values: Any) -> Any:
        return pt.specify_shape(values, (*[None] * (values.ndim - 1), self.shape.size))

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._with_size(self._backward(value, inputs)[0])

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._backward(value, inputs)[1]

    def forward(self, value: Any, *inputs: Any) -> Any:
        n, amplitude = self.shape.n_knots, inputs[2][..., None]
        value = as_float64(value)
        spread = values = value[..., : self.shape.size - self.has_offset]
        if math.isfinite(self.most_rise):
            spread = values / (1 - self._rise(values) / self.most_rise)
        knots = spread[..., :n]
        if not self.support.has_walled_knots:
            knots = self._correlation(inputs).whiten(knots)
        lower, upper = self._walls(0)
        parts = [_to_line(knots, lower, upper, amplitude)]
        if self.shape.slope:
            parts.append(_to_line(spread[..., n:], *self._slope_range(amplitude)))
        if self.has_offset:
            parts.append(_to_line(value[..., -1:], *self._offset_range(values, amplitude)))
        return self._with_size(pt.concatenate(parts, -1))
