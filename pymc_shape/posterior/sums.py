"""The draws of a sum of terms, or of one factor in it, at the rows of a table."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_shape.arrays import Floats, Ints
from pymc_shape.model.inputs.columns import Column, read_column
from pymc_shape.model.inputs.containers import require_aligned
from pymc_shape.model.inputs.labels import codes_of, find_labels, plain_labels
from pymc_shape.model.inputs.tables import column_in, is_table
from pymc_shape.model.record import Response
from pymc_shape.model.sums import CURVE, FIXED, LEVEL, SURFACE, SumRecord, TermRecord
from pymc_shape.posterior.traces import Draws, Sample, read_draws, read_sum_record
from pymc_shape.posterior.values import values_at, values_in_groups


class TermAtRows(NamedTuple):
    positions: np.ndarray  # For a factor, codes. Those of new levels follow the known ones.
    values: Callable[[slice], Floats]  # By draw, for some of the rows. It has no intercept.


@dataclass(frozen=True, eq=False)
class Sum(Sample):
    """The level plus some `terms`."""

    record: SumRecord
    terms: tuple[TermRecord, ...]
    extrapolate: Any = None

    @property
    def response(self) -> Response:
        is_whole = self.name == self.record.name
        return replace(self.record.response, whole=None if is_whole else self.record.name)

    def labels_of(self, term: TermRecord) -> pd.Index:
        return plain_labels(self.find(f"{term.name}_effect")[term.dimension].values, "x")

    def read_table(self, table: Any, argument: str) -> dict[str, Column]:
        """The columns that its terms need."""
        names = dict.fromkeys(n for term in self.terms for n in (*term.columns, term.by) if n)
        if not is_table(table):
            raise ValueError(
                f"`{argument}` is {'None' if table is None else 'a ' + type(table).__name__}, but "
                f"{self.name!r} is a sum of terms. Pass a frame with the columns {list(names)}, or "
                "name one term."
            )
        sources = {f"{argument}[{name!r}]": column_in(table, name, argument) for name in names}
        require_aligned(**sources)
        columns = [read_column(source, key) for key, source in sources.items()]
        if len(lengths := {len(column) for column in columns if not column.is_scalar}) > 1:
            raise ValueError(
                f"`{argument}` has columns of lengths {sorted(lengths)}. Pass one length."
            )
        everywhere = np.zeros(max(lengths, default=1), int)
        columns = [column.take(everywhere) if column.is_scalar else column for column in columns]
        return dict(zip(names, columns, strict=True))

    def _curve(self, term: TermRecord, columns: dict[str, Column]) -> TermAtRows:
        draws = self.find_curve(term.name)
        draws = draws.extrapolating(self.extrapolate if term.kind == CURVE else None)
        draws = replace(draws, intercepts=0 * draws.intercepts)
        positions = draws.record.positions([columns[name] for name in term.columns])
        if term.by is None:
            return TermAtRows(positions, lambda rows: values_at(draws, positions[rows]))
        by, each = columns[term.by], list(draws.each_group())
        codes = codes_of(by, draws.group_labels, by.argument)
        return TermAtRows(
            positions, lambda rows: values_in_groups(each, self.count, positions[rows], codes[rows])
        )

    def _factor(self, term: TermRecord, x: Column, seed: int) -> TermAtRows:
        known, effects = self.labels_of(term), self.vector(f"{term.name}_effect", term.dimension)
        if term.kind == FIXED:
            codes: Ints = codes_of(x, known, x.argument, "levels that the fit saw")
            return TermAtRows(codes, lambda rows: effects[:, codes[rows]])
        codes = find_labels(x, known, x.argument)
        places, new = pd.factorize(plain_labels(x, x.argument)[codes < 0].astype(str))
        codes[codes < 0] = known.size + places
        mean, sd = (self.variable(f"{term.name}_{key}") for key in ("mean", "sd"))

        def effect(code: int) -> Floats:
            if code < known.size:
                return effects[:, code]
            # Seeded by its label, a new level has the same effect in every row.
            own = zlib.crc32(f"{term.name}/{new[code - known.size]}".encode())
            return mean + sd * np.random.default_rng([seed, own]).standard_normal(self.count)

        def values(rows: slice) -> Floats:
            present, which = np.unique(codes[rows], return_inverse=True)
            return np.column_stack(list(map(effect, present)))[:, which]

        return TermAtRows(codes, values)

    def terms_at(self, columns: dict[str, Column], seed: int = 0) -> list[TermAtRows]:
        """`seed` is for the effects of new levels."""
        return [
            self._factor(term, columns[term.column], seed)
            if term.is_factor
            else self._curve(term, columns)
            for term in self.terms
        ]

    def total(self, terms: list[TermAtRows], rows: slice) -> Floats:
        found = self.variable(LEVEL)[:, None] + terms[0].values(rows)
        for term in terms[1:]:
            found += term.values(rows)
        return found

    def pilot_at(self, terms: list[TermAtRows]) -> Floats:
        """The rough mean along which the noise changes."""
        pairs = zip(self.terms, terms, strict=True)
        return self.record.pilot_level + np.sum([t.pilot_at(at.positions) for t, at in pairs], 0)


def read_named(
    idata: Any, name: str, group: str, by: Any = None, shared: Any = False
) -> Draws | Sum:
    """A curve, a surface or a line; or else the whole sum, or a factor with the level."""
    record = read_sum_record(idata)
    term = record and record.term_named(name)
    is_whole = record is not None and isinstance(name, str) and name == record.name
    if record is None or not (is_whole or (term and term.is_factor)):
        return read_draws(idata, name, group, by, shared, surfaces=True)
    if by is not None or shared is not False:
        raise ValueError(
            f"`{'shared' if by is None else 'by'}` is given, but {name!r} is no curve with groups. "
            "Drop it, or name such a curve."
        )
    first = next(term.name for term in record.terms if term.kind in (CURVE, SURFACE))
    lead = read_draws(idata, first, group, surfaces=True)
    layout = next(lead.each_group()).layout.drop_vars(lead.record.group_dim or (), errors="ignore")
    return Sum(name, layout, lead.find, lead.find_curve, record, (term,) if term else record.terms)
