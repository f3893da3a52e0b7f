"""From `fit`'s arguments to its model."""

from typing import Any, NamedTuple

import pymc as pm

from pymc_shape.fitting import families
from pymc_shape.fitting.heteroscedasticity import add_noise_curve, read_heteroscedastic
from pymc_shape.fitting.observations import Observations, read_columns, read_observations
from pymc_shape.fitting.predictors import OneCurve, SumOfTerms
from pymc_shape.fitting.priors import AsInput, as_constant
from pymc_shape.fitting.requests import (
    NAME,
    NOISE,
    Request,
    has_several_terms,
    read_requests,
    settle_kind,
)
from pymc_shape.fitting.terms import CURVE_KEYWORDS
from pymc_shape.model.families import FAMILIES
from pymc_shape.model.record import Response
from pymc_shape.model.sums import CURVE


class Built(NamedTuple):
    model: Any
    seen: Observations
    predictor: OneCurve | SumOfTerms
    dims: str  # Of the rows.
    has_noise_curve: bool

    def is_whole(self, idata: Any) -> bool:
        """Whether a trace has all that the curves need, which `var_names` may leave out."""
        needed = [v.name for v in self.model.unobserved_RVs if v.name not in (NAME, NOISE)]
        return all(name in idata["posterior"] for name in needed)


def _refuse_by(by: Any) -> None:
    if by is not None:
        raise ValueError(
            "`by` is given, but there are several terms. Put it with the curve that it is for, as "
            "in constraint={'dose': {'constraint': 'increasing', 'by': 'site'}}."
        )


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
    """`extras` are the columns beside x and y, and `options` the keywords for the curves."""
    extras = {key: value for key, value in extras.items() if value is not None}
    family, dims = families.parse_family(family, extras), options.get("dims") or "row"
    if not isinstance(dims, str) or dims in ("chain", "draw", "y", NAME, NOISE):
        raise ValueError(f"`dims` is {dims!r}. Pass one new name for the rows, such as 'car'.")
    if several := has_several_terms(x, constraint, data):
        _refuse_by(by)
        requests, given = read_requests(x, constraint, data, pool, options, CURVE_KEYWORDS)
    else:
        requests = [
            Request(NAME, "x", CURVE, constraint, None if by is None else "by", pool, options)
        ]
        given = {"x": (x, data)}
    rest = {"y": y} | extras | ({} if by is None else {"by": by})
    columns = read_columns(given | {key: (value, data) for key, value in rest.items()})
    if several and isinstance(y, str) and any(columns[key].label == y for key in given):
        raise ValueError(f"`x` has the column {y!r}, which is the response. Leave it out of `x`.")
    requests = [settle_kind(asked, columns[asked.x]) for asked in requests]
    xs = [x for asked in requests if not asked.is_factor for x in asked.inputs]
    seen, columns = read_observations(family, columns, xs)
    families.check_support(seen)
    predictor: OneCurve | SumOfTerms = (
        SumOfTerms(requests, columns, seen, dims, options)
        if several
        else OneCurve(requests[0], columns, seen, dims)
    )
    along = predictor.noise_x, predictor.noise_codes
    varies = read_heteroscedastic(heteroscedastic, seen, *along)
    noise_name = NOISE if varies else None
    response = Response(FAMILIES[family].link, seen.label, family, seen.column, noise_name)
    # model=None, or inside a user's `with` block this would become part of their model.
    with pm.Model(coords={dims: seen.rows}, model=None) as model:
        f = predictor.add_to_model(response, as_input)
        noise = add_noise_curve(*along, options.get("store"), dims) if varies else None
        grouped = any(term.grouping is not None for term in predictor.terms)
        families.add_likelihood(f, noise, seen, grouped, dims, as_input)
    return Built(model, seen, predictor, dims, varies)
