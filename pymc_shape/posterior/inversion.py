"""Where each draw of a curve reaches a value."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_shape.arrays import Floats
from pymc_shape.model.inputs.naming import warn
from pymc_shape.model.placement import read_range
from pymc_shape.numerics.prior.shapes import Shape
from pymc_shape.posterior.crossings import Stretch, first_crossings, highest_point, values_of
from pymc_shape.posterior.links import choose_link, part_way
from pymc_shape.posterior.surfaces import slices_of
from pymc_shape.posterior.targets import read_targets
from pymc_shape.posterior.traces import Draws, read_draws


def _read_side(side: Any, shape: Shape, name: str) -> str | None:
    kind = " and ".join(shape.constraint)
    if shape.direction and side is not None:
        raise ValueError(f"`side` is {side!r}, but a curve that is {kind} never turns. Drop it.")
    if shape.unclippable is None and not shape.direction:
        raise ValueError(
            f"`name` is {name!r}, a {kind} curve, which is not monotone and may turn many times. "
            "Make it 'increasing' or 'decreasing', or search the draws from `predict`."
        )
    chosen = side.strip().lower() if isinstance(side, str) else None
    if not shape.direction and chosen not in ("left", "right"):
        raise ValueError(
            f"`side` is {side!r}, but {name!r} is a {kind} curve, which is monotone only on each "
            "side of its turning point. Pass side='left' or side='right'."
        )
    return chosen


def _read_spans(draws: Draws, within: Any, argument: str) -> tuple[Floats, str]:
    """The range of t to search in each draw, and its description."""
    curve = draws.record.curve
    if within is not None:
        ends = np.array(read_range(within, curve.axis, "within"))
        span, words = (
            curve.to_unit(ends),
            "`within`, {} to {}".format(*map(curve.axis.describe, ends)),
        )
    elif argument == "fraction" and (draws.spans != (0, 1)).any():
        return draws.spans, "the range of their group's x"
    else:
        span, words = np.array([0.0, 1.0]), f"the domain, {curve.describe_domain()}"
    return np.broadcast_to(span, draws.spans.shape), words


def _stretch(
    tables: Floats, unit_turns: Floats, spans: Floats, shape: Shape, side: str | None
) -> Stretch:
    start, end = spans[:, :1], spans[:, 1:]
    if side is None:
        return Stretch(shape.direction, start, end)
    up = -1 if shape.unclippable else 1  # The direction on the left.
    turn = unit_turns[:, None] if shape.has_turn else highest_point(up * tables)
    turn = np.clip(turn, start, end)
    return Stretch(up, start, turn) if side == "left" else Stretch(-up, turn, end)


def _fraction_targets(
    tables: Floats, intercepts: Floats, fractions: Floats, shape: Shape, stretch: Stretch, link: str
) -> Floats:
    """The value at each fraction of each draw's change. A draw with no change has none."""
    start, end = (np.clip(values_of(tables, t), *shape.bounds) for t in stretch[1:])
    targets = part_way(link, start + intercepts, end + intercepts, fractions) - intercepts
    targets = np.clip(targets, np.minimum(start, end), np.maximum(start, end))
    targets = np.where(fractions == 0, start, np.where(fractions == 1, end, targets))
    return np.where(stretch.direction * (end - start) > 0, targets, np.nan)


def invert(
    idata: Any,
    name: str,
    y: Any = None,
    *,
    fraction: Any = None,
    response: bool = True,
    group: str = "posterior",
    by: Any = None,
    shared: bool = False,
    side: str | None = None,
    within: Any = None,
    at: Any = None,
    sigma: Any = None,
    random_seed: Any = None,
) -> xr.DataArray:
    """For each draw of a curve, the first x at which it reaches a value.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A trace, which may be thinned, sliced, stacked or read from a file. No model is needed.
    name : str
        The curve's name; "f" for a trace from `fit`.
    y : scalar, array_like of shape (n,) or DataArray, optional
        The values to reach. A DataArray may have a value for each chain and draw.
    fraction : scalar or array_like of shape (n,), optional
        In place of `y`, shares from 0 to 1 of each draw's change over the domain, or for a group
        over the range of its own x. 0.5 is the ED50 only if the doses reach the plateau.
    response : bool, default True
        Measure `y` or `fraction` in the units of the response, undoing any link that `fit` or Bambi
        used. With False, they are on the scale of the link.
    group : str, default "posterior"
        The group of draws to use, such as "prior".
    by : label or array_like, optional
        For a curve with groups: which. By default all. Several lie along the groups' dimension.
    shared : bool, default False
        For pooled groups: the curve of the shared coefficients, at their mean level and turn.
    side : "left" or "right", optional
        For a peak, a valley, or a convex or concave curve with no direction: which side of each
        draw's turning point to search. `fraction` is then a share of the change on that side.
    within : (low, high), optional
        Another range of x to search, and to take the `fraction` over. It may go beyond the domain.
    at : dict, pair or array_like, optional
        For a surface: the values at which one input is held, while the other is solved for. Pass
        ``{"dose_b": values}``, or a pair with None for the other input. Bare values hold the
        second. Several lie along a dimension "at", and trace an isobole.
    sigma : scalar, array_like of shape (n,) or DataArray, optional
        The standard error of a measured `y`, such as ``idata["posterior"]["sigma"]``. Each draw
        then reaches its own normal draw around `y`, which widens the answer.
    random_seed : int or Generator, optional
        For that error.

    Returns
    -------
    xarray.DataArray
        Values of x with dimensions (chain, draw, y) or (chain, draw, fraction), or (chain, draw)
        for a scalar. Dates with a time zone come back in UTC. For categories, the first level at
        or past the crossing.

    Warns
    -----
    UserWarning
        If a draw does not pass through the target inside the range, or is flat and so has no
        `fraction`. Its result is NaN, or NaT for dates and durations.

    Examples
    --------
    >>> ps.invert(idata, "f", fraction=0.5).quantile([0.025, 0.5, 0.975])
    >>> ps.invert(peaked, "f", 5, side="right") - ps.invert(peaked, "f", 5, side="left")
    """
    draws = read_draws(idata, name, group, by, shared, surfaces=True)
    with draws.naming():
        if draws.record.second is not None:
            draws = slices_of(draws, at)
        elif at is not None:
            is_term = bool(draws.response and draws.response.whole)
            held = " The other terms are held at their means over the data." * is_term
            raise ValueError(f"`at` is for a surface, but {name!r} has one input. Drop it." + held)
        curve, shape = draws.record.curve, draws.record.curve.shape
        if draws.record.is_line:
            raise ValueError(
                f"`name` is {name!r}, a linear term, whose slope may have either sign. Fit it as "
                "'increasing' or 'decreasing', or work from the draws of its slope."
            )
        side, link = _read_side(side, shape, name), choose_link(draws, response, False)
        asked = read_targets(draws, link, y, fraction, sigma, random_seed)
        argument, wanted = asked.argument, asked.values
        spans, searched = _read_spans(draws, within, argument)
    t = np.empty(wanted.shape)
    for block, tables in draws.tables(len(asked.index)):
        if curve.extrapolate == "flat":
            tables[:, [0, -1], 1] = 0.0
        stretch = _stretch(tables, draws.unit_turns[block], spans[block], shape, side)
        intercepts = draws.intercepts[block, None]
        if argument == "y":
            targets = wanted[block] - intercepts
        else:
            targets = _fraction_targets(tables, intercepts, wanted[block], shape, stretch, link)
        t[block] = first_crossings(tables, targets, shape, stretch)

    missed = int(np.isnan(t).any(axis=1).sum())
    if missed:
        fault = "do not pass through `y` inside" if argument == "y" else "show no change over"
        where = f"the {side} side of their turning point in " if side else ""
        warn(
            f"{missed:,} of {draws.count:,} draws of {name!r} {fault} {where}{searched}, and give "
            "NaN. A summary that skips them describes only the other draws."
        )
    x = curve.axis.values(curve.from_unit(t))
    result = draws.label(x, "x", asked.dimension, asked.index, asked.is_scalar)
    return result.assign_attrs(timezone="UTC") if curve.axis.timezone else result
