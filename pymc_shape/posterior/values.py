"""A curve's values in each of its draws."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_shape.arrays import Floats, Ints
from pymc_shape.model.curve import Curve
from pymc_shape.numerics.prior.basis import DIFFERENTIATE, look_up_each
from pymc_shape.posterior.links import to_response
from pymc_shape.posterior.traces import Draws

GRID_SIZE = 201


def default_grid(curve: Curve, size: int = GRID_SIZE, span: Any = (0, 1)) -> Floats:
    """Positions over a span of t that are spaced as the knots are, or each category in it."""
    grid = curve.from_unit(np.linspace(span[0], span[1], size))
    return (
        np.arange(round(grid[0]), round(grid[-1]) + 1.0) if curve.axis.kind == "category" else grid
    )


def values_at(
    draws: Draws, positions: Floats, derivative: int = 0, link: str = "identity"
) -> Floats:
    """The curve or a derivative, of shape (draws, positions)."""
    curve = draws.record.curve
    t = curve.to_unit(positions)
    places = curve.places(t)
    out, (lower, upper) = np.empty((draws.count, positions.size)), curve.shape.bounds
    for block, tables in draws.tables(positions.size):
        f = look_up_each(tables, places)
        orders = [np.clip(f, lower, upper) if curve.shape.has_bounds else f]
        if draws.intercepts.any():
            orders[0] = orders[0] + draws.intercepts[block, None]
        for _ in range(derivative):
            tables = tables @ DIFFERENTIATE / curve.unit_lengths
            orders.append(look_up_each(tables, places))
            orders[-1][curve.is_level(t, f)] = 0.0
        out[block] = to_response(link, orders)
    return out


def values_in_groups(each: Iterable[Draws], count: int, positions: Floats, codes: Ints) -> Floats:
    """At each position, the `count` draws of the group with that code."""
    values = np.empty((count, positions.size))
    for code, one in enumerate(each):
        if (own := codes == code).any():
            values[:, own] = values_at(one, positions[own])
    return values


def values_by_row(
    draws: Draws, positions: Floats, codes: Ints | None, dimension: str, rows: Any
) -> xr.DataArray:
    """The curve at each position, of the group with that code if it has groups."""
    if codes is None:
        return draws.label(values_at(draws, positions), draws.name, dimension, rows, scalar=False)
    one = next(draws.each_group())
    values = values_in_groups(draws.each_group(), one.count, positions, codes)
    draws = replace(one, layout=one.layout.drop_vars(draws.record.group_dim))
    return draws.label(values, draws.name, dimension, rows, scalar=False)
