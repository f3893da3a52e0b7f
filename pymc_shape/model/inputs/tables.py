"""Finds a column in a table by its name."""

import reprlib
from typing import Any

import numpy as np
import pandas as pd

from pymc_shape.model.inputs.containers import library_of


def _names(data: Any) -> list[Any] | None:
    if library_of(data) == "polars" and hasattr(data, "get_column"):
        return list(data.columns)
    if library_of(data) == "xarray":
        return list(data.variables) if hasattr(data, "data_vars") else None
    if hasattr(data, "keys") and not isinstance(data, pd.Series):
        return list(data.keys())
    return list(data.dtype.names) if isinstance(data, np.ndarray) and data.dtype.names else None


def is_table(data: Any) -> bool:
    return _names(data) is not None


def column_names(data: Any) -> list[Any]:
    if (names := _names(data)) is None:
        raise TypeError(
            f"`data` is a {type(data).__name__}. Pass a pandas or polars DataFrame, an xarray "
            "Dataset or a dict of columns."
        )
    return names


def _plain(name: Any) -> str:
    return str(name).replace("\ufeff", "").strip().casefold()


def matching_names(value: Any, data: Any) -> list[Any]:
    """Case and outer spaces only break ties."""
    names = column_names(data)
    exact = [name for name in names if str(name) == str(value)]
    return exact or [name for name in names if _plain(name) == _plain(value)]


def find_name(value: Any, argument: str, data: Any, table: str = "`data`") -> Any:
    """The name that a column has in `data`, which messages call the `table`."""
    if len(found := matching_names(value, data)) != 1:
        fault = "could be several columns" if found else "is not a column"
        listing = reprlib.Repr()
        listing.maxlist, listing.maxstring = 100, 100
        fix = f"Use one of {listing.repr(found or column_names(data))}."
        raise ValueError(
            f"`{argument}` names {value!r}, which {fault} of {table}. "
            + ("Rename or drop all but one." if len(set(found)) == 1 else fix)
        )
    return found[0]


def column_in(table: Any, name: str, argument: str) -> Any:
    """The column of new rows that a fit knows by this name."""
    if len(found := matching_names(name, table)) != 1:
        fault = f"{len(found)} columns named" if found else "no column"
        raise ValueError(
            f"`{argument}` has {fault} {name!r}, but the fit needs one. Its columns are "
            f"{column_names(table)}."
        )
    return table[found[0]]


def look_up(value: Any, argument: str, data: Any) -> Any:
    """The column that `value` names, or else `value`."""
    if not isinstance(value, str):
        return value
    if data is None:
        raise ValueError(
            f"`{argument}` is the name {value!r}, but `data` is missing. Pass the table as `data`, "
            "or pass the column itself."
        )
    return data[find_name(value, argument, data)]
