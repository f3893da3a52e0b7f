"""A surface in `fit`'s predictor, with priors scaled to the data."""

from dataclasses import dataclass
from typing import Any

import pymc as pm

from pymc_shape.fitting import families
from pymc_shape.fitting.observations import Observations
from pymc_shape.fitting.priors import AsInput, registered
from pymc_shape.model.constrained_surface import ConstrainedSurface
from pymc_shape.model.inputs.columns import Column
from pymc_shape.model.surface import INPUTS

# The amplitude's prior scale. With a wider one, an input that has no effect lets the coefficients
# fall far out of the data's sight, and chains take ten times as long.
_SPREADS = 1.5


@dataclass(frozen=True, eq=False)
class SurfaceTerm:
    name: str
    columns: tuple[Column, ...]
    constraint: Any
    options: dict[str, Any]
    seen: Observations  # What its priors are scaled to.


def add_surface(term: SurfaceTerm, as_input: AsInput) -> Any:
    """Add its priors and itself to the current model, and return it at the rows."""
    prefix, options = f"{term.name}_", dict(term.options)
    for key in (key for key in ("amplitude", "nu", "ls") if key in options):
        if isinstance(given := options[key], tuple | list) and len(given) == 2:
            pairs = zip(given, INPUTS, strict=True)
            options[key] = [registered(one, f"{key}_{side}", None, prefix) for one, side in pairs]
        else:
            options[key] = registered(given, key, None, prefix)
    if "amplitude" not in options:
        scale = as_input(_SPREADS * families.centre_and_spread(term.seen)[1])
        options["amplitude"] = pm.HalfNormal(f"{prefix}amplitude", scale)
    if "ls" not in options:
        options["ls"] = [pm.LogNormal(f"{prefix}ls_{side}", 0.3, 1.0) for side in INPUTS]
    x, z = term.columns
    return ConstrainedSurface(term.name, x, z, term.constraint, **options)
