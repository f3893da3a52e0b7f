"""The data that `plot_curve` draws beside a curve."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_shape.arrays import Floats
from pymc_shape.model.inputs.columns import read_column
from pymc_shape.model.inputs.containers import require_aligned
from pymc_shape.model.inputs.labels import codes_of, plain_labels
from pymc_shape.posterior.traces import Draws


class Points(NamedTuple):
    x: Floats
    y: Floats
    labels: pd.Index | None  # Of their groups.


def read_points(data: Any, draws: Draws) -> Points:
    most = 3 if draws.record.group_dim else 2
    if not isinstance(data, tuple | list) or not 2 <= len(data) <= most:
        raise ValueError(
            f"`data` is a {type(data).__name__} that is not a pair. Pass two columns as "
            "data=(x, y), such as data=(df['dose'], df['response'])."
            + " A third may give each point's group."
            * (most > 2)
        )
    for name in (entry for entry in data if isinstance(entry, str)):
        raise ValueError(f"`data` holds the name {name!r}. Pass the column, as in df[{name!r}].")
    require_aligned(**{f"data[{place}]": column for place, column in enumerate(data)})
    x = draws.record.curve.axis.positions(read_column(data[0], "data[0]"))
    y = read_column(data[1], "data[1]").numbers
    labels = plain_labels(data[2], "data[2]") if len(data) > 2 else None
    for what, column in (("y", y), ("the groups", labels)):
        if column is not None and x.size != column.size:
            raise ValueError(
                f"`data` has {x.size:,} values of x and {column.size:,} of {what}. "
                "Pass columns of one length."
            )
    shown = np.isfinite(x) & np.isfinite(y) & (labels is None or labels.notna())
    return Points(x[shown], y[shown], None if labels is None else labels[shown])


def in_groups(points: Points, labels: pd.Index, known: pd.Index) -> Points:
    """Those with one of the `labels`. Any other label must be `known`."""
    found = known[codes_of(points.labels, known, "data[2]")]
    wanted = found.isin(labels)
    return Points(points.x[wanted], points.y[wanted], found[wanted])
