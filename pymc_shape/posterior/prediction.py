"""The draws of a curve, or of a sum of terms, at any points."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from pymc_shape.arrays import Floats
from pymc_shape.model.inputs.columns import read_column
from pymc_shape.model.inputs.containers import require_aligned
from pymc_shape.model.inputs.naming import naming
from pymc_shape.model.inputs.tables import column_in, is_table, look_up
from pymc_shape.model.surface import INPUTS, check_orders
from pymc_shape.posterior.links import choose_link, to_response
from pymc_shape.posterior.noise import read_noise, read_seed, simulate
from pymc_shape.posterior.sums import Sum, read_named
from pymc_shape.posterior.surfaces import grid_of, read_pairs
from pymc_shape.posterior.traces import Draws, labelled
from pymc_shape.posterior.values import values_at

_BLOCK_SIZE, _FEWEST_POINTS = 2**21, 64  # In a block. Each one builds the curves' tables again.


class Query(NamedTuple):
    dimension: str
    index: pd.Index
    is_scalar: bool
    positions: Floats  # Along which any noise changes.
    values: Callable[[slice, str], Floats]  # By draw, at some of the points, with a link undone.
    inputs: Any = None  # A surface's, by name.

    def label(self, layout: xr.DataArray, values: Floats, name: str) -> xr.DataArray:
        result = labelled(layout, values, name, self.dimension, self.index, False)
        result = result.assign_coords({k: (self.dimension, v) for k, v in self.inputs or ()})
        return result.isel({self.dimension: 0}) if self.is_scalar else result


def _along_curve(draws: Draws, x: Any, derivative: int) -> Query:
    curve = draws.record.curve
    if x is None:
        positions, is_scalar = curve.grid(), False
        index = curve.axis.index(positions)
    else:
        if is_table(x) and draws.response and draws.response.whole:
            x = column_in(x, str(curve.axis.label), "x")
        column = read_column(x, "x")
        positions, is_scalar = curve.axis.finite_positions(column, "x"), column.is_scalar
        index = curve.axis.index_of(column, positions)

    def values(rows: slice, link: str) -> Floats:
        return values_at(draws, positions[rows], derivative, link)

    return Query("x", index, is_scalar, positions, values)


def _rows_of(x: Any, count: int) -> pd.Index:
    """A pandas frame's own index, so that results join back to it."""
    is_indexed = isinstance(x, pd.DataFrame) and x.index.nlevels == 1
    return x.index.rename(None) if is_indexed else pd.RangeIndex(count)


def _on_surface(draws: Draws, x: Any, orders: tuple[int, ...]) -> Query:
    surface = draws.record.surface
    positions, is_scalar = (grid_of(surface), False) if x is None else read_pairs(surface, x)
    indexes = [m.axis.index(own) for m, own in zip(surface.margins, positions.T, strict=True)]

    def values(rows: slice, link: str) -> Floats:
        return values_at(draws, positions[rows], orders, link)

    index, inputs = _rows_of(x, len(positions)), list(zip(INPUTS, indexes, strict=True))
    return Query("row", index, is_scalar, positions, values, inputs)


def _at_rows(draws: Sum, x: Any, seed: int) -> Query:
    if draws.response.whole is None:
        columns = draws.read_table(x, "x")
        place = "row", _rows_of(x, len(next(iter(columns.values())))), False
    else:  # One factor.
        (term,) = draws.terms
        x = draws.labels_of(term) if x is None else x
        column = read_column(column_in(x, term.column, "x") if is_table(x) else x, "x")
        columns, place = {term.column: column}, ("x", pd.Index(column.series), column.is_scalar)
    if not len(place[1]):
        raise ValueError("`x` is empty. Pass at least one row.")
    terms = draws.terms_at(columns, seed)
    return Query(
        *place,
        draws.pilot_at(terms),
        lambda rows, link: to_response(link, [draws.total(terms, rows)]),
    )


class Prediction:
    """`predict`'s arguments, checked. It gives the draws at a few points at a time."""

    def __init__(
        self,
        idata: Any,
        name: str,
        x: Any = None,
        derivative: Any = 0,
        *,
        response: bool = False,
        group: str = "posterior",
        by: Any = None,
        shared: bool = False,
        extrapolate: str | None = None,
        noise: bool = False,
        random_seed: Any = None,
        **columns: Any,
    ) -> None:
        draws = read_named(idata, name, group, by, shared)
        with draws.naming() if isinstance(draws, Draws) else nullcontext():
            self.rng = read_seed(random_seed)
            if isinstance(draws, Draws) and draws.record.second is not None:
                draws = draws.extrapolating(extrapolate)
                self.points = _on_surface(draws, x, check_orders(derivative))
            elif isinstance(draws, Draws):
                draws = draws.extrapolating(extrapolate)
                derivative = draws.record.curve.check_derivative(derivative)
                self.points = _along_curve(draws, x, derivative)
            elif derivative != 0:
                raise ValueError(
                    f"`derivative` is {derivative!r}, but {name!r} is no curve. Name one."
                )
            else:
                draws = replace(draws, extrapolate=extrapolate)
                self.points = _at_rows(draws, x, int(self.rng.integers(2**62)))
                columns = {key: look_up(value, key, x) for key, value in columns.items()}
            self.draws, self.link = draws, choose_link(draws, response)
            require_aligned(x=x, **columns)
            self.noise = read_noise(noise, draws, derivative, columns, len(self.points.index))

    def blocks(self) -> Iterator[slice]:
        step = max(_BLOCK_SIZE // self.draws.count, _FEWEST_POINTS)
        return (slice(start, start + step) for start in range(0, len(self.points.index), step))

    def values(self, rows: slice) -> Floats:
        if self.noise is None:
            return self.points.values(rows, self.link)
        given = self.noise.given(self.draws, self.points.positions, rows)
        return simulate(
            self.noise.family, self.points.values(rows, self.noise.link), given, self.rng
        )


def predict(
    idata: Any,
    name: str,
    x: Any = None,
    derivative: Any = 0,
    *,
    response: bool = False,
    group: str = "posterior",
    by: Any = None,
    shared: bool = False,
    extrapolate: str | None = None,
    noise: bool = False,
    trials: Any = None,
    exposure: Any = None,
    sigma: Any = None,
    weights: Any = None,
    random_seed: Any = None,
) -> xr.DataArray:
    """Draws of a curve, of one of its derivatives, or of new observations, at any points.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A trace, which may be thinned, sliced, stacked or read from a file. No model is needed.
    name : str
        The curve's name; "f" for a trace from `fit`. With several terms, "f" is their sum. A term
        is named after its column, and comes with the level and the other terms at their means.
    x : scalar, array_like of shape (n,) or DataFrame, optional
        Points of the same kind as the curve's x. By default 201 points over the domain, spaced as
        the knots are, or each category in it. A sum needs a frame of rows, with its columns in any
        order. A new level of a pooled factor gets a new effect in each draw. A surface takes a pair
        of columns or a frame, and by default a grid.
    derivative : int or pair, default 0
        0 or 1, or 2 for convex and concave curves. Per unit of x; per day for dates and durations,
        and per level for categories. -1 is the integral from the start of the domain. For a
        surface, (1, 0) or (0, 1) is the slope along one input, and (1, 1) their interaction.
    response : bool, default False
        Undo the link that `fit` or Bambi used, giving a probability, a mean or a rate.
    group : str, default "posterior"
        The group of draws to use, such as "prior".
    by : label or array_like, optional
        For a curve with groups: which. By default all. Several lie along the groups' dimension.
    shared : bool, default False
        For pooled groups: the curve of the shared coefficients, at their mean level and turn.
    extrapolate : "linear" or "flat", optional
        What the curve does outside its domain. By default, what it did in the model.
    noise : bool, default False
        For a trace from `fit`: draw new observations, in the units of its `y`.
    trials, exposure, sigma, weights : scalar or array_like of shape (n,), optional
        Those of the new observations. The one that `fit` was given is required.
    random_seed : int or Generator, optional
        For the noise, and for new levels.

    Returns
    -------
    xarray.DataArray
        With dimensions (chain, draw, x), or (chain, draw) if `x` is a scalar. Any groups come
        before x. A sum or a surface has `row` in place of x. A result above 2 GB is refused.

    Examples
    --------
    >>> ps.predict(idata, "f", [20_000, 80_000]).mean(("chain", "draw"))
    >>> ps.predict(idata, "f", 50_000, noise=True).quantile([0.025, 0.975])
    """
    options: dict[str, Any] = {"response": response, "group": group, "by": by, "shared": shared}
    options |= {"extrapolate": extrapolate, "noise": noise, "random_seed": random_seed}
    options |= {"trials": trials, "exposure": exposure, "sigma": sigma, "weights": weights}
    asked = Prediction(idata, name, x, derivative, **options)
    with naming(name):
        asked.draws.require_room(len(asked.points.index), "x")
    return asked.points.label(asked.draws.layout, asked.values(slice(None)), name)
