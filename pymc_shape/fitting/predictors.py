"""What `fit`'s likelihood is given as the mean: one curve, or a level plus several terms."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_shape.arrays import Floats
from pymc_shape.fitting import families
from pymc_shape.fitting.additive_pilot import fit_additive
from pymc_shape.fitting.covariates import add_factor, add_line, read_factor
from pymc_shape.fitting.observations import Observations
from pymc_shape.fitting.priors import AsInput, add_intercept
from pymc_shape.fitting.requests import NAME, Request
from pymc_shape.fitting.surfaces import SurfaceTerm, add_surface
from pymc_shape.fitting.terms import add_term, read_term
from pymc_shape.model.checks import check_store
from pymc_shape.model.families import FAMILIES
from pymc_shape.model.inputs.axis import Axis
from pymc_shape.model.inputs.columns import Column, read_column
from pymc_shape.model.inputs.naming import naming
from pymc_shape.model.record import Response, record_of
from pymc_shape.model.registration import add_response
from pymc_shape.model.rows import is_stored
from pymc_shape.model.sums import CURVE, LEVEL, SURFACE, SumRecord, TermRecord, add_sum_record

RUG = 200  # Positions.


class OneCurve:
    """Any curve for the noise runs along `noise_x`, and is looked for within `noise_codes`."""

    table = None
    surfaces: tuple[SurfaceTerm, ...] = ()

    def __init__(
        self, asked: Request, columns: dict[str, Column], seen: Observations, dims: str
    ) -> None:
        term = read_term(asked._replace(options=asked.options | {"dims": dims}), columns, seen)
        self.terms, self.noise_x, self.noise_codes = [term], term.x, term.codes

    def add_to_model(self, response: Response, as_input: AsInput) -> Any:
        f = add_term(self.terms[0], response.noise is not None, "", as_input)
        add_response(pm.modelcontext(None), NAME, response)
        return f


class SumOfTerms:
    """It has the attributes of `OneCurve`. `terms` are its curves, and `table` all its columns."""

    def __init__(
        self,
        requests: list[Request],
        columns: dict[str, Column],
        seen: Observations,
        dims: str,
        options: dict[str, Any],
    ) -> None:
        if all(asked.kind not in (CURVE, SURFACE) for asked in requests):
            raise ValueError(
                "`constraint` gives no column a shape, so there is no curve to fit. Name one, as "
                f"in {{{columns[requests[0].x].label!r}: 'increasing'}}."
            )
        self.requests, self.columns, self.seen = requests, columns, seen
        self.dims, self.options = dims, options
        self.table = {str(column.label): column for column in columns.values()}
        bys = {asked.by for asked in requests}
        self.factors = {
            asked.x: read_factor(asked, columns[asked.x], dims, asked.x in bys)
            for asked in requests
            if asked.is_factor
        }
        self.kinds = [self.factors[r.x].kind if r.is_factor else str(r.kind) for r in requests]
        self.positions = list(map(self._positions, requests))
        values = families.on_link_scale(seen)
        self.pilot = fit_additive(self.kinds, self.positions, values, seen.relative_precisions)
        self.terms, self.surfaces = [], []
        for asked, part in zip(requests, self.pilot.parts, strict=True):
            if asked.kind == CURVE:
                with naming(asked.name):
                    own = asked._replace(options=asked.options | {"level": 0})
                    self.terms.append(read_term(own, columns, *self._seen_alone(part)))
            elif asked.kind == SURFACE:
                given = tuple(columns[x] for x in asked.inputs), asked.constraint, asked.options
                self.surfaces.append(SurfaceTerm(asked.name, *given, self._seen_alone(part)[0]))
        mean = read_column(self.pilot.mean, "x")
        self.noise_x = Column(mean.series.rename(f"rough mean of {seen.label or 'y'}"), "x")
        self.noise_codes = np.zeros(len(mean), int)

    def _positions(self, asked: Request) -> np.ndarray:
        if asked.is_factor:
            return self.factors[asked.x].codes
        found = [Axis.of(x).positions(x) for x in map(self.columns.__getitem__, asked.inputs)]
        return found[0] if asked.z is None else np.column_stack(found)

    def _seen_alone(self, part: Floats) -> tuple[Observations, bool]:
        """The data for one curve's priors, and whether they are free of the other terms."""
        if len(self.requests) == 1 or FAMILIES[self.seen.family].link != "identity":
            return self.seen, len(self.requests) == 1
        return replace(self.seen, y=self.pilot.level + part + self.pilot.residuals), True

    def add_to_model(self, response: Response, as_input: AsInput) -> Any:
        model, (centre, spread) = pm.modelcontext(None), families.centre_and_spread(self.seen)
        level = add_intercept(self.options.get("level"), centre, spread, as_input)
        precision = families.row_precision(self.seen, self.pilot.residuals, spread)
        factors = {x: add_factor(f, spread, precision, as_input) for x, f in self.factors.items()}
        parts, curves = [rows for _, rows in factors.values()], {t.name: t for t in self.terms}
        surfaces = {term.name: term for term in self.surfaces}
        for asked in (asked for asked in self.requests if not asked.is_factor):
            name, intercept = asked.name, LEVEL
            if name in curves:
                parts.append(add_term(curves[name], bool(response.noise), f"{name}_", as_input))
            elif name in surfaces:
                parts.append(add_surface(surfaces[name], bool(response.noise), as_input))
            else:
                parts.append(add_line(name, self.columns[asked.x], spread, as_input))
            if asked.by is not None:
                intercept, dims = f"{name}_curve_intercept", record_of(model, name).group_dim
                pm.Deterministic(intercept, level + factors[asked.by][0], dims=dims)
            add_response(model, name, replace(response, intercept=intercept, whole=NAME))
        terms = tuple(self._record(k, bool(response.noise)) for k in range(len(self.requests)))
        add_sum_record(model, SumRecord(NAME, terms, response, self.seen.size, self.pilot.level))
        f, store = pt.add(level, *parts), check_store(self.options.get("store"))
        return (
            pm.Deterministic(NAME, f, dims=self.dims) if is_stored(store, self.seen.y.size) else f
        )

    def _record(self, k: int, noise_varies: bool) -> TermRecord:
        asked, (*at, values) = self.requests[k], self.pilot.lines[k]
        inputs = [self.columns[x] for x in asked.inputs]
        first, *second = (str(x.label) for x in inputs)
        record = TermRecord(asked.name, first, self.kinds[k], second=next(iter(second), None))
        if asked.is_factor:
            record = replace(record, dimension=self.factors[asked.x].groups.dimension)
        else:
            own = record_of(pm.modelcontext(None), asked.name).positions(inputs)
            ranked = np.lexsort(np.atleast_2d(own.T))
            rug = np.unique(
                own[ranked[np.linspace(0, len(own) - 1, RUG).round().astype(int)]], axis=0
            )
            by = self.columns[asked.by].label if asked.by else None
            record = replace(record, by=by, rug=tuple(rug.tolist()))
            # A domain may move the origin of dates.
            at = list(map(np.add, at, np.atleast_1d(own[0] - self.positions[k][0])))
        pilot = tuple(part.tolist() for part in (*at, values))
        return replace(record, pilot=pilot) if noise_varies else record
