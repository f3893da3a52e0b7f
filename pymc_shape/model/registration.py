"""Adds a curve's variables to the model, and makes its table from them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_shape.arrays import Floats, Ints
from pymc_shape.model import graphs, record
from pymc_shape.model.curve import Curve
from pymc_shape.model.distribution import coefficients_dist
from pymc_shape.model.groups import Groups, Points
from pymc_shape.model.ops import BuildTable, BuildTables, as_float64
from pymc_shape.model.pooling import Pooling, add_pooled
from pymc_shape.model.rebuilt import refuse_other_records
from pymc_shape.numerics.prior.shapes import GroupShape, Shape


def traced(value: Any, name: str, model: Any, groups: Groups | None) -> tuple[Any, Any]:
    """A parameter, and the number or name under which the record finds it in a trace.

    There a vector always lies along the groups' dimension.
    """
    dims = (
        (groups.dimension,)
        if groups is not None and hasattr(value, "ndim") and value.ndim
        else None
    )
    if dims and not isinstance(value, TensorVariable):
        data = pm.Data(name, value, dims=dims)
        return data, data.name
    if not isinstance(value, TensorVariable):
        return value, value
    misplaced = dims and tuple(model.root.named_vars_to_dims.get(value.name, ())) != dims
    if misplaced or model.root.named_vars.get(value.name) is not value:
        value = pm.Deterministic(name, value, dims=dims)
    return value, value.name


def _fixed_codes(points: Points, model: Any) -> Ints | None:
    """Each row's group as it is now, or None if that is random."""
    codes = pt.as_tensor(points.codes)
    return None if graphs.is_random(codes) else graphs.value_at_start(codes, model).astype(int)


def add_coefficients(name: str, shape: Shape, parameters: list[Any], groups: Groups | None) -> Any:
    """Of a lone curve, or of independent groups."""
    model, size = pm.modelcontext(None), None if groups is None else (groups.count,)
    shape = shape if groups is None else GroupShape(**vars(shape))
    prior = coefficients_dist(shape, *parameters, size=size, name=name)
    return model.register_rv(prior, f"{name}_coef", dims=groups and _add_dims(name, shape, groups))


def add_pooled_coefficients(
    name: str, curve: Curve, parameters: list[Any], pooling: Pooling, points: Points, turn: Any
) -> tuple[Any, ...]:
    """Returns the fields of `Pooled` from `own` on."""
    model, groups, shape = pm.modelcontext(None), points.groups, GroupShape(**vars(curve.shape))
    dims, codes = _add_dims(name, shape, groups), _fixed_codes(points, model)
    prior = coefficients_dist(shape, *parameters, name=name)
    shared = model.register_rv(prior, f"{name}_shared_coef", dims=dims[1:])
    turns = _unit_turn(curve, turn) + as_float64(np.zeros(groups.count))
    has_rows = groups.have_rows(codes)
    middle = pt.dot(turns, as_float64(has_rows / has_rows.sum()))
    found = add_pooled(name, curve, shared, pooling, groups, has_rows, middle)
    # The curve ignores a plateau's depth, but R-hat cannot judge draws that are nearly all 0.
    depths = shape.support.rectified * pt.minimum(shared, 0)
    pm.Deterministic(f"{name}_coef", found[0] + depths, dims=dims)
    return *found, turns, middle


def _add_dims(name: str, shape: Shape, groups: Groups) -> tuple[str, str]:
    model = pm.modelcontext(None)
    model.add_coord(last := model.name_for(name) + record.COEFFICIENT_SUFFIX, range(shape.size))
    return groups.dimension, last


def add_spans(
    name: str, t: Floats | None, points: Points | None, model: Any
) -> tuple[str, str] | None:
    """Store where each group's own x starts and ends in the domain, unless all span the whole.

    `t` is x on the unit scale, or None if it is random. Returns the names of the two variables.
    """
    if t is None or points is None or (codes := _fixed_codes(points, model)) is None:
        return None
    rows, groups = pd.Series(t.clip(0, 1)).groupby(codes), points.groups
    start, end = rows.agg(["min", "max"]).reindex(range(groups.count)).to_numpy().T
    start, end = np.where(start < end, start, 0.0), np.where(start < end, end, 1.0)
    if (end - start == 1).all():
        return None
    first = traced(start, f"{name}_curve_start", model, groups)[1]
    return first, traced(end, f"{name}_curve_end", model, groups)[1]


def add_response(model: Any, name: str, response: record.Response) -> None:
    """Write into a curve's record how it relates to the observations, as `fit` and Bambi know."""
    text = replace(record.record_of(model, name), response=response).to_json()
    model.coords[model.name_for(name) + record.DIMENSION_SUFFIX] = (text,)
    refuse_other_records(model, name)


def _unit_turn(curve: Curve, turn: Any) -> Any:
    return 0.0 if turn is None else curve.to_unit(as_float64(turn))


def table_of(
    name: str, curve: Curve, groups: Any, coefficients: Any, level: Any, turn: Any, moments: Any
) -> Any:
    coefficients, unit_turn = curve.tabled(coefficients), _unit_turn(curve, turn)
    if groups is None:
        return BuildTable(name, curve)(coefficients, level, unit_turn, *curve.basis, moments)
    each = (as_float64(value) + np.zeros(groups.count) for value in (level, unit_turn))
    return BuildTables(name, curve, groups)(coefficients, *each, *curve.basis, moments)
