"""The columns that `fit` is given, checked and without their incomplete or weightless rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_shape.arrays import Floats, Ints
from pymc_shape.model import graphs
from pymc_shape.model.checks import check_rows
from pymc_shape.model.families import COLUMNS
from pymc_shape.model.inputs.axis import read_x
from pymc_shape.model.inputs.columns import Column, is_scalar, list_rows, read_column
from pymc_shape.model.inputs.containers import require_aligned
from pymc_shape.model.inputs.naming import warn
from pymc_shape.model.inputs.tables import look_up


@dataclass(frozen=True, eq=False)
class Observations:
    """`rows` holds the position that each complete row had in the user's columns."""

    family: str
    y: Floats
    trials: Floats
    exposure: Floats
    sigma: Floats
    weights: Floats
    column: str | None  # Which of those four was given. The others are 1.
    rows: Ints
    label: str | None
    size: float | str | None  # The trials or exposure: a number, or any name of their column.

    @property
    def relative_precisions(self) -> Floats:
        """By row, from `weights` or a known `sigma`."""
        return self.weights / (self.sigma / self.sigma.max()) ** 2

    def refuse(self, argument: str, flagged: Any, fix: str) -> None:
        """Raise if any row is flagged."""
        if flagged.any():
            first = int(flagged.argmax())
            others = f" ({flagged.sum():,} rows are wrong)" * bool(flagged.sum() > 1)
            raise ValueError(
                f"`{argument}` is {getattr(self, argument)[first]:.15g} in row {self.rows[first]}, "
                f"counting from 0{others}. {fix}"
            )


def read_columns(given: dict[str, tuple[Any, Any]]) -> dict[str, Column]:
    """Each argument has a column, or its name, and a table. One of `COLUMNS` may be a number."""
    sources = {key: look_up(value, key, table) for key, (value, table) in given.items()}
    require_aligned(**sources)
    columns: dict[str, Column] = {}
    for argument, source in sources.items():
        if graphs.as_tensor(source) is not None or (is_scalar(source) and argument not in COLUMNS):
            raise ValueError(
                f"`{argument}` is {source!r}. Pass a column of values, or its name in `data`."
            )
        column = read_column(source, argument)
        check_rows(len(column), argument)
        first = next(iter(columns.values()), column)
        if column.is_scalar:
            column = read_column(np.repeat(column.numbers, len(first)), argument)
        elif isinstance(name := given[argument][0], str):
            column = Column(column.series.rename(name), argument)
        if len(column) != len(first):
            raise ValueError(
                f"`{first.argument}` has {len(first):,} rows, but `{argument}` has "
                f"{len(column):,}. Pass columns of one length."
            )
        columns[argument] = column
    return columns


def _complete_rows(columns: dict[str, Column], numeric: list[str]) -> Ints:
    """`numeric` are the arguments that may not be infinite."""
    first, total = next(iter(columns)), len(columns["y"])
    # A row of weight 0 is left out, whatever else it holds.
    counts = columns["weights"].numbers != 0 if "weights" in columns else np.ones(total, bool)
    if total and not counts.any():
        raise ValueError("`weights` is 0 in every row. Give at least two rows a positive weight.")
    for argument in numeric:
        if (infinite := np.isinf(columns[argument].numbers) & counts).any():
            raise ValueError(
                f"`{argument}` is infinite in {list_rows(infinite)}, counting from 0. "
                "Drop or correct those rows."
            )
    missing = {
        argument: counts & (np.isnan(column.numbers) if argument in numeric else column.missing)
        for argument, column in columns.items()
    }
    where = " or ".join(f"`{argument}`" for argument, flags in missing.items() if flags.any())
    rows = np.flatnonzero(counts & ~np.any(list(missing.values()), axis=0))
    if rows.size == 0:
        fault = f"Every row has a missing value in {where}" if total else f"`{first}` is empty"
        raise ValueError(f"{fault}. Pass at least two complete rows.")
    if dropped := counts.sum() - rows.size:
        warn(f"Dropped {dropped:,} of {total:,} rows with a missing value in {where}.")
    return rows


def read_observations(
    family: str, columns: dict[str, Column], xs: list[str]
) -> tuple[Observations, dict[str, Column]]:
    """The observations, and the terms' columns in the same rows. Those but `xs` hold labels."""
    columns = columns | {argument: read_x(columns[argument], argument) for argument in xs}
    given = next((key for key in COLUMNS if key in columns), None)
    own = ["y", given] if given else ["y"]
    rows = _complete_rows(columns, [k for k in xs if columns[k].series.dtype.kind == "f"] + own)
    numbers = {key: np.ones(rows.size) for key in COLUMNS}
    numbers |= {key: columns[key].numbers[rows] for key in own}
    sizes = numbers["trials"] * numbers["exposure"]
    size = columns[str(given)].label if np.ptp(sizes) else float(sizes[0])
    label = columns["y"].label
    seen = Observations(family, **numbers, column=given, rows=rows, label=label, size=size)
    return seen, {key: column.take(rows) for key, column in columns.items() if key not in own}
