"""A surface's values in each of its draws, and the curves that it has along one input."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_shape.arrays import Floats
from pymc_shape.model.inputs.columns import is_scalar, read_column
from pymc_shape.model.inputs.tables import find_name
from pymc_shape.model.links import LINKS
from pymc_shape.model.surface import INPUTS, Surface, common_length
from pymc_shape.numerics.prior.lattice import build_lattice, interpolate
from pymc_shape.posterior.traces import Draws

GRID_SIZE = 41  # Along each input.


def grid_of(surface: Surface, size: int = GRID_SIZE) -> Floats:
    """Points that are spaced as the knots are, row by row, with a column for each input."""
    sides = [margin.grid(size) for margin in surface.margins]
    return np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, 2)


def read_pairs(surface: Surface, points: Any, argument: str = "x") -> tuple[Floats, bool]:
    """Their positions, with a column for each input; and whether both were scalars."""
    pair = surface.split(points, argument)
    positions = [
        margin.axis.finite_positions(values, f"{argument}[{k}]")
        for k, (margin, values) in enumerate(zip(surface.margins, pair, strict=True))
    ]
    common_length(*map(len, positions))
    return np.column_stack(np.broadcast_arrays(*positions)), all(map(is_scalar, pair))


def surface_values(draws: Draws, positions: Floats, orders: Any, link: str) -> Floats:
    """The surface or a partial derivative, of shape (draws, positions)."""
    surface, weights = draws.record.surface, draws.record.moments
    units = [margin.to_unit(p) for margin, p in zip(surface.margins, positions.T, strict=True)]
    levels, directions = draws.levels + draws.intercepts, surface.directions
    lattices = np.array(
        [
            build_lattice(coefficients, levels[k, ...], directions, weights)
            for k, coefficients in enumerate(draws.coefficients)
        ]
    )

    def partial(*wanted: int) -> Floats:
        values, places, inside = surface.derived(lattices, units, wanted)
        return np.array([interpolate(lattice, places) for lattice in values]) * inside

    f, functions = partial(0, 0), LINKS[link]
    if not np.any(orders):
        return functions.undo(f)
    bend = functions.bend(f) * partial(1, 0) * partial(0, 1) if all(orders) else 0.0
    return functions.gain(f) * (partial(*orders) + bend)


@dataclass(frozen=True, eq=False)
class Slices(Draws):
    """Curves along one input. Their coefficients are their values at its knots."""

    def tables(self, points: int = 0) -> Iterator[tuple[slice, Floats]]:
        for block in self.blocks(points):
            values = np.pad(self.coefficients[block], ((0, 0), (1, 0)), "edge")
            tables = np.zeros((*values.shape, 4))
            tables[..., 0], tables[:, :-1, 1] = values, np.diff(values) * (values.shape[1] - 2)
            yield block, tables


def _read_held(at: Any, surface: Surface) -> tuple[int, Any]:
    """Which input is held, and where."""
    if isinstance(at, Mapping) and len(at) == 1:
        ((key, values),), labels = at.items(), surface.labels
        names = INPUTS if key in INPUTS and key not in labels else labels
        return names.index(find_name(key, "at", dict.fromkeys(names), "the surface")), values
    if isinstance(at, tuple | list) and len(at) == 2 and (at[0] is None) != (at[1] is None):
        return (1, at[1]) if at[0] is None else (0, at[0])
    if at is None or isinstance(at, Mapping):
        first, second = surface.labels
        raise ValueError(
            f"`at` is {at!r}, but a surface is inverted along one input. Say where the other is "
            f"held, as in at={{{second!r}: values}}, which solves for {first}."
        )
    return 1, at


def slices_of(draws: Draws, at: Any) -> Slices:
    """With one input held `at` some values, which become the draws' last dimension."""
    surface = draws.record.surface
    held, values = _read_held(at, surface)
    free, axis, column = (
        surface.margins[1 - held],
        surface.margins[held].axis,
        read_column(values, "at"),
    )
    fixed = axis.finite_positions(column, "at")
    draws.require_room(fixed.size * free.knots.size, "at")
    pairs = np.stack(np.meshgrid(free.knots, fixed), axis=-1).reshape(-1, 2)
    found = surface_values(draws, pairs if held else pairs[:, ::-1], (0, 0), "identity")
    index, zeros = axis.index_of(column, fixed), np.zeros(draws.count * fixed.size)
    layout = draws.label(zeros, draws.name, "at", index, column.is_scalar)
    record, spans = replace(draws.record, curve=free, second=None), np.c_[zeros, zeros + 1]
    coefficients, finders = found.reshape(zeros.size, -1), (draws.find, draws.find_curve)
    return Slices(draws.name, layout, *finders, record, coefficients, zeros, zeros, zeros, spans)
