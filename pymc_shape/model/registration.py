"""Adds a curve's variables to the model, and makes its table from them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_shape.arrays import Floats
from pymc_shape.model import graphs, record
from pymc_shape.model.curve import Curve
from pymc_shape.model.distribution import coefficients_dist
from pymc_shape.model.groups import Groups, Points
from pymc_shape.model.ops import BuildTable, BuildTables, as_float64
from pymc_shape.model.rebuilt import refuse_other_records
from pymc_shape.prior.shapes import Shape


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


def add_coefficients(
    name: str, shape: Shape, parameters: list[Any], own_amplitude: Any, groups: Any, model: Any
) -> tuple[TensorVariable, str | None]:
    """Returns them, and the name of any shared ones."""
    if groups is None:
        return model.register_rv(
            coefficients_dist(shape, *parameters, name=name), f"{name}_coef"
        ), None
    dims, shared = (groups.dimension, model.name_for(name) + record.COEFFICIENT_SUFFIX), None
    model.add_coord(dims[1], range(shape.size))
    if own_amplitude is not None:
        prior = coefficients_dist(shape, *parameters, name=name)
        shared = model.register_rv(prior, f"{name}_shared_coef", dims=dims[1:])
        parameters = [own_amplitude, *parameters[1:], shared]
    prior = coefficients_dist(shape, *parameters, size=(groups.count,), name=name)
    return model.register_rv(prior, f"{name}_coef", dims=dims), getattr(shared, "name", None)


def add_spans(
    name: str, t: Floats | None, points: Points | None, groups: Groups | None, model: Any
) -> tuple[str, str] | None:
    """Store where each group's own x starts and ends in the domain, unless all span the whole.

    `t` is x on the unit scale, or None if it is random. Returns the names of the two variables.
    """
    if t is None or points is None or groups is None:
        return None
    codes = pt.as_tensor(points.codes)
    if graphs.is_random(codes):
        return None
    rows = pd.Series(t.clip(0, 1)).groupby(graphs.value_at_start(codes, model).astype(int))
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


def table_of(
    curve: Curve, groups: Any, coefficients: Any, level: Any, turn: Any, moments: Any
) -> Any:
    unit_turn = 0.0 if turn is None else curve.to_unit(as_float64(turn))
    if groups is None:
        return BuildTable(curve)(coefficients, level, unit_turn, *curve.basis, moments)
    each = (as_float64(value) + np.zeros(groups.count) for value in (level, unit_turn))
    return BuildTables(curve, groups)(coefficients, *each, *curve.basis, moments)
