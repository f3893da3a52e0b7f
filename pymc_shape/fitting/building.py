"""From `fit`'s arguments to its model, whose predictor is a sum of terms."""

import operator
from functools import reduce
from typing import Any, NamedTuple

import pymc as pm

from pymc_shape.fitting import families
from pymc_shape.fitting.heteroscedasticity import NOISE, add_noise_curve, read_heteroscedastic
from pymc_shape.fitting.observations import Observations, read_observations
from pymc_shape.fitting.priors import AsInput, as_constant
from pymc_shape.fitting.terms import Request, Term, add_term, read_term
from pymc_shape.model.families import FAMILIES
from pymc_shape.model.record import Response
from pymc_shape.model.registration import add_response

NAME = "f"


class Built(NamedTuple):
    model: Any
    seen: Observations
    terms: list[Term]
    dims: str  # Of the rows.
    noise_along: Term | None  # The term along whose x log σ follows a curve.

    def is_whole(self, idata: Any) -> bool:
        """Whether a trace has all the free variables, which `var_names` may leave out."""
        return all(rv.name in idata["posterior"] for rv in self.model.free_RVs)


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
    extras = {key: value for key, value in extras.items() if value is not None}
    family, labels = families.parse_family(family, extras), {} if by is None else {"by": by}
    requests = [Request(NAME, "x", constraint, None if by is None else "by", pool, options)]
    seen, columns = read_observations(family, y, extras, {"x": x}, labels, data)
    families.check_support(seen)
    dims = options.get("dims") or "row"
    if not isinstance(dims, str) or dims in ("chain", "draw", "y", NAME, NOISE):
        raise ValueError(f"`dims` is {dims!r}. Pass one new name for the rows, such as 'car'.")
    terms = [read_term(request, columns, seen, dims) for request in requests]
    varies = read_heteroscedastic(heteroscedastic, seen, terms[0])
    link, noise_name = FAMILIES[family].link, NOISE if varies else None
    # model=None, or inside a user's `with` block this would become part of their model.
    with pm.Model(coords={dims: seen.rows}, model=None) as model:
        f = reduce(operator.add, [add_term(term, seen, varies, as_input) for term in terms])
        noise = add_noise_curve(terms[0]) if varies else None
        for term in terms:
            response = Response(link, seen.label, family, seen.column, noise_name)
            add_response(model, term.name, response)
        grouped = any(term.grouping is not None for term in terms)
        families.add_likelihood(f, noise, seen, terms[0].scales.spread, grouped, dims, as_input)
    return Built(model, seen, terms, dims, terms[0] if varies else None)
