"""Matches a vector that has an entry for each group to the groups, by label where it has labels."""

from typing import Any

import numpy as np
import pandas as pd
from pytensor.graph.traversal import walk
from pytensor.tensor import TensorVariable

from pymc_shape.arrays import Ints
from pymc_shape.model import graphs
from pymc_shape.model.groups import Groups
from pymc_shape.model.inputs.containers import index_of
from pymc_shape.model.inputs.labels import plain_labels


def _labels_behind(tensor: TensorVariable, model: Any) -> list[pd.Index]:
    """The coordinates of the variables from which it is computed, entry by entry."""
    dims = model.root.named_vars_to_dims

    def sources(variable: Any) -> Any:
        node = variable.owner
        picks = node is not None and (
            "Subtensor" in (kind := type(node.op).__name__) or kind == "Index"
        )
        is_scalar = all(getattr(variable.type, "broadcastable", ()))
        return () if node is None or picks or is_scalar or variable.name in dims else node.inputs

    names = {name for variable in walk([tensor], sources) for name in dims.get(variable.name, ())}
    return [pd.Index(model.coords[name]) for name in names if model.coords.get(name) is not None]


def _order(labels: pd.Index, groups: Groups) -> Ints | None:
    """Where each group is among `labels`, or -1. None if they are not labels of the groups."""
    if len(labels) != groups.count or labels.has_duplicates:
        return None
    plain = plain_labels(labels.to_flat_index(), "by")
    order = plain.astype(str).get_indexer(groups.labels.astype(str))
    return order if (order >= 0).any() else None


def in_order(values: Any, argument: str, groups: Groups, model: Any) -> Any:
    """Entries without the groups' labels go by position."""
    tensor = graphs.as_tensor(values)
    if tensor is not None:
        indexes = _labels_behind(tensor, model)
    else:
        index = index_of(values)
        indexes = [] if index is None or isinstance(index, pd.RangeIndex) else [index]
    orders = [order for index in indexes if (order := _order(index, groups)) is not None]
    places = np.arange(groups.count)
    if all(((order == places) | (order < 0)).all() for order in orders):
        return values
    if any((order < 0).any() or (order != orders[0]).any() for order in orders):
        shown = " and ".join(str(index[:6].tolist()) for index in indexes)
        raise ValueError(
            f"`{argument}` has entries labelled {shown}, which do not line up with the groups, "
            f"{groups.labels[:6].tolist()}. Give it one dimension with the groups' labels, and "
            "pass that as `group_dim`."
        )
    return tensor[orders[0]] if tensor is not None else getattr(values, "iloc", values)[orders[0]]
