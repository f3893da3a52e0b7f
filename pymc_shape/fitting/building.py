"""From `fit`'s arguments to its model."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pymc as pm

from pymc_shape.arrays import Floats
from pymc_shape.fitting import families
from pymc_shape.fitting.bounds import require_data_within
from pymc_shape.fitting.grouping import Grouping, read_grouping
from pymc_shape.fitting.heteroscedasticity import NOISE, add_noise_curve, read_heteroscedastic
from pymc_shape.fitting.levels import weigh_rows
from pymc_shape.fitting.observations import Observations, read_observations
from pymc_shape.fitting.pilot import follow_pilot
from pymc_shape.fitting.priors import (
    AsInput,
    Scales,
    add_priors,
    amplitude_narrowing,
    amplitude_scale,
    as_constant,
    curve_defaults,
    pooling_of,
)
from pymc_shape.model.constrained_gp import ConstrainedGP
from pymc_shape.model.curve import Curve
from pymc_shape.model.families import FAMILIES
from pymc_shape.model.placement import Following, is_auto
from pymc_shape.model.record import Response, record_of
from pymc_shape.model.registration import add_response
from pymc_shape.numerics.prior.shapes import Shape, parse_shape

NAME = "f"


class Built(NamedTuple):
    model: Any
    curve: Curve
    family: str
    seen: Observations
    grouping: Grouping | None
    dims: str  # Of the rows.
    positions: Floats  # Of the rows, on the curve's axis.
    has_noise_curve: bool


def keywords_of(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.default is not p.empty or p.kind is p.KEYWORD_ONLY]


def read_shape(constraint: Any, options: dict[str, Any]) -> Shape:
    """`options` are keywords of ConstrainedGP, of which only some concern the shape."""
    of_shape = {key: options[key] for key in keywords_of(parse_shape) if key in options}
    return parse_shape(constraint, **{"plateaus": None} | of_shape)


def _scales(family: str, seen: Observations, shape: Shape) -> Scales:
    centre, spread = families.centre_and_spread(family, seen)
    narrowing = 1.0  # Groups differ by more than a line could explain.
    if seen.by is None:
        narrowing = amplitude_narrowing(shape, seen.positions, families.on_link_scale(family, seen))
    amplitude = amplitude_scale(shape, centre, narrowing * spread)
    return Scales(centre, spread, amplitude, families.has_extreme_counts(family, seen))


def build(
    x: Any,
    y: Any,
    constraint: Any,
    data: Any,
    family: Any,
    by: Any,
    pool: Any,
    heteroscedastic: Any,
    extras: dict[str, Any],
    options: dict[str, Any],
    as_input: AsInput = as_constant,
) -> Built:
    """`extras` are the columns beside x and y, and `options` the keywords for the curve."""
    family = families.parse_family(family, extras)
    seen, link = read_observations(x, y, by, data, extras), FAMILIES[family].link
    families.check_support(family, seen)
    dims = options.get("dims") or "row"
    if not isinstance(dims, str) or dims in ("chain", "draw", "y", NAME, NOISE):
        raise ValueError(f"`dims` is {dims!r}. Pass one new name for the rows, such as 'car'.")
    unset = [key for key in ("n_knots", "plateaus") if options.get(key) is None]
    options = {key: value for key, value in options.items() if key not in unset} | {"dims": dims}
    shape = read_shape(constraint, options)
    require_data_within(shape.bounds, family, seen)
    options, scales = curve_defaults(seen, shape, options) | options, _scales(family, seen, shape)
    grouping = read_grouping(seen, pool, options)
    varies = read_heteroscedastic(heteroscedastic, family, seen, scales.spread, grouping)
    # Where the noise changes, a pilot takes the loudest of it for the curve.
    if grouping is None and not varies and is_auto(options.get("knots", "auto")):
        options["knots"] = Following(partial(follow_pilot, family, seen))
    # model=None, or inside a user's `with` block this would become part of their model.
    with pm.Model(coords={dims: seen.rows}, model=None) as model:
        if grouping is not None:
            model.add_coord(grouping.groups.dimension, grouping.groups.labels.to_numpy())
            options |= {"by": seen.by, "group_dim": grouping.groups.dimension}
        priors = add_priors(options, shape, scales, grouping, as_input)
        if grouping is not None and grouping.pool:
            values = families.on_link_scale(family, seen)
            rows = weigh_rows(seen.positions, values, grouping.codes, scales.spread, varies)
            priors["group_amplitude"] = pooling_of(priors, shape, scales, grouping, rows, as_input)
        f = ConstrainedGP(NAME, seen.x, constraint, **priors)
        noise = add_noise_curve(seen, options.get("store"), dims) if varies else None
        response = Response(link, seen.label, family, seen.column, NOISE if varies else None)
        add_response(model, NAME, response)
        families.add_likelihood(family, f, noise, seen, scales.spread, dims, as_input)
    curve = record_of(model, NAME).curve
    positions = curve.axis.positions(seen.x, "x")
    return Built(model, curve, family, seen, grouping, dims, positions, varies)
