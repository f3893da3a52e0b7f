"""Reads groups' labels, in a form that matches across containers and that a trace can hold."""

import reprlib
from typing import Any

import numpy as np
import pandas as pd

from pymc_shape.arrays import Ints
from pymc_shape.model.inputs import dates
from pymc_shape.model.inputs.columns import list_rows, read_column


def plain_labels(values: Any, argument: str) -> pd.Index:
    """As numbers, dates in UTC, durations, or else text. Missing ones stay missing."""
    column = read_column(values, argument)
    codes, distinct = pd.factorize(column.series)
    column = read_column(pd.Series(np.asarray(distinct, dtype=object), dtype=object), argument)
    if column.kinds == {"date"}:
        times = dates.read_dates(column)
        plain = times.tz_convert(None) if times.tz else times
    elif column.kinds == {"duration"}:
        plain = dates.read_durations(column)
    elif column.kinds == {"number"}:
        plain = pd.Index(pd.to_numeric(column.series.infer_objects()))
    else:
        plain = pd.Index([str(label) for label in column.series], dtype=object)
    return pd.Index(pd.Series(plain).reindex(codes))  # A missing label has the code -1.


def known_labels(values: Any, argument: str) -> pd.Index:
    """A categorical's categories, or else the distinct labels in order."""
    series = read_column(values, argument).series
    if isinstance(series.dtype, pd.CategoricalDtype):
        return plain_labels(series.cat.categories, argument).unique()
    return plain_labels(series.dropna(), argument).unique().sort_values()


def find_labels(values: Any, known: pd.Index, argument: str) -> Ints:
    """Where each label is among the `known` ones, or -1."""
    column = read_column(values, argument)
    if column.missing.any():
        raise ValueError(
            f"`{argument}` is missing in {list_rows(column.missing)}, counting from 0. "
            "Drop those rows, or give them a label."
        )
    labels = plain_labels(column, argument)
    if known.dtype.kind == "M" and dates.is_text_of_dates(column):
        labels = plain_labels(dates.read_dates(column), argument)
    elif known.dtype == object:
        labels = labels.astype(str)
    elif "b" in (known.dtype.kind, labels.dtype.kind) and labels.dtype != object:
        known, labels = (pd.Index(each.to_numpy() * 1) for each in (known, labels))
    return known.astype(object).get_indexer(labels.astype(object)).astype(np.int64)


def codes_of(values: Any, known: pd.Index, argument: str, noun: str = "groups") -> Ints:
    """Likewise, where each must be one of them."""
    column = read_column(values, argument)
    codes = find_labels(column, known, argument)
    if (codes < 0).any():
        listing = reprlib.Repr()
        listing.maxlist, listing.maxstring = 60, 60
        shown = known.astype(str) if known.dtype.kind in "Mm" else known
        raise ValueError(
            f"`{argument}` holds {column.describe_row(int(np.argmax(codes < 0)))}, which is not "
            f"one of the {noun}. Use one of {listing.repr(shown.tolist())}."
        )
    return codes
