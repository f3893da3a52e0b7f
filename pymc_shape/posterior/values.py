"""A curve's values in each of its draws."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pymc_shape.arrays import Floats, Ints
from pymc_shape.model.integral import integral
from pymc_shape.model.links import LINKS
from pymc_shape.numerics.prior.basis import DIFFERENTIATE, look_up_each, places_of
from pymc_shape.posterior.links import to_response
from pymc_shape.posterior.surfaces import surface_values
from pymc_shape.posterior.traces import Draws


def _integrals(draws: Draws, t: Floats, link: str) -> Floats:
    curve, out = draws.record.curve, np.empty((draws.count, t.size))
    rows, distances = places_of(t, curve.shape.n_knots).T
    pick = partial(np.take, indices=rows.astype(int), axis=1)
    is_plain = link == "identity" and not draws.intercepts.any()
    for block, tables in draws.tables(4 * t.size):

        def undo(values: Floats, block: slice = block) -> Floats:
            return LINKS[link].undo(values + draws.intercepts[block, None])

        out[block] = integral(curve, tables, pick, distances, None if is_plain else undo)
    return out


def values_at(
    draws: Draws, positions: Floats, derivative: Any = 0, link: str = "identity"
) -> Floats:
    """The curve or a derivative, of shape (draws, positions). A surface's have two columns."""
    if draws.record.second is not None:
        return surface_values(draws, positions, derivative, link)
    curve = draws.record.curve
    t = curve.to_unit(positions)
    if derivative < 0:
        return _integrals(draws, t, link)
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
