"""Checks the names, sizes, dimensions and switches that `ConstrainedGP` is given."""

from typing import Any

import numpy as np

from pymc_shape.model import graphs, record
from pymc_shape.model.correlation import MAX_DENSE_KNOTS
from pymc_shape.model.pooling import Pooling
from pymc_shape.numerics.prior.shapes import Shape

MAX_ROWS, MAX_GROUPS, MAX_PLATEAU_KNOTS = 5_000_000, 2_000, 2_000


def check_names(model: Any, name: Any, learns_turn: bool, pooling: Pooling | None) -> None:
    if not isinstance(name, str) or not name or "/" in name:
        raise ValueError(f"`name` is {name!r}. Pass a name without a slash first, such as 'f'.")
    suffixes = ["", "_coef", *(f"_curve_{part}" for part in ("level", "turn", "start", "end"))]
    suffixes += ["_turn"] * learns_turn + ([] if pooling is None else pooling.suffixes)
    for suffix in (*suffixes, record.VARIABLE_SUFFIX, record.DIMENSION_SUFFIX):
        taken = model.name_for(name) + suffix
        if taken in model.root.named_vars or taken in model.coords:
            is_keyword = suffix in ("_turn", "_group_shape")
            fix = f", or pass that variable as `{suffix[1:]}`" * is_keyword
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


def check_grouping(by: Any, **arguments: Any) -> None:
    for argument, value in arguments.items():
        if value is not None and by is None:
            raise ValueError(f"`{argument}` is {value}, but `by` is None. Pass each row's group.")


def check_rows(rows: int | None, argument: str = "x") -> None:
    if rows is not None and rows > MAX_ROWS:
        raise ValueError(
            f"`{argument}` has {rows:,} rows, but the limit is {MAX_ROWS:,}, since most "
            "likelihoods go through every row in every step. Merge rows that share an x into "
            "counts or means, or take a sample of them."
        )


def check_group_count(count: int) -> None:
    if count > MAX_GROUPS:
        raise ValueError(
            f"`by` has {count:,} groups, but the limit is {MAX_GROUPS:,}, since they would take "
            "hours and many gigabytes. Fit them in batches, or each by itself. If only their "
            "levels differ, add an effect for each to one curve."
        )


def check_plateaus(shape: Shape) -> None:
    if shape.rectified and shape.n_knots > MAX_PLATEAU_KNOTS:
        raise ValueError(
            f"`n_knots` is {shape.n_knots:,}, but with plateaus the limit is "
            f"{MAX_PLATEAU_KNOTS:,}, since the time grows as their square. Pass fewer, or "
            "plateaus=False."
        )


def check_independent_groups(shape: Shape) -> None:
    if shape.n_knots > MAX_DENSE_KNOTS:
        raise ValueError(
            f"`n_knots` is {shape.n_knots:,}, but independent groups can have at most "
            f"{MAX_DENSE_KNOTS:,}. Pass fewer, or pool the groups with `group_amplitude`."
        )


def require_flag(value: Any, argument: str) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"`{argument}` is {value!r}. Pass True or False.")


def check_store(store: Any) -> bool | None:
    if not isinstance(store, bool | np.bool_ | None):
        raise ValueError(f"`store` is {store!r}. Pass True, False or None.")
    return None if store is None else bool(store)
