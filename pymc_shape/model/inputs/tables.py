"""Finds a column in a table by its name."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_shape.model.inputs.containers import library_of


def _column_names(data: Any) -> list[Any]:
    if library_of(data) == "polars" and hasattr(data, "get_column"):
        return list(data.columns)
    if library_of(data) == "xarray" and hasattr(data, "data_vars"):
        return list(data.variables)
    if hasattr(data, "keys") and not isinstance(data, pd.Series):
        return list(data.keys())
    if isinstance(data, np.ndarray) and data.dtype.names:
        return list(data.dtype.names)
    raise TypeError(
        f"`data` is a {type(data).__name__}. Pass a pandas or polars DataFrame, an xarray Dataset "
        "or a dict of columns."
    )


def _plain(name: Any) -> Any:
    return name.replace("\ufeff", "").strip().casefold() if isinstance(name, str) else name


def look_up(value: Any, argument: str, data: Any) -> Any:
    """The column that `value` names, or else `value`. Case and outer spaces only break ties."""
    if not isinstance(value, str):
        return value
    if data is None:
        raise ValueError(
            f"`{argument}` is the name {value!r}, but `data` is missing. Pass the table as `data`, "
            "or pass the column itself."
        )
    names = _column_names(data)
    found = [value] if value in names else [name for name in names if _plain(name) == _plain(value)]
    if len(found) != 1:
        fault = "could be several columns" if found else "is not a column"
        raise ValueError(
            f"`{argument}` is {value!r}, which {fault} of `data`. Use one of {found or names}."
        )
    return data[found[0]]
