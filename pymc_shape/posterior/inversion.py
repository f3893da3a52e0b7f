"""Where each draw of a monotone curve reaches a value."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from pymc_shape.arrays import Floats
from pymc_shape.inputs.columns import is_scalar, read_column, require_finite, to_numbers
from pymc_shape.posterior.links import choose_link, from_response, part_way
from pymc_shape.posterior.traces import read_draws
from pymc_shape.prior.shapes import Shape

_ROUNDING = 4 * np.finfo(np.float64).eps


def _cubic(rows: Floats, d: Floats) -> Floats:
    return rows[..., 0] + d * (rows[..., 1] + d * (rows[..., 2] + d * rows[..., 3]))


def _piece_ends(cells: Floats, shape: Shape) -> Floats:
    """Distances into each cell, of shape (draws, cells, pieces), that end its monotone pieces."""
    width = 1.0 / cells.shape[1]
    ends = np.full((*cells.shape[:2], 1), width)
    if shape.sharpness is None:
        return ends
    # A relaxed constraint lets a draw turn back inside a cell, where its slope is zero.
    a, b, c = 3 * cells[..., 3], 2 * cells[..., 2], cells[..., 1]
    with np.errstate(all="ignore"):
        q = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
        roots = np.stack([q / a, c / q], axis=-1)
    roots = np.where((roots > 0) & (roots < width), roots, width)
    return np.concatenate([np.sort(roots), ends], axis=-1)


def _first_crossings(tables: Floats, targets: Floats, shape: Shape) -> Floats:
    """The first t in [0, 1] at which each draw reaches each of its targets, or NaN."""
    # Mirrored if need be, so that the curve rises.
    cells, targets = shape.direction * tables[:, 1:-1], shape.direction * targets
    lower, upper = sorted(shape.direction * bound for bound in shape.bounds)
    ends = _piece_ends(cells, shape)
    heights = _cubic(cells[:, :, None], ends).reshape(len(cells), -1)
    heights = np.maximum.accumulate(np.clip(heights, lower, upper), axis=1)
    start = np.clip(cells[:, :1, 0], lower, upper)
    # Without slack, rounding could move the answer from one end of a plateau to the other.
    slack = _ROUNDING * np.maximum(abs(start), abs(heights[:, -1:]))
    piece = np.array(list(map(np.searchsorted, heights, targets - slack)))
    missed = (piece == heights.shape[1]) | (start > targets + slack)

    draw = np.arange(len(cells))[:, None]
    cell, part = np.divmod(np.where(missed, 0, piece), ends.shape[-1])
    rows, right = cells[draw, cell], ends[draw, cell, part]
    left = np.zeros_like(right)  # The cell's earlier pieces lie wholly below the target.
    for _ in range(50):
        middle = (left + right) / 2
        reached = _cubic(rows, middle) >= targets
        left, right = np.where(reached, left, middle), np.where(reached, middle, right)
    t = np.where(start >= targets - slack, 0.0, np.minimum(cell / cells.shape[1] + right, 1.0))
    return np.where(missed, np.nan, t)


def _fraction_targets(tables: Floats, fractions: Floats, shape: Shape, link: str) -> Floats:
    """The value at each fraction of each draw's change. A draw with no change has none."""
    start, end = (np.clip(tables[:, [row], 0], *shape.bounds) for row in (0, -1))
    targets = np.clip(
        part_way(link, start, end, fractions), np.minimum(start, end), np.maximum(start, end)
    )
    targets = np.where(fractions == 0, start, np.where(fractions == 1, end, targets))
    return np.where(shape.direction * (end - start) > 0, targets, np.nan)


def _read_targets(y: Any, fraction: Any) -> tuple[str, Floats]:
    if (y is None) == (fraction is None):
        raise ValueError(
            f"`y` and `fraction` are both {'missing' if y is None else 'given'}. Pass one: `y` for "
            "a value of the curve, or `fraction` for a share of its change, such as 0.5."
        )
    argument, given = ("y", y) if fraction is None else ("fraction", fraction)
    values = require_finite(to_numbers(read_column(given, argument), argument), argument)
    outside = values[(values < 0) | (values > 1)]
    if argument == "fraction" and outside.size:
        raise ValueError(
            f"`fraction` holds {outside[0]:g}. Pass a share from 0 to 1, such as 0.5 for the ED50."
        )
    return argument, values


def invert(
    idata: Any,
    name: str,
    y: Any = None,
    *,
    fraction: Any = None,
    response: bool = False,
    group: str = "posterior",
    by: Any = None,
    shared: bool = False,
) -> xr.DataArray:
    """For each draw of a monotone curve, the first x at which it reaches a value.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A trace, which may be thinned, sliced, stacked or read from a file. No model is needed.
    name : str
        The curve's name; "f" for a trace from `fit`.
    y : scalar or array_like of shape (n,), optional
        The values to reach.
    fraction : scalar or array_like of shape (n,), optional
        In place of `y`, shares from 0 to 1 of each draw's change over the domain. 0.5 is the ED50.
    response : bool, default False
        Measure `y` or `fraction` on the scale of the response that `fit` linked the curve to.
    group : str, default "posterior"
        The group of draws to use, such as "prior".
    by : label or array_like, optional
        For a curve with groups: which. By default all. Several lie along the groups' dimension.
    shared : bool, default False
        For pooled groups: the curve of the shared coefficients, at their mean level and turn.

    Returns
    -------
    xarray.DataArray
        Values of x with dimensions (chain, draw, y) or (chain, draw, fraction), or (chain, draw)
        for a scalar. Dates with a time zone come back in UTC. For categories, the first level at
        or past the crossing.

    Warns
    -----
    UserWarning
        If a draw does not pass through the target inside the domain, or is flat and so has no
        `fraction`. Its result is NaN, or NaT for dates and durations.

    Examples
    --------
    >>> ps.invert(idata, "f", fraction=0.5).quantile([0.025, 0.5, 0.975])
    """
    draws = read_draws(idata, name, group, by, shared)
    curve, shape = draws.record.curve, draws.record.curve.shape
    if not shape.direction:
        raise ValueError(
            f"`name` is {name!r}, a {shape.constraint[0]} curve, but only a monotone curve can be "
            "inverted. Make it 'increasing' or 'decreasing', or search the draws from `predict`."
        )
    link = choose_link(draws, response)
    argument, values = _read_targets(y, fraction)
    draws.require_room(values.size, argument)
    targets = from_response(link, values) if argument == "y" else values
    t = np.empty((draws.count, values.size))
    for block, tables in draws.tables(values.size):
        goals = targets if argument == "y" else _fraction_targets(tables, values, shape, link)
        t[block] = _first_crossings(tables, np.broadcast_to(goals, t[block].shape), shape)

    missed = int(np.isnan(t).any(axis=1).sum())
    if missed:
        fault = "do not pass through `y` inside" if argument == "y" else "show no change over"
        warnings.warn(
            f"{missed:,} of {draws.count:,} draws of {name!r} {fault} the domain, "
            f"{curve.describe_domain()}, and give NaN. A summary that skips them describes only "
            "the other draws.",
            UserWarning,
            stacklevel=2,
        )
    x = curve.axis.values(curve.from_unit(t))
    result = draws.label(x, "x", argument, values, is_scalar(y if fraction is None else fraction))
    return result.assign_attrs(timezone="UTC") if curve.axis.timezone else result
