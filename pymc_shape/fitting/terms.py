"""A curve in `fit`'s predictor: what the data settle about it, and what it adds to the model."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm

from pymc_shape.arrays import Floats, Ints
from pymc_shape.fitting import families
from pymc_shape.fitting.bounds import require_data_within
from pymc_shape.fitting.grouping import Grouping, read_grouping
from pymc_shape.fitting.levels import weigh_rows
from pymc_shape.fitting.observations import Observations
from pymc_shape.fitting.pilot import follow_pilot
from pymc_shape.fitting.priors import (
    AsInput,
    Scales,
    add_priors,
    amplitude_narrowing,
    amplitude_scale,
    curve_defaults,
    pooling_of,
)
from pymc_shape.fitting.requests import Request
from pymc_shape.model.checks import check_group_count, require_flag
from pymc_shape.model.constrained_gp import ConstrainedGP
from pymc_shape.model.inputs.axis import Axis
from pymc_shape.model.inputs.columns import Column
from pymc_shape.model.placement import Following, is_auto
from pymc_shape.numerics.prior.shapes import Shape, parse_shape


@dataclass(frozen=True, eq=False)
class Term:
    name: str
    x: Column
    positions: Floats  # x as numbers. For dates, the curve's axis may count from another origin.
    shape: Shape
    options: dict[str, Any]
    scales: Scales
    grouping: Grouping | None
    seen: Observations  # What its priors were scaled to.
    is_alone: bool  # Whether those are free of any other terms.

    @property
    def codes(self) -> Ints:
        """Each row's group, or 0."""
        return np.zeros(len(self.x), int) if self.grouping is None else self.grouping.codes


def keywords_of(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.default is not p.empty or p.kind is p.KEYWORD_ONLY]


CURVE_KEYWORDS = [key for key in keywords_of(ConstrainedGP.__new__) if key != "by"]


def read_shape(constraint: Any, options: dict[str, Any]) -> Shape:
    """`options` are keywords of ConstrainedGP, of which only some concern the shape."""
    of_shape = {key: options[key] for key in keywords_of(parse_shape) if key in options}
    return parse_shape(constraint, **{"plateaus": None} | of_shape)


def _scales(seen: Observations, x: Floats, shape: Shape, grouped: bool) -> Scales:
    centre, spread = families.centre_and_spread(seen)
    # Groups differ by more than a line could explain.
    narrowing = 1.0 if grouped else amplitude_narrowing(shape, x, families.on_link_scale(seen))
    amplitude = amplitude_scale(shape, centre, narrowing * spread)
    return Scales(centre, spread, amplitude, families.has_extreme_counts(seen))


def read_term(
    asked: Request, columns: dict[str, Column], seen: Observations, is_alone: bool = True
) -> Term:
    require_flag(asked.pool, "pool")
    x, by = columns[asked.x], None if asked.by is None else columns[asked.by]
    unset = [key for key in ("n_knots", "plateaus") if asked.options.get(key) is None]
    options = {k: value for k, value in asked.options.items() if k not in unset}
    positions, shape = Axis.of(x).positions(x), read_shape(asked.constraint, options)
    require_data_within(shape.bounds, positions, seen)
    options = curve_defaults(positions, shape, options) | options
    scales = _scales(seen, positions, shape, by is not None)
    grouping = None if by is None else read_grouping(by, asked.pool, options, asked.name)
    check_group_count(0 if grouping is None else grouping.groups.count)
    return Term(asked.name, x, positions, shape, options, scales, grouping, seen, is_alone)


def add_term(term: Term, noise_varies: bool, prefix: str, as_input: AsInput) -> Any:
    """Add its priors and its curve to the current model, and return the curve at the rows.

    The names of the priors' variables start with `prefix`.
    """
    options, shape, scales, grouping = dict(term.options), term.shape, term.scales, term.grouping
    if grouping is not None:
        dimension = grouping.groups.dimension
        pm.modelcontext(None).add_coord(dimension, grouping.groups.labels.to_numpy())
        options |= {"by": grouping.by, "group_dim": dimension}
    # Where the noise changes, a pilot takes the loudest of it for the curve.
    elif term.is_alone and not noise_varies and is_auto(options.get("knots", "auto")):
        options["knots"] = Following(partial(follow_pilot, term.seen))
    priors = add_priors(options, shape, scales, grouping, prefix, as_input)
    if grouping is not None and grouping.pool:
        values = families.on_link_scale(term.seen)
        rows = weigh_rows(term.positions, values, grouping.codes, scales.spread, noise_varies)
        pooling = pooling_of(priors, shape, scales, grouping, rows, prefix, as_input)
        priors["group_amplitude"] = pooling
    constraint: Any = shape.constraint
    return ConstrainedGP(term.name, term.x, constraint, **priors)
