"""Checks the names, dimensions and switches that `ConstrainedGP` is given."""

from typing import Any

import numpy as np

from pymc_shape.model import graphs, record
from pymc_shape.model.parameters import read_scalar, require_no_curve
from pymc_shape.prior.shapes import Shape


def check_names(model: Any, name: Any, learns_turn: bool, pooled: bool) -> None:
    if not isinstance(name, str) or not name or "/" in name:
        raise ValueError(f"`name` is {name!r}. Pass a name without a slash first, such as 'f'.")
    suffixes = ["", "_coef", *(f"_curve_{part}" for part in ("level", "turn", "start", "end"))]
    suffixes += ["_turn"] * learns_turn + ["_shared_coef"] * pooled
    for suffix in (*suffixes, record.VARIABLE_SUFFIX, record.DIMENSION_SUFFIX):
        taken = model.name_for(name) + suffix
        if taken in model.root.named_vars or taken in model.coords:
            fix = ", or pass that variable as `turn`" if suffix == "_turn" else ""
            raise ValueError(
                f"`name` is {name!r}, but {taken!r} already exists in the model. "
                f"Choose another name{fix}."
            )


def check_dims(model: Any, dims: Any, lengths: tuple[int | None, ...], groups: Any) -> None:
    names = list(dims) if isinstance(dims, tuple | list) else [dims]
    if names == [None]:
        return
    if len(names) != len(lengths) or not all(isinstance(name, str) for name in names):
        count, fix = (
            ("one dimension", "one name")
            if len(lengths) == 1
            else (f"the shape {lengths}", "a name for each axis")
        )
        raise ValueError(f"`dims` is {dims!r}, but the curve has {count}. Pass {fix}.")
    for name, rows in zip(names, lengths, strict=True):
        if groups is not None and name == groups.dimension:
            length = groups.count
        elif name in model.dim_lengths:
            length = int(graphs.value_at_start(model.dim_lengths[name], model))
        else:
            raise ValueError(
                f"`dims` is {name!r}, which the model does not have. "
                "Add it to the model's `coords`."
            )
        if rows is not None and length != rows:
            raise ValueError(
                f"`dims` is {name!r}, of length {length:,}, but `x` has {rows:,} rows. "
                "Pass a dimension with one entry for each row."
            )


def check_grouping(group_amplitude: Any, group_dim: Any, by: Any) -> None:
    for argument, value in (("group_amplitude", group_amplitude), ("group_dim", group_dim)):
        if value is not None and by is None:
            raise ValueError(f"`{argument}` is {value}, but `by` is None. Pass each row's group.")


def read_pooling(group_amplitude: Any, shape: Shape, model: Any) -> Any:
    """The amplitude of each group's own coefficients, or None if they are not pooled."""
    if group_amplitude is None:
        return None
    if shape.support.has_walls:
        raise ValueError(
            f"`group_amplitude` is {group_amplitude}, but pooled shapes need plateaus. "
            "plateaus=False and `sharpness` rule them out, as does a bound that would clip an "
            "anchored curve's curvature. Drop that, or leave the groups independent."
        )
    return read_scalar(
        require_no_curve(group_amplitude, "group_amplitude"), "group_amplitude", model
    )


def require_flag(value: Any, argument: str) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"`{argument}` is {value!r}. Pass True or False.")


def check_store(store: Any) -> bool | None:
    if not isinstance(store, bool | np.bool_ | None):
        raise ValueError(f"`store` is {store!r}. Pass True, False or None.")
    return None if store is None else bool(store)
