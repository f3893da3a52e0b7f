"""The record of a curve that travels with a trace. docs/saved-traces.md describes the format."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pymc as pm

from pymc_shape.arrays import Floats
from pymc_shape.model.curve import Curve
from pymc_shape.model.families import COLUMNS, FAMILIES
from pymc_shape.model.inputs.axis import KINDS, Axis
from pymc_shape.model.inputs.columns import Column
from pymc_shape.model.links import LINKS, OTHER
from pymc_shape.model.surface import Surface
from pymc_shape.numerics.prior.shapes import Shape, parse_shape

FORMAT_VERSION = 2
VARIABLE_SUFFIX = "_curve_record"
DIMENSION_SUFFIX = "_curve_json"
COEFFICIENT_SUFFIX = "_coefficient"  # Of the last dimension of a curve with groups.
# A new feature adds a field that it writes only when in use, and needs no new version: records
# without it keep their meaning, and a reader that does not know it refuses rather than misreads.
_FIELDS = {
    *("format_version", "shape", "axis", "domain", "knots", "coefficients", "level", "turn"),
    *("link", "response_label", "moments", "group_dim", "shared"),
    *("extrapolate", "spans", "family", "column", "noise", "quantity", "intercept"),
    *("heights", "whole", "line", "flat", "second"),
}


@dataclass(frozen=True)
class Response:
    """How a curve relates to the observations."""

    link: str = "identity"
    label: str | None = None
    family: str | None = None
    column: str | None = None  # Which of the family's `columns` it was given.
    noise: str | None = None  # The curve that log σ follows.
    quantity: str | None = None  # What undoing the link gives, if no family says.
    intercept: str | None = None  # The variable that the model adds to the curve, inside the link.
    whole: str | None = None  # The sum that the curve is a term of.


_OF_RESPONSE = "family", "column", "noise", "quantity", "intercept", "whole"


def _unknown_fields(fields: dict[str, Any]) -> list[str]:
    known_to = {"shape": set(Shape.__annotations__), "axis": set(Axis.__annotations__)}
    parts = [(fields, _FIELDS), *((fields[key], known) for key, known in known_to.items())]
    return [key for part, known in parts for key in part if key not in known]


def _curve_fields(curve: Curve) -> dict[str, Any]:
    shape = asdict(curve.shape)
    shape["bounds"] = [end if math.isfinite(end) else None for end in shape["bounds"]]
    return {
        "shape": {key: value for key, value in shape.items() if key != "pin" or value},
        "axis": asdict(curve.axis),
        "domain": [curve.low, curve.high],
        "knots": curve.uneven_knots,
    }


def _read_curve(fields: dict[str, Any], extrapolate: Any) -> Curve:
    pin, shape = fields["shape"].pop("pin", None), parse_shape(**fields["shape"])
    if pin is not None:
        shape = shape.pinned((0, 1).index(pin[0]), float(pin[1]))
    axis = Axis(**fields["axis"] | {"levels": tuple(fields["axis"]["levels"])})
    low, high = map(float, fields["domain"])
    if not low < high or axis.kind not in KINDS:
        raise ValueError(f"domain {low} to {high}, axis {axis.kind!r}")
    knots = None if fields["knots"] is None else tuple(map(float, fields["knots"]))
    if knots is not None and not (
        len(knots) == shape.n_knots
        and (knots[0], knots[-1]) == (low, high)
        and (np.diff(knots) > 0).all()
    ):
        raise ValueError(f"knots that are not {shape.n_knots} steps from {low} up to {high}")
    heights = tuple(map(float, fields["heights"])) if "heights" in fields else None
    if heights is not None and not (len(heights) == shape.n_knots and min(heights) > 0):
        raise ValueError(f"heights that are not {shape.n_knots} positive numbers")
    return Curve(shape, axis, low, high, knots, heights=heights).extrapolating(extrapolate)


@dataclass(frozen=True, eq=False)
class Record:
    """All that turns draws into curves. A string is the name of a variable in the trace."""

    curve: Curve
    coefficients: str
    level: float | str
    turn: float | str | None
    moments: Floats
    response: Response | None
    group_dim: str | None = None
    shared: str | None = None  # The shared coefficients of pooled groups.
    spans: tuple[str, str] | None = None  # The least and greatest t of each group's own rows.
    is_line: bool = False  # Whether `coefficients` names one slope, per unit of x.
    flat: float | None = None  # The prior probability that the curve is flat.
    second: Curve | None = None  # A surface's second margin. `curve` is then its first.

    @property
    def margins(self) -> tuple[Curve, ...]:
        return (self.curve,) if self.second is None else (self.curve, self.second)

    @property
    def surface(self) -> Surface:
        assert self.second is not None
        return Surface((self.curve, self.second))

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.curve.shape.size if self.second is None else self.surface.lattice.size

    def positions(self, columns: Sequence[Column]) -> Floats:
        """Of a column for each input. A surface's lie side by side."""
        pairs = zip(self.margins, columns, strict=True)
        found = [margin.axis.finite_positions(x, x.argument) for margin, x in pairs]
        return found[0] if self.second is None else np.column_stack(found)

    def to_json(self) -> str:
        fields = {
            "format_version": FORMAT_VERSION,
            **_curve_fields(self.curve),
            "coefficients": self.coefficients,
            "level": self.level,
            "turn": self.turn,
            "link": self.response and self.response.link,
            "response_label": self.response and self.response.label,
            "moments": self.moments.tolist(),
        }
        optional = {
            "group_dim": self.group_dim,
            "shared": self.shared,
            "extrapolate": self.curve.extrapolate != "linear" and self.curve.extrapolate,
            "spans": self.spans,
            "heights": self.curve.heights,
            "line": self.is_line,
            "flat": self.flat,
            "second": self.second and _curve_fields(self.second),
        }
        optional |= {key: getattr(self.response, key, None) for key in _OF_RESPONSE}
        fields |= {key: value for key, value in optional.items() if value}
        return json.dumps(fields, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str | bytes, name: str) -> "Record":
        try:
            fields = json.loads(text)
            version = fields["format_version"]
            if version == 1:
                fields["knots"] = None
            if version not in (1, FORMAT_VERSION):
                novelty = f"format version {version!r}, but this pymc-shape reads only 1 and 2"
            elif unknown := _unknown_fields(fields):
                novelty = f"the fields {unknown}, which this pymc-shape does not know"
            else:
                return cls._from_fields(fields)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"The trace's record of the curve {name!r} is damaged ({error!r}). "
                "Load an intact copy of the file, or sample the model again."
            ) from error
        raise ValueError(
            f"The trace's record of the curve {name!r} has {novelty}. Upgrade pymc-shape."
        )

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> "Record":
        curve, link = _read_curve(fields, fields.get("extrapolate", "linear")), fields["link"]
        second = _read_curve(fields["second"], "flat") if "second" in fields else None
        shape = curve.shape
        size = (shape.n_knots + 1, 4) if second is None else (shape.n_knots, second.shape.n_knots)
        if link not in (None, OTHER, *LINKS) or not 0 < fields.get("flat", 0.5) < 1:
            raise ValueError(f"link {link!r}, flat {fields.get('flat')!r}")
        coefficients, level, turn = (fields[key] for key in ("coefficients", "level", "turn"))
        if not (
            isinstance(coefficients, str)
            and isinstance(level, str | int | float)
            and (isinstance(turn, str | int | float) if shape.has_turn else turn is None)
        ):
            raise ValueError(f"coefficients {coefficients!r}, level {level!r}, turn {turn!r}")
        names = {key: fields.get(key) for key in ("group_dim", "shared", *_OF_RESPONSE)}
        start, end = fields.get("spans", (None, None))
        if not all(isinstance(name, str | None) for name in (*names.values(), start, end)):
            raise ValueError(f"the names {names}, spans {start!r} and {end!r}")
        family, column = names["family"], names["column"]
        if family not in (None, *FAMILIES) or column not in (None, *COLUMNS):
            raise ValueError(f"family {family!r}, column {column!r}")
        return cls(
            curve,
            coefficients,
            level,
            turn,
            np.array(fields["moments"], dtype=np.float64).reshape(size),
            link and Response(link, fields["response_label"], *map(names.get, _OF_RESPONSE)),
            names["group_dim"],
            names["shared"],
            start and (start, end),
            bool(fields.get("line")),
            fields.get("flat"),
            second,
        )


def add_record(model: Any, name: str, record: Record) -> None:
    """Store the record as the coordinate of an unused `pm.Data`, which cannot hold text itself."""
    dimension = model.name_for(name) + DIMENSION_SUFFIX
    model.add_coord(dimension, [record.to_json()])
    pm.Data(name + VARIABLE_SUFFIX, np.zeros(1), dims=dimension)


def record_of(model: Any, name: str) -> Record:
    return Record.from_json(model.coords[model.name_for(name) + DIMENSION_SUFFIX][0], name)
