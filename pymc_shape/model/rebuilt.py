"""Refuses a trace whose coefficients would mean another curve in the model at hand."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm

from pymc_shape.model.engines import trace_being_read
from pymc_shape.model.record import DIMENSION_SUFFIX, Record

_NEW_X = (
    "That happens when a model is built again on new x, or with other arguments. Build it as it "
    "was, on the original x as pm.Data, then call pm.set_data; or use pymc_shape.predict."
)


def _other_meaning(ours: Record, theirs: Record) -> str | None:
    """What differs, other than x."""
    pairs: list[Any] = [
        (ours.curve.shape, theirs.curve.shape, ("constraint", "bounds", "plateaus", "pin"))
    ]
    if all(record.response and record.response.family for record in (ours, theirs)):
        pairs.append((ours.response, theirs.response, ("family", "column")))
    for here, there, keys in pairs:
        for key in (key for key in keys if getattr(here, key) != getattr(there, key)):
            return (
                f"has the {key} {getattr(here, key)!r}, but the trace's has {getattr(there, key)!r}"
            )
    return None


def _require_same_order(name: str, kind: str, ours: Sequence[Any], theirs: Sequence[Any]) -> None:
    """Coefficients go by place, so a label that both have must be in the same one."""
    places = {str(label): place for place, label in enumerate(theirs)}
    for place, label in enumerate(map(str, ours)):
        if (old := places.get(label, place)) != place:
            raise ValueError(
                f"This model's curve {name!r} has the {kind} {label!r} in place {place}, but the "
                f"trace's has it in place {old}, so the draws would give a wrong curve. Give the "
                "labels in the order of the fit, as with pd.Categorical."
            )


def _difference(ours: Record, theirs: Record) -> str | None:
    here, there = ours.curve, theirs.curve
    if (
        here.axis.origin != there.axis.origin
        or here.knots.size != there.knots.size
        or not np.allclose(there.to_unit(here.knots), here.to_unit(here.knots), rtol=0, atol=1e-7)
    ):
        return "has other knots"
    if not np.allclose(ours.moments, theirs.moments, rtol=1e-6, atol=1e-12):
        return "measures its level over other values of x"
    return None


def _require_same_curves(model: Any, idata: Any) -> None:
    if idata is None or "constant_data" not in idata or "posterior" not in idata:
        return
    saved = idata["constant_data"].coords
    for dimension, texts in model.coords.items():
        if not str(dimension).endswith(DIMENSION_SUFFIX) or dimension not in saved:
            continue
        name, text = dimension.removesuffix(DIMENSION_SUFFIX), saved[dimension].item()
        ours, theirs = Record.from_json(texts[0], name), Record.from_json(text, name)
        if ours.coefficients not in idata["posterior"]:
            continue
        _require_same_order(name, "category", ours.curve.axis.levels, theirs.curve.axis.levels)
        if ours.group_dim and theirs.group_dim in idata["posterior"].coords:
            labels = idata["posterior"].coords[theirs.group_dim].to_index()
            _require_same_order(name, "group", model.coords[ours.group_dim] or (), labels)
        if how := _other_meaning(ours, theirs):
            raise ValueError(
                f"This model's curve {name!r} {how}. Build the model with the arguments of the fit."
            )
        if how := _difference(ours, theirs):
            raise ValueError(
                f"This model's curve {name!r} {how} than the one in the trace, so the draws would "
                f"give a wrong curve. {_NEW_X}"
            )


class _Watched(tuple[str, ...]):
    """Coordinates. PyMC makes an array of them whenever it applies a trace to a model."""

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        if found := trace_being_read():
            _require_same_curves(pm.modelcontext(found[0]), found[1])
        return np.array(tuple(self), dtype=dtype)


def refuse_other_records(model: Any, name: str) -> None:
    """From now on, check each trace that the model is given against the record of this curve."""
    dimension = model.name_for(name) + DIMENSION_SUFFIX
    model.coords[dimension] = _Watched(model.coords[dimension])
