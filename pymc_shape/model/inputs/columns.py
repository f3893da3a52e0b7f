"""A column of the user's data, read once."""

import datetime
import reprlib
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_shape.arrays import Bools, Floats, Ints
from pymc_shape.model.inputs.containers import library_of, to_series

# The order matters: NumPy counts a timedelta64 as an integer.
_KINDS: dict[str, Any] = {
    "date": datetime.date | np.datetime64 | pd.Period,
    "duration": datetime.timedelta | np.timedelta64,
    "number": Real | Decimal | np.bool_,
    "text": str,
}


def _kind_of(cls: type) -> str:
    return next((kind for kind, types in _KINDS.items() if issubclass(cls, types)), "other")


@dataclass(frozen=True, eq=False)
class Column:
    """Messages call it by its `argument`."""

    series: pd.Series
    argument: str
    is_scalar: bool = False  # Whether it was given as one value, which is then its only row.
    in_utc: bool = False  # NumPy has no time zones, and pandas and polars hand it dates in UTC.

    def __len__(self) -> int:
        return len(self.series)

    @property
    def shape(self) -> tuple[int]:
        return (len(self),)

    @property
    def label(self) -> str | None:
        return self.series.name if isinstance(self.series.name, str) and self.series.name else None

    @property
    def is_ordered(self) -> bool:
        dtype = self.series.dtype
        return isinstance(dtype, pd.CategoricalDtype) and bool(dtype.ordered)

    @cached_property
    def missing(self) -> Bools:
        return self.series.isna().to_numpy()

    @cached_property
    def kinds(self) -> set[str]:
        """Which of "number", "date", "duration", "text" and "other" the rows hold."""
        if (kind := self.series.dtype.kind) in "biufMm":
            return {{"M": "date", "m": "duration"}.get(kind, "number")}
        return {_kind_of(cls) for cls in set(map(type, self.series.dropna().to_numpy(object)))}

    @cached_property
    def numbers(self) -> Floats:
        """A copy in float64, with NaN where a value is missing."""
        if isinstance(self.series.dtype, np.dtype) and self.series.dtype.kind in "biuf":
            return np.array(self.series, dtype=np.float64)
        if not self.kinds <= {"number"}:
            raise ValueError(f"`{self.argument}` must be numeric, but holds {self._not_numeric()}")
        out = np.full(len(self), np.nan)
        out[~self.missing] = np.asarray(self.series[~self.missing], dtype=np.float64)
        return out

    @property
    def finite_numbers(self) -> Floats:
        return require_finite(self.numbers, self.argument)

    def holding(self, values: Any) -> "Column":
        """Other values under the same names."""
        return replace(self, series=pd.Series(values, name=self.series.name))

    def take(self, rows: Ints) -> "Column":
        return self.holding(self.series.iloc[rows].reset_index(drop=True))

    def describe_row(self, row: int) -> str:
        """A value and where it is, for an error message."""
        value = self.series.iloc[row]
        plain = isinstance(value, np.generic) and value.dtype.kind not in "Mm"
        text = reprlib.Repr()
        text.maxother = text.maxstring = 70
        return text.repr(value.item() if plain else value) + (f" in row {row}" * (len(self) > 1))

    def first_of_another_kind(self, *kinds: str) -> str:
        """Describe the first row that is none of `kinds`."""
        values = self.series.dropna().astype(object).items()
        rows = (row for row, value in values if _kind_of(type(value)) not in kinds)
        return self.describe_row(next(rows, 0))

    def _not_numeric(self) -> str:
        """The culprit, and the fix."""
        culprit = self.first_of_another_kind("number")
        if not self.kinds <= {"number", "text"}:
            return f"{culprit}. Pass a list or an array of numbers."
        # One bad entry makes a CSV reader take the whole column as text, so point to that entry.
        parsed = pd.to_numeric(self.series.astype(object), errors="coerce")
        if (unreadable := parsed.isna() & ~self.missing).any():
            culprit = self.describe_row(int(unreadable.argmax()))
        return (
            f"{culprit}. Convert text first: numbers with pd.to_numeric (or read the file with "
            "decimal=','), dates with pd.to_datetime, and ranked labels in x with "
            "pd.Categorical(x, categories=[...], ordered=True)."
        )


def is_scalar(values: Any) -> bool:
    if isinstance(values, Column):
        return values.is_scalar
    return isinstance(values, str) or not np.iterable(values)


def read_column(values: Any, argument: str) -> Column:
    """One that has been read already is taken as it is."""
    if isinstance(values, Column):
        return values
    in_utc = library_of(values) in ("numpy", "xarray")
    return Column(to_series(values, argument), argument, is_scalar(values), in_utc)


def list_rows(flagged: Any) -> str:
    """The first few flagged rows, counted from 0."""
    rows = np.flatnonzero(flagged)
    listed = ", ".join(map(str, rows[:5]))
    if rows.size == 1:
        return f"row {listed}"
    return f"rows {listed}" + (f" and {rows.size - 5:,} more" if rows.size > 5 else "")


def require_finite(values: Floats, argument: str) -> Floats:
    if values.size == 0:
        raise ValueError(f"`{argument}` is empty. Pass at least one value.")
    for flagged, fault in ((np.isnan(values), "missing (NaN)"), (np.isinf(values), "infinite")):
        if flagged.any() and values.size == 1:
            raise ValueError(f"`{argument}` is {fault}. Pass a finite value.")
        if flagged.any():
            raise ValueError(
                f"`{argument}` is {fault} in {list_rows(flagged)}, counting from 0. "
                "Drop or correct those rows."
            )
    return values
