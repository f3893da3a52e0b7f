"""The fixed facts about a curve: its shape, its axis and its knots."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.model import sigmoid
from pymc_shape.model.inputs.axis import Axis
from pymc_shape.model.ops import library_for
from pymc_shape.numerics.prior.basis import Basis, build_tables, hat_scales, places_of
from pymc_shape.numerics.prior.shapes import Shape


def interpolate(points: Any, sources: Floats, targets: Floats) -> Any:
    """The broken line through (sources, targets), continued at both ends. Takes tensors too."""
    library, convert = library_for(points)
    cell = library.searchsorted(convert(sources[1:-1]), points, side="right")
    share = (points - convert(sources)[cell]) / convert(np.diff(sources))[cell]
    return convert(targets)[cell] + share * convert(np.diff(targets))[cell]


@dataclass(frozen=True)
class Curve:
    """`low` and `high` are the ends of the domain. They and the knots are positions on the axis.

    The unit scale is the knots' index, from 0 to 1, and is linear in x between two knots.
    """

    shape: Shape
    axis: Axis
    low: float
    high: float
    uneven_knots: tuple[float, ...] | None = None
    extrapolate: str = "linear"
    heights: tuple[float, ...] | None = None  # A factor for each knot's hat.

    @property
    def width(self) -> float:
        return self.high - self.low

    @cached_property
    def knots(self) -> Floats:
        if self.uneven_knots is None:
            return np.linspace(self.low, self.high, self.shape.n_knots)
        return np.array(self.uneven_knots)

    def to_unit(self, positions: Any) -> Any:
        """Takes arrays and float64 tensors."""
        if self.uneven_knots is None:  # No search is needed, which matters where x is random.
            return (positions - np.float64(self.low)) / np.float64(self.width)
        return interpolate(positions, self.knots, np.linspace(0, 1, self.shape.n_knots))

    def held(self, t: Any) -> Any:
        """Where the table is read for `t`. Takes tensors too."""
        return t.clip(np.float64(0), np.float64(1)) if self.extrapolate == "flat" else t

    def is_level(self, t: Any, values: Any) -> Any:
        """Where a bound or flat extrapolation holds the curve still. `values` are not clipped."""
        outside = abs(t - np.float64(0.5)) > np.float64(0.5 + 1e-12)
        (lower, upper), (floor, ceiling) = np.array([self.shape.bounds, self.shape.inner_bounds])
        # Inside the domain, only rounding can take a curve past a bound that it just touches.
        beyond = (values < lower) | (values > upper) | np.array(self.extrapolate == "flat")
        return (outside & beyond) | (values < floor) | (values > ceiling)

    def extrapolating(self, extrapolate: Any) -> "Curve":
        rule = extrapolate.strip().lower() if isinstance(extrapolate, str) else None
        if rule not in ("linear", "flat"):
            raise ValueError(f"`extrapolate` is {extrapolate!r}. Pass 'linear' or 'flat'.")
        return replace(self, extrapolate=rule)

    def position_at(self, t: Any) -> Any:
        """The inverse of `to_unit` inside the domain, for a tensor."""
        position = interpolate(t, np.linspace(0, 1, self.knots.size), self.knots)
        return library_for(t)[0].minimum(position, np.float64(self.high))  # Against rounding.

    def from_unit(self, t: Floats) -> Floats:
        """The inverse of `to_unit`."""
        knots = self.uneven_knots or (self.low, self.high)
        inside = np.minimum(np.interp(t, np.linspace(0, 1, len(knots)), knots), self.high)
        before, after = self.unit_lengths[[0, -1], 0]
        return inside + before * np.minimum(t, 0) + after * np.maximum(t - 1, 0)

    @cached_property
    def stretches(self) -> Floats:
        """Each cell's width over the mean width."""
        cells = self.shape.n_knots - 1
        if self.uneven_knots is None:
            return np.ones(cells)
        return np.diff(self.knots) / self.width * cells

    @property
    def unit_lengths(self) -> Floats:
        """dx/dt for each row of a table, as a column."""
        return self.width * np.pad(self.stretches, 1, mode="edge")[:, None]

    @cached_property
    def basis(self) -> Basis:
        shape, pivot, scales = self.shape.tabled, self.shape.pivot, np.ones(self.shape.n_knots)
        if self.uneven_knots is not None and not self.shape.is_sigmoid:
            scales = hat_scales(self.knots, shape.kind, pivot)
            pivot = self.to_unit((1 - pivot) * self.low + pivot * self.high)
        form = shape.kind, shape.sign, shape.rectified, pivot, shape.slope, shape.offset
        return Basis(np.array(form, dtype=float), self.stretches, scales * (self.heights or 1.0))

    def tabled(self, coefficients: Any) -> Any:
        """Those that its `basis` takes. Takes tensors too."""
        return sigmoid.slopes(self, coefficients) if self.shape.is_sigmoid else coefficients

    def tables(
        self, coefficients: Floats, levels: Floats, turns: Floats, moments: Floats
    ) -> Floats:
        """For each row of coefficients, the table of cubics that `places` point into."""
        stacked = build_tables(self.tabled(coefficients), levels, turns, *self.basis, moments)
        return stacked.reshape(-1, *moments.shape)

    def places(self, t: Floats) -> Floats:
        return places_of(self.held(t), self.shape.n_knots)

    def grid(self, size: int = 201, span: Any = (0, 1)) -> Floats:
        """Positions over a span of t that are spaced as the knots are, or each category in it."""
        grid = self.from_unit(np.linspace(span[0], span[1], size))
        if self.axis.kind == "category":
            return np.arange(round(grid[0]), round(grid[-1]) + 1.0)
        return grid

    def describe_domain(self) -> str:
        return f"{self.axis.describe(self.low)} to {self.axis.describe(self.high)}"

    def check_derivative(self, derivative: Any) -> int:
        highest = self.shape.max_derivative
        if not isinstance(derivative, Integral) or not -1 <= int(derivative) <= highest:
            raise ValueError(
                f"`derivative` is {derivative!r}, which a curve that is "
                f"{' and '.join(self.shape.constraint)} does not have. Pass "
                + ("0, 1 or 2" if highest == 2 else "0 or 1; convex and concave curves have 2")
                + ". -1 gives the integral."
            )
        return int(derivative)
