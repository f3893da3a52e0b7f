"""What a linear predictor adds to one of its curves: the other terms, at their means."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from pymc_shape.arrays import Ints
from pymc_shape.model.graphs import shape_of


def _cells(term: Any) -> tuple[Ints, bool]:
    """Codes that are equal for rows that a term treats alike, and whether they are its levels."""
    if hasattr(term, "group_index"):
        parts = [np.ravel(term.group_index), term.predictor]
        is_factor = term.kind == "intercept"
    else:
        parts = [term.data]
        is_factor = all(part.kind == "categoric" for part in term.term.components)
    return np.unique(np.column_stack(parts), axis=0, return_inverse=True)[1].ravel(), is_factor


def _determines(first: Ints, second: Ints) -> bool:
    return len(set(zip(first, second, strict=True))) == len(set(first))


def _terms(component: Any) -> list[tuple[Any, Ints, bool]]:
    terms = [*component.common_terms.values(), *component.group_specific_terms.values()]
    return [(term, *_cells(term)) for term in terms]


def gives_levels(component: Any, codes: Ints) -> bool:
    """Whether some term lets each of the groups with these `codes` have its own level."""
    found = (is_factor and _determines(cells, codes) for _, cells, is_factor in _terms(component))
    return not np.ptp(codes) or any(found)


def _without(predictor: Any, parts: list[Any]) -> Any:
    model = pm.modelcontext(None)
    zeros = {part: pt.zeros(shape_of(part, model), part.dtype) for part in parts}
    return graph_replace(predictor, zeros) if zeros else predictor


def mean_of_the_rest(predictor: Any, f: Any, component: Any, codes: Ints | None, count: int) -> Any:
    """A scalar; or, for a curve with `count` groups, a vector, in which each has its own level."""
    rest = _without(predictor, [f])
    if codes is None:
        return rest.mean()
    own = [
        pm.modelcontext(None)[term.alias or term.name]
        for term, cells, is_factor in _terms(component)
        if _determines(codes, cells) or (is_factor and _determines(cells, codes))
    ]
    levels, sizes = rest - _without(rest, own), np.bincount(codes, minlength=count)
    return rest.mean() + pt.zeros(count)[codes].inc((levels - levels.mean()) / sizes[codes])
