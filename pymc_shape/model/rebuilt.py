"""Refuses a trace whose coefficients would mean another curve in the model at hand."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import ancestors
from pytensor.tensor.sharedvar import TensorSharedVariable

from pymc_shape.model import graphs
from pymc_shape.model.curve import Curve
from pymc_shape.model.engines import trace_being_read
from pymc_shape.model.inputs.labels import plain_labels
from pymc_shape.model.pooling import SIZES
from pymc_shape.model.record import DIMENSION_SUFFIX, Record

_DRAWS = 5  # That are compared. In just one, the curve may be flat.
_NEW_X = (
    "This happens when a model is built again on new x, or with other arguments. Build it as it "
    "was, on the original x as pm.Data, then call pm.set_data; or use pymc_shape.predict."
)


def _other_meaning(ours: Record, theirs: Record) -> str | None:
    """What differs, other than x."""
    if len(ours.margins) != len(theirs.margins):
        return f"has {len(ours.margins)} inputs, but the trace's has {len(theirs.margins)}"
    pairs: list[Any] = [
        (here.shape, there.shape, ("constraint", "bounds", "plateaus", "pin"))
        for here, there in zip(ours.margins, theirs.margins, strict=True)
    ]
    if all(record.response and record.response.family for record in (ours, theirs)):
        pairs.append((ours.response, theirs.response, ("family", "column", "noise")))
    for here, there, keys in pairs:
        for key in (key for key in keys if getattr(here, key) != getattr(there, key)):
            return (
                f"has the {key} {getattr(here, key)!r}, but the trace's has {getattr(there, key)!r}"
            )
    return None


def _keywords_of_the_fit(ours: Record, theirs: Record) -> str:
    """Advice for settings whose defaults may have been others when the trace was made."""

    def settings(record: Record) -> list[str]:
        found = [f"plateaus={record.curve.shape.plateaus}"]
        found += ['knots="even"'] * (not record.curve.uneven_knots and not record.curve.heights)
        if record.response and record.response.family:
            found += [f"heteroscedastic={record.response.noise is not None}"]
        return found

    needed = [keyword for keyword in settings(theirs) if keyword not in settings(ours)]
    if ours.curve.heights and theirs.curve.uneven_knots and not theirs.curve.heights:
        needed.append(f"knots={list(theirs.curve.uneven_knots)}")
    return f" The trace was made with {' and '.join(needed)}: pass that too." * bool(needed)


def _require_same_labels(name: str, kind: str, ours: Sequence[Any], theirs: Sequence[Any]) -> None:
    """Coefficients go by place, so each label must be where the trace has it."""
    places = {str(label): place for place, label in enumerate(theirs)}
    for place, label in enumerate(map(str, ours)):
        if (old := places.get(label)) != place:
            has = f"no such {kind}" if old is None else f"it in place {old}"
            raise ValueError(
                f"This model's curve {name!r} has the {kind} {label!r} in place {place}, but the "
                f"trace's has {has}, so the draws would give a wrong curve. Give the labels of the "
                "fit in their order, as with pd.Categorical, which can also hold one without rows."
            )


def _same_knots(here: Curve, there: Curve) -> bool:
    return (
        here.axis.origin == there.axis.origin
        and here.knots.size == there.knots.size
        and np.allclose(there.to_unit(here.knots), here.to_unit(here.knots), rtol=0, atol=1e-7)
        and np.allclose(here.heights or 1.0, there.heights or 1.0, rtol=1e-7, atol=0)
    )


def _difference(ours: Record, theirs: Record) -> str | None:
    if not all(map(_same_knots, ours.margins, theirs.margins)):
        return "has other knots"
    if not np.allclose(ours.moments, theirs.moments, rtol=1e-6, atol=1e-12):
        return "measures its level over other values of x"
    return None


def _is_read_back(variable: Any, idata: Any) -> bool:
    """PyMC takes a deterministic variable from the trace, unless data behind it have changed."""
    saved = idata["constant_data"]
    data = (v for v in ancestors([variable]) if isinstance(v, TensorSharedVariable))
    return variable.name in idata["posterior"] and all(
        v.name in saved and np.array_equal(v.get_value(), saved[v.name]) for v in data
    )


def _require_same_rows(model: Any, idata: Any) -> None:
    """What the trace stores of a curve must be what the model makes of the same draws."""
    posterior = idata["posterior"]
    for variable in filter(graphs.depends_on_a_curve, model.deterministics):
        inputs = [v for v in ancestors([variable], model.basic_RVs) if v in model.basic_RVs]
        if not _is_read_back(variable, idata) or any(v.name not in posterior for v in inputs):
            continue
        function = pytensor.function(inputs, variable, mode=Mode(linker="py", optimizer=None))
        stored = posterior[variable.name]
        sizes = {
            dim: stored.sizes[dim] for dim in ("chain", "draw", "sample") if dim in stored.dims
        }
        for share in np.linspace(0, 1, _DRAWS):
            at = {dim: round(share * (size - 1)) for dim, size in sizes.items()}
            found = function(*(posterior[v.name].isel(at).values.astype(v.dtype) for v in inputs))
            old = stored.isel(at).values
            slack = 1e-4 * np.nanstd(old) + 1e-5 * (old.dtype == np.float32) * abs(old)
            if found.shape != old.shape or (abs(found - old) > slack + 1e-12 * abs(old)).any():
                raise ValueError(
                    f"The trace stores {variable.name!r} at other rows than this model has, or in "
                    "another order, and PyMC would predict from those. Build the model on the "
                    "original rows as pm.Data, then call pm.set_data; or use pymc_shape.predict; "
                    f"or delete {variable.name!r} from the trace's posterior."
                )


def _require_same_curves(model: Any, idata: Any, reads_back: bool) -> None:
    if idata is None or "constant_data" not in idata:
        return
    saved = idata["constant_data"].coords
    for dimension, texts in model.coords.items():
        if not str(dimension).endswith(DIMENSION_SUFFIX) or dimension not in saved:
            continue
        name, text = dimension.removesuffix(DIMENSION_SUFFIX), saved[dimension].item()
        ours, theirs = Record.from_json(texts[0], name), Record.from_json(text, name)
        if ours.coefficients not in idata["posterior"]:
            continue
        for margins in zip(ours.margins, theirs.margins, strict=False):
            _require_same_labels(name, "category", *(margin.axis.levels for margin in margins))
        if ours.group_dim and theirs.group_dim in idata["posterior"].coords:
            labels = model.coords[ours.group_dim] or (), idata["posterior"].coords[theirs.group_dim]
            here, there = (plain_labels(pd.Index(each).to_flat_index(), "by") for each in labels)
            _require_same_labels(name, "group", here, there)
        if ours.shared and name + SIZES not in idata["posterior"]:
            raise ValueError(
                f"This model's curve {name!r} is pooled, but the trace has no {name + SIZES!r}. It "
                "was made without pooling or with the additive pooled prior, or has lost that "
                "variable. Sample the model again; pymc_shape.predict reads the trace as it is."
            )
        if how := _other_meaning(ours, theirs):
            raise ValueError(
                f"This model's curve {name!r} {how}. Build the model with the arguments of the fit."
                + _keywords_of_the_fit(ours, theirs)
            )
        if how := _difference(ours, theirs):
            raise ValueError(
                f"This model's curve {name!r} {how} than the one in the trace, so the draws would "
                f"give a wrong curve.{_keywords_of_the_fit(ours, theirs)} {_NEW_X}"
            )
    if reads_back:
        _require_same_rows(model, idata)


class _Watched(tuple[str, ...]):
    """Coordinates. PyMC makes an array of them whenever it applies a trace to a model."""

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        if found := trace_being_read():
            _require_same_curves(pm.modelcontext(found[0]), *found[1:])
        return np.array(tuple(self), dtype=dtype)


def refuse_other_records(model: Any, name: str) -> None:
    """From now on, check each trace that the model is given against the record of this curve."""
    dimension = model.name_for(name) + DIMENSION_SUFFIX
    model.coords[dimension] = _Watched(model.coords[dimension])
