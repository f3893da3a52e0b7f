"""The columns that `fit` is given, checked and without their incomplete or weightless rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_shape.arrays import Floats, Ints
from pymc_shape.model import graphs
from pymc_shape.model.families import COLUMNS
from pymc_shape.model.inputs.axis import Axis
from pymc_shape.model.inputs.columns import (
    is_scalar,
    list_rows,
    read_column,
    require_aligned,
    to_numbers,
)
from pymc_shape.model.inputs.naming import warn
from pymc_shape.model.inputs.tables import look_up


@dataclass(frozen=True, eq=False)
class Observations:
    """`rows` holds the position that each complete row had in the user's columns."""

    x: pd.Series
    positions: Floats  # x as numbers. For dates, the curve's axis may count from another origin.
    y: Floats
    trials: Floats
    exposure: Floats
    sigma: Floats
    weights: Floats
    column: str | None  # Which of those four was given. The others are 1.
    rows: Ints
    label: str | None
    by: pd.Series | None

    def refuse(self, argument: str, flagged: Any, fix: str) -> None:
        """Raise if any row is flagged."""
        if flagged.any():
            first = int(flagged.argmax())
            others = f" ({flagged.sum():,} rows are wrong)" * bool(flagged.sum() > 1)
            raise ValueError(
                f"`{argument}` is {getattr(self, argument)[first]:.15g} in row {self.rows[first]}, "
                f"counting from 0{others}. {fix}"
            )


def read_observations(x: Any, y: Any, by: Any, data: Any, extras: dict[str, Any]) -> Observations:
    """`extras` has each of `COLUMNS`, of which all but one at most are None."""
    given = {"x": x, "y": y} | extras
    given |= {} if by is None else {"by": by}
    sources = {argument: look_up(value, argument, data) for argument, value in given.items()}
    require_aligned(**sources)
    columns: dict[str, pd.Series] = {}
    for argument, source in sources.items():
        if graphs.as_tensor(source) is not None or (is_scalar(source) and argument not in COLUMNS):
            raise ValueError(
                f"`{argument}` is {source!r}. Pass a column of values, or its name in `data`."
            )
        column = read_column(1 if source is None else source, argument)
        if is_scalar(source):
            column = pd.Series(np.repeat(to_numbers(column, argument), len(columns["x"])))
        named = isinstance(given[argument], str)
        columns[argument] = column.rename(given[argument]) if named else column
        if len(column) != len(columns["x"]):
            raise ValueError(
                f"`x` has {len(columns['x']):,} rows, but `{argument}` has {len(column):,}. "
                "Pass columns of one length."
            )

    numbers = {"x": Axis.of(columns["x"]).positions(columns["x"], "x")}
    numbers |= {key: to_numbers(columns[key], key) for key in ("y", *COLUMNS)}
    counts = numbers["weights"] != 0  # A row of weight 0 is left out, whatever else it holds.
    if counts.size and not counts.any():
        raise ValueError("`weights` is 0 in every row. Give at least two rows a positive weight.")
    for argument, values in numbers.items():
        if (infinite := np.isinf(values) & counts).any():
            raise ValueError(
                f"`{argument}` is infinite in {list_rows(infinite)}, counting from 0. "
                "Drop or correct those rows."
            )
    if by is not None:
        numbers["by"] = np.where(columns["by"].isna(), np.nan, 0.0)
    missing = np.array([np.isnan(values) & counts for values in numbers.values()])
    where = " or ".join(f"`{key}`" for key, row in zip(numbers, missing, strict=True) if row.any())
    rows, total = np.flatnonzero(counts & ~missing.any(axis=0)), len(columns["x"])
    if rows.size == 0:
        fault = f"Every row has a missing value in {where}" if total else "`x` is empty"
        raise ValueError(f"{fault}. Pass at least two complete rows.")
    if dropped := counts.sum() - rows.size:
        warn(f"Dropped {dropped:,} of {total:,} rows with a missing value in {where}.")
    label, kept = columns["y"].name, columns["x"].iloc[rows].reset_index(drop=True)
    return Observations(
        kept,
        Axis.of(kept).positions(kept, "x"),
        **{key: numbers[key][rows] for key in ("y", *COLUMNS)},
        column=next((key for key, value in extras.items() if value is not None), None),
        rows=rows,
        label=label if isinstance(label, str) and label else None,
        by=None if by is None else columns["by"].iloc[rows].reset_index(drop=True),
    )
