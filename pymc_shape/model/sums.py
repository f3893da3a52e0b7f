"""The record of a sum of terms, as `fit` makes from several columns. See docs/saved-traces.md."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pymc as pm

from pymc_shape.arrays import Floats
from pymc_shape.model.record import FORMAT_VERSION, Response

DIMENSION_SUFFIX = "_terms_json"
LEVEL = "level"  # The variable that the terms are added to.
KINDS = "curve", "surface", "linear", "factor", "pooled"
CURVE, SURFACE, LINEAR, FIXED, POOLED = KINDS


@dataclass(frozen=True)
class TermRecord:
    """All but a factor also have a record of their own. A factor's positions are its codes."""

    name: str
    column: str
    kind: str
    by: str | None = None  # The column of a curve's groups.
    dimension: str | None = None  # Of a factor's levels.
    rug: tuple[Any, ...] = ()  # Some positions of its rows.
    pilot: tuple[Any, ...] | None = None  # Positions for each input, and then the values there.
    second: str | None = None  # A surface's other column.

    @property
    def columns(self) -> list[str]:
        return [self.column] if self.second is None else [self.column, self.second]

    @property
    def is_factor(self) -> bool:
        return self.kind in (FIXED, POOLED)

    def pilot_at(self, positions: Floats) -> Floats:
        """Its part of the mean along which the noise changes. A new level's is 0."""
        if self.pilot is None:
            return np.zeros(len(positions))
        *knots, values = self.pilot
        if self.second is None:
            return np.interp(positions, knots[0], values, right=0.0 if self.is_factor else None)
        from scipy.interpolate import interpn

        lows, highs = ([own[end] for own in knots] for end in (0, -1))
        return interpn(knots, np.reshape(values, [*map(len, knots)]), positions.clip(lows, highs))


@dataclass(frozen=True)
class SumRecord:
    name: str
    terms: tuple[TermRecord, ...]
    response: Response
    size: (
        float | str | None
    )  # The trials or the exposure: one number, a column, or None if unnamed.
    pilot_level: float

    def term_named(self, name: Any) -> TermRecord | None:
        """A term goes by its column too, where a variable could not have that name."""
        if not isinstance(name, str) or name in (self.name, self.response.noise):
            return None
        named = [term for term in self.terms if term.name == name]
        return next(iter(named or [t for t in self.terms if ":".join(t.columns) == name]), None)

    def to_json(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION} | asdict(self), separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str | bytes) -> "SumRecord":
        try:
            fields = json.loads(text)
            version, terms = fields.pop("format_version"), fields.pop("terms")
            terms = tuple(TermRecord(**term) for term in terms)
            if version != FORMAT_VERSION or any(term.kind not in KINDS for term in terms):
                raise ValueError(f"format version {version!r}, kinds {[t.kind for t in terms]}")
            return cls(**fields | {"terms": terms, "response": Response(**fields["response"])})
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"The trace's record of its terms is damaged, or from a later version ({error!r}). "
                "Load an intact copy of the file, or upgrade pymc-shape."
            ) from error


def add_sum_record(model: Any, record: SumRecord) -> None:
    model.add_coord(dimension := record.name + DIMENSION_SUFFIX, [record.to_json()])
    pm.Data(f"{record.name}_terms_record", np.zeros(1), dims=dimension)
