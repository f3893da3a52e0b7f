"""Takes a column out of whichever container the user holds it in."""

import reprlib
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd


def library_of(values: Any) -> str:
    """The package that defines a container, so that optional ones need not be imported."""
    return type(values).__module__.partition(".")[0]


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


def _unpack(values: Any, argument: str) -> pd.Series:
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


def to_series(values: Any, argument: str) -> pd.Series:
    """Indexed by row number. A scalar becomes one row."""
    series = _unpack(values, argument).reset_index(drop=True)
    if series.dtype == object and type(np.ma.masked) in set(map(type, series.to_numpy())):
        return series.mask(np.array([value is np.ma.masked for value in series], dtype=bool))
    return series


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
