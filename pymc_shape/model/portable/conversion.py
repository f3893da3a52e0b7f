"""Copies a model, with each curve rewritten for samplers that know nothing of this package."""

from typing import Any

import pymc as pm
from pymc.model.fgraph import fgraph_from_model, model_from_fgraph
from pymc.model.transform.conditioning import change_value_transforms
from pytensor.graph.basic import Constant
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import ancestors

from pymc_shape.model.correlation import MAX_DENSE_KNOTS
from pymc_shape.model.graphs import fixed_value
from pymc_shape.model.lattice_ops import BuildLattice, Interpolate
from pymc_shape.model.ops import BuildTable, CompiledOp, LookUp
from pymc_shape.model.portable import lattices, tables
from pymc_shape.model.portable.prior import PORTABLE, StockCorrelation
from pymc_shape.model.surface_prior import LatticeRV, Whitened
from pymc_shape.model.unwalled import Unwalled


def _ops(outputs: Any) -> list[Any]:
    return [variable.owner.op for variable in ancestors(outputs) if variable.owner is not None]


def _holds_a_curve(op: Any) -> bool:
    if isinstance(op, HasInnerGraph):
        return any(map(_holds_a_curve, _ops(op.inner_outputs)))
    return isinstance(getattr(op, "core_op", op), CompiledOp) or type(op) in PORTABLE


def _check(rv: Any) -> None:
    op = rv.owner.op
    if rv.ndim > 2:
        problem = "is a batch with several axes. Give it a `size` with one"
    elif None in map(fixed_value, op.dist_params(rv.owner)[1::2]):
        problem = "has a `nu` that is learned or is pm.Data. Pass a number, such as 0.75"
    elif op.shape.support.n_knots > MAX_DENSE_KNOTS:
        problem = f"has {op.shape.n_knots:,} knots. Pass `n_knots` of at most {MAX_DENSE_KNOTS:,}"
    else:
        return
    raise ValueError(f"`for_nuts` cannot express {rv.name!r}, which {problem}, or use pm.sample().")


def _stock_form(node: Any) -> list[Any] | None:
    """Replacements for the node's outputs."""
    op = node.op
    if type(op) in PORTABLE and node.outputs[1].ndim <= 2:
        return PORTABLE[type(op)](op.shape, op.curve_name).make_node(*node.inputs).outputs
    if isinstance(op, BuildTable) and all(isinstance(v, Constant) for v in node.inputs[3:]):
        return [tables.build_table(op.curve.shape.tabled, *node.inputs)]
    if isinstance(op, BuildLattice):
        return [lattices.build_lattice(op.surface, *node.inputs)]
    if isinstance(op, Interpolate):
        return [lattices.interpolate(*node.inputs)]
    return [tables.look_up(*node.inputs)] if isinstance(op, LookUp) else None


def _transform(op: Any) -> Any:
    return (Whitened if isinstance(op, LatticeRV) else Unwalled)(op.shape, StockCorrelation)


def for_nuts(model: Any = None) -> Any:
    """A copy of a model that any gradient-based sampler can take.

    It has the same posterior, variable names, dims and data. Its curves are written in stock
    PyTensor operations, and a transform removes their walls. `predict`, `invert` and `plot_curve`
    read its traces.

    Parameters
    ----------
    model : Model, optional
        By default the current one. It is left as it was. Each curve needs a number for `nu`, and
        at most 2,000 knots.

    Returns
    -------
    Model
        With its own copy of each `pm.Data`.

    Examples
    --------
    >>> idata = pm.sample(model=ps.for_nuts(model), nuts_sampler="nutpie")
    >>> ps.predict(idata, "f", [100, 150])
    """
    model = pm.modelcontext(model).root
    curves = [rv for rv in model.basic_RVs if type(rv.owner.op) in PORTABLE]
    for rv in curves:
        _check(rv)
    # PyMC cannot copy initial values, so they are carried over by name.
    starts = {rv.name: v for rv, v in model.rvs_to_initial_values.items() if v is not None}
    for name, start in starts.items():
        if hasattr(start, "owner") and not isinstance(start, Constant):
            raise ValueError(
                f"`for_nuts` cannot copy the symbolic `initval` of {name!r}. Pass a number."
            )
    source = object.__new__(type(model))
    no_starts = dict.fromkeys(model.rvs_to_initial_values)
    source.__dict__.update(model.__dict__, rvs_to_initial_values=no_starts)
    graph, _ = fgraph_from_model(source)

    for node in graph.toposort():
        if (outputs := _stock_form(node)) is not None:
            for old, new in zip(node.outputs, outputs, strict=True):
                new.name = old.name
                graph.replace(old, new, import_missing=True)
    if any(map(_holds_a_curve, _ops(graph.outputs))):
        raise ValueError(
            "`for_nuts` cannot express a curve inside a scan, a CustomDist or a gradient. Evaluate "
            "the curve outside it and pass the values in, or use pm.sample()."
        )
    transforms = {rv.name: _transform(rv.owner.op) for rv in curves if rv in model.free_RVs}
    result = change_value_transforms(model_from_fgraph(graph, mutate_fgraph=True), transforms)
    for name, start in starts.items():
        result.rvs_to_initial_values[result[name]] = start
    return result
