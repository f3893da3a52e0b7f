"""A surface in `fit`'s predictor, with priors scaled to the data."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pymc as pm

from pymc_shape.fitting import families
from pymc_shape.fitting.additive_pilot import fit_additive
from pymc_shape.fitting.observations import Observations
from pymc_shape.fitting.pilot import follow_with_knots
from pymc_shape.fitting.priors import AsInput, registered
from pymc_shape.model.constrained_surface import ConstrainedSurface, per_input
from pymc_shape.model.families import FAMILIES
from pymc_shape.model.inputs.axis import Axis
from pymc_shape.model.inputs.columns import Column
from pymc_shape.model.placement import Following, is_auto
from pymc_shape.model.sums import CURVE
from pymc_shape.model.surface import INPUTS

# The amplitude's prior scale. With a wider one, an input that has no effect lets the coefficients
# fall far out of the data's sight, and chains take ten times as long.
_SPREADS = 3.0


@dataclass(frozen=True, eq=False)
class SurfaceTerm:
    name: str
    columns: tuple[Column, ...]
    constraint: Any
    options: dict[str, Any]
    seen: Observations  # What its priors are scaled to.


def _following_main_effects(term: SurfaceTerm) -> list[Any]:
    """`knots` for each input. Its pilot sees y less the other input's main effect."""
    seen, positions = term.seen, [Axis.of(x).positions(x) for x in term.columns]
    rough = fit_additive([CURVE, CURVE], positions, seen.y, seen.relative_precisions)
    alone = (replace(seen, y=rough.level + part + rough.residuals) for part in rough.parts)
    return [
        Following(partial(follow_with_knots, own)) if is_auto(knots) else knots
        for own, knots in zip(
            alone, per_input(term.options.get("knots", "auto"), "knots"), strict=True
        )
    ]


def add_surface(term: SurfaceTerm, noise_varies: bool, as_input: AsInput) -> Any:
    """Add its priors and itself to the current model, and return it at the rows."""
    prefix, options = f"{term.name}_", dict(term.options)
    if FAMILIES[term.seen.family].link == "identity" and not noise_varies:
        options["knots"] = _following_main_effects(term)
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
        options["ls"] = [pm.LogNormal(f"{prefix}ls_{side}", 0.5, 1.0) for side in INPUTS]
    x, z = term.columns
    return ConstrainedSurface(term.name, x, z, term.constraint, **options)
