"""A curve's groups, and the points at which it is evaluated: x, broadcast with `by`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_shape.arrays import Bools, Ints
from pymc_shape.model import graphs
from pymc_shape.model.inputs.containers import library_of, require_aligned
from pymc_shape.model.inputs.labels import codes_of, known_labels, plain_labels


@dataclass(frozen=True, eq=False)
class Groups:
    dimension: str
    labels: pd.Index

    @property
    def count(self) -> int:
        return len(self.labels)

    def have_rows(self, codes: Ints | None) -> Bools:
        """Any group may, if the codes are not known."""
        if codes is None or not codes.size:
            return np.ones(self.count, dtype=bool)
        return np.isin(np.arange(self.count), codes)


@dataclass(frozen=True, eq=False)
class Points:
    """`x` and `codes` are flat, and plain data unless they were tensors."""

    groups: Groups
    x: Any
    codes: Any
    shape: Any  # Of the result.
    lengths: tuple[int, ...]  # The same, as it is now.


def _shape_of(values: Any, model: Any) -> tuple[int, ...]:
    if isinstance(values, TensorVariable):
        return graphs.shape_of(values, model)
    if library_of(values) in ("pandas", "polars") and np.shape(values)[1:] == (1,):
        return (len(values),)
    return values.shape if hasattr(values, "shape") else np.asarray(values, dtype=object).shape


def _spread(values: Any, own: tuple[int, ...], shape: tuple[int, ...]) -> Any:
    """Plain data of shape `own`, broadcast and flattened. A column keeps its type and name."""
    if len(own) == 1 and own == shape:
        return values
    picks = np.broadcast_to(np.arange(np.prod(own, dtype=int)).reshape(own), shape).ravel()
    if len(own) == 1 and isinstance(values, pd.Series | pd.Index | pd.Categorical):
        return values.take(picks)
    array = np.asanyarray(values, dtype=None if hasattr(values, "dtype") else object)
    return array.ravel()[picks]


def read_groups(by: Any, group_dim: Any, name: str, model: Any) -> Groups:
    """`name` is the curve's. The dimension may still have to be added to the model."""
    if not isinstance(group_dim, str | None) or group_dim in ("", "chain", "draw", "x"):
        raise ValueError(f"`group_dim` is {group_dim!r}. Pass a dimension's name, such as 'site'.")
    dimension = group_dim or f"{model.name_for(name)}_group"
    is_tensor = graphs.as_tensor(by) is not None
    if dimension in model.dim_lengths and (group_dim or not is_tensor):
        length = int(graphs.value_at_start(model.dim_lengths[dimension], model))
        given = model.coords.get(dimension)
        labels = plain_labels(
            range(length) if given is None else pd.Index(given).to_flat_index(), "group_dim"
        )
        if labels.has_duplicates or labels.hasnans:
            raise ValueError(
                f"`group_dim` is {dimension!r}, whose coordinates repeat or are missing. Give it "
                "each group's label once."
            )
        return Groups(dimension, labels)
    if is_tensor:
        raise ValueError(
            f"`by` is the tensor {by}, so it holds codes, but `group_dim` is {group_dim!r}. Add "
            "the groups' labels to the model's `coords`, and pass that dimension as `group_dim`."
        )
    if dimension in model.root.named_vars:
        raise ValueError(f"`group_dim` is {dimension!r}, a variable's name. Choose another.")
    own = _shape_of(by, model)
    return Groups(dimension, known_labels(_spread(by, own, own), "by"))


def _read_codes(by: TensorVariable, groups: Groups, model: Any) -> np.ndarray:
    if model is not None:
        graphs.require_registered(by, "by", model)
    codes = graphs.value_at_start(by, model)
    wrong = ~np.isin(codes, np.arange(groups.count))
    if wrong.any():
        raise ValueError(
            f"`by` holds the code {codes[wrong][0]}, but {groups.dimension!r} has {groups.count:,} "
            f"groups. Pass whole numbers from 0 to {groups.count - 1}, as pd.factorize gives."
        )
    return codes


def _marked(values: Any, own: tuple[int, ...], lengths: tuple[int, ...]) -> TensorVariable:
    ones = [axis for axis in range(-len(own), 0) if own[axis] == 1 < lengths[axis]]
    return pt.specify_broadcastable(pt.as_tensor(values), *(axis + len(own) for axis in ones))


def read_points(x: Any, by: Any, groups: Groups, model: Any) -> Points:
    x, by = (v if graphs.as_tensor(v) is None else graphs.as_tensor(v) for v in (x, by))
    x_shape, by_shape = _shape_of(x, model), _shape_of(by, model)
    if len(x_shape) == len(by_shape) == 1 and 1 not in (*x_shape, *by_shape):
        require_aligned(x=x, by=by)
    if isinstance(by, TensorVariable):
        now = _read_codes(by, groups, model)
    else:
        by = now = codes_of(_spread(by, by_shape, by_shape), groups.labels, "by").reshape(by_shape)
    if x_shape == (*by_shape, 1) and np.unique(now).size < now.size:
        # A column, since a panel would name each group once.
        x_shape, x = by_shape, x[:, 0] if isinstance(x, TensorVariable) else x
    try:
        lengths = np.broadcast_shapes(x_shape, by_shape)
    except ValueError:
        raise ValueError(
            f"`x` has shape {x_shape}, but `by` has shape {by_shape}. Pass one group for each "
            "value of x, or shapes that broadcast, such as (times, 1) and (groups,)."
        ) from None
    if not isinstance(x, TensorVariable):
        library = pt if isinstance(by, TensorVariable) else np
        if by_shape != lengths:
            by = _marked(by, by_shape, lengths) if library is pt else by
            by = library.broadcast_to(by, lengths)
        return Points(groups, _spread(x, x_shape, lengths), by.ravel(), lengths, lengths)
    if x_shape == lengths == by_shape and len(lengths) == 1:
        return Points(groups, x, by, None, lengths)
    # pm.Data of length 1 does not broadcast by itself.
    x, by = (_marked(v, own, lengths) for v, own in ((x, x_shape), (by, by_shape)))
    x, by = pt.broadcast_arrays(x, by)
    return Points(groups, x.ravel(), by.ravel(), x.shape, lengths)
