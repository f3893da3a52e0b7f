"""Reads a column of data from whichever container the user holds it in."""

import datetime
import reprlib
from decimal import Decimal
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_shape.arrays import Floats

# The order matters: NumPy counts a timedelta64 as an integer.
_KINDS: dict[str, Any] = {
    "date": datetime.date | np.datetime64 | pd.Period,
    "duration": datetime.timedelta | np.timedelta64,
    "number": Real | Decimal | np.bool_,
    "text": str,
}


def library_of(values: Any) -> str:
    """The package that defines a container, so that optional ones need not be imported."""
    return type(values).__module__.partition(".")[0]


def is_scalar(values: Any) -> bool:
    return isinstance(values, str) or not np.iterable(values)


def _from_polars(values: Any) -> pd.Series:
    # Polars' own `to_pandas` would need pyarrow.
    if type(values.dtype).__name__ == "Enum":
        levels = values.dtype.categories.to_list()
        return pd.Series(pd.Categorical(values.to_list(), levels, ordered=True), name=values.name)
    array = values.to_numpy()
    _require_one_dimension(array.shape, values.name)
    column = pd.Series(array, name=values.name)
    zone = getattr(values.dtype, "time_zone", None)
    return column.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else column


def _require_one_dimension(shape: tuple[int, ...], argument: str) -> None:
    if len(shape) > 1 and shape[1:] != (1,):
        raise ValueError(
            f"`{argument}` has shape {shape}, but must be one-dimensional. Pass a single column."
        )


def _to_series(values: Any, argument: str) -> pd.Series:
    library = library_of(values)
    if isinstance(values, pd.DataFrame) or (library == "polars" and hasattr(values, "to_series")):
        _require_one_dimension(values.shape, argument)
        values = values.to_series() if library == "polars" else values.iloc[:, 0]
    if library == "polars":
        return _from_polars(values)
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(values)
    if library == "xarray" and values.ndim == 1:
        return pd.Series(values.to_index(), name=values.name)  # Keeps time zones and categories.
    # Objects, because NumPy would turn every entry of [1, "a"] into text.
    array = np.asarray(values, dtype=None if hasattr(values, "dtype") else object)
    _require_one_dimension(array.shape, argument)
    column = pd.Series(array.astype(array.dtype.newbyteorder("=")).ravel())
    if isinstance(values, np.ma.MaskedArray):
        return column.mask(np.ma.getmaskarray(values).ravel())
    return column


def read_column(values: Any, argument: str) -> pd.Series:
    """`values` as a Series indexed by row number. A scalar becomes one row."""
    column = _to_series(values, argument).reset_index(drop=True)
    if column.dtype == object and type(np.ma.masked) in set(map(type, column.to_numpy())):
        column = column.mask(np.array([value is np.ma.masked for value in column], dtype=bool))
    return column


def index_of(values: Any) -> pd.Index | None:
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.index
    is_vector = library_of(values) == "xarray" and values.ndim == 1
    return values.indexes.get(values.dims[0]) if is_vector else None


def require_aligned(**columns: Any) -> None:
    """Rows are paired by position, so columns that label their rows must agree on the labels."""
    indexes = [(k, index) for k, v in columns.items() if (index := index_of(v)) is not None]
    for (first, reference), (other, index) in pairwise(indexes):
        if index.equals(reference):
            continue
        shuffled = len(index) == len(reference) and index.isin(reference).all()
        fault = "the same index in different orders" if shuffled else "indexes that differ"
        raise ValueError(
            f"`{first}` and `{other}` have {fault}: {reprlib.repr(reference[:7].tolist())} and "
            f"{reprlib.repr(index[:7].tolist())}. Align them with {first}.align({other}, "
            f"join='inner'), or pass {other}.to_numpy() to pair their rows by position."
        )


def is_ordered(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)


def _kind_of_type(cls: type) -> str:
    return next((kind for kind, types in _KINDS.items() if issubclass(cls, types)), "other")


def kinds_in(column: pd.Series) -> set[str]:
    """Which of "number", "date", "duration", "text" and "other" the rows hold."""
    if column.dtype.kind in "biufMm":
        return {{"M": "date", "m": "duration"}.get(column.dtype.kind, "number")}
    return {_kind_of_type(cls) for cls in set(map(type, column.dropna().to_numpy(object)))}


def describe_row(column: pd.Series, row: int) -> str:
    """A value and where it is, for an error message."""
    value = column.iloc[row]
    plain = isinstance(value, np.generic) and value.dtype.kind not in "Mm"
    text = reprlib.Repr()
    text.maxother = text.maxstring = 70
    return text.repr(value.item() if plain else value) + (f" in row {row}" * (len(column) > 1))


def first_of_another_kind(column: pd.Series, *kinds: str) -> str:
    """Describe the first row that is none of `kinds`."""
    values = column.dropna().astype(object).items()
    rows = (row for row, value in values if _kind_of_type(type(value)) not in kinds)
    return describe_row(column, next(rows, 0))


def to_numbers(column: pd.Series, argument: str) -> Floats:
    """A new float64 array, with NaN where a value is missing."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return np.array(column, dtype=np.float64)
    kinds = kinds_in(column)
    if kinds <= {"number"}:
        out = np.full(len(column), np.nan)
        present = column.notna().to_numpy()
        out[present] = np.asarray(column[present], dtype=np.float64)
        return out
    culprit, fix = first_of_another_kind(column, "number"), "Pass a list or an array of numbers."
    if kinds <= {"number", "text"}:
        # One bad entry makes a CSV reader take the whole column as text, so point to that entry.
        unreadable = pd.to_numeric(column.astype(object), errors="coerce").isna() & column.notna()
        if unreadable.any():
            culprit = describe_row(column, int(unreadable.argmax()))
        fix = (
            "Convert text first: numbers with pd.to_numeric (or read the file with decimal=','), "
            "dates with pd.to_datetime, and ranked labels in x with "
            "pd.Categorical(x, categories=[...], ordered=True)."
        )
    raise ValueError(f"`{argument}` must be numeric, but holds {culprit}. {fix}")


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
