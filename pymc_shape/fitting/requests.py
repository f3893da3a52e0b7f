"""The terms that `fit` is asked for, from its arguments `x` and `constraint`."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from pymc_shape.model.inputs.columns import Column
from pymc_shape.model.inputs.dates import is_text_of_dates
from pymc_shape.model.inputs.tables import column_names, find_name, is_table, matching_names
from pymc_shape.model.sums import CURVE, FIXED, LEVEL, LINEAR, POOLED, SURFACE
from pymc_shape.numerics.prior.shapes import parse_constraint

NAME, NOISE = "f", "noise"
MOST_TERMS = 500
ANY_FACTOR = "fixed or pooled"  # By the number of its levels.
SURFACE_KEYWORDS = "amplitude", "nu", "ls", "n_knots", "knots", "domain"
_OF_THE_SUM = "store", "dims", "level"
_SET_THE_LEVEL = "level", "anchor", "bounds"


class Request(NamedTuple):
    """`x`, `z` and `by` are what messages call its columns."""

    name: str
    x: str
    kind: str | None  # None if its column is to decide.
    constraint: Any  # If there is no kind, this is for a column that can take it.
    by: str | None
    pool: Any
    options: dict[str, Any]  # Keywords of ConstrainedGP.
    z: str | None = None  # A surface's second input.

    @property
    def inputs(self) -> list[str]:
        return [self.x] if self.z is None else [self.x, self.z]

    @property
    def is_factor(self) -> bool:
        return self.kind in (FIXED, POOLED, ANY_FACTOR)


def has_several_terms(x: Any, constraint: Any, data: Any) -> bool:
    if isinstance(constraint, Mapping):
        return True
    if is_table(x):
        return len(column_names(x)) > 1
    is_text = isinstance(x, list | tuple) and all(isinstance(name, str) for name in x)
    return is_text and is_table(data) and any(matching_names(name, data) for name in x[:MOST_TERMS])


def _read_names(x: Any, data: Any) -> tuple[Any, list[str]]:
    """The table, and the names of the terms' columns in it."""
    if is_table(x):
        table, names = x, [str(name) for name in column_names(x)]
    elif isinstance(x, str | list | tuple | pd.Index) and data is not None:
        table, given = data, [x] if isinstance(x, str) else x
        names = [str(find_name(name, "x", data)) for name in given]
    else:
        raise ValueError(
            f"`constraint` goes by column, but `x` is a {type(x).__name__}"
            + " and `data` is missing" * isinstance(x, str | list | tuple)
            + ". Pass a frame as `x`, or a list of names with the frame as `data`."
        )
    if not 0 < len(names) <= MOST_TERMS:
        raise ValueError(f"`x` has {len(names):,} columns. Pass from 1 to {MOST_TERMS}.")
    for name in (name for name in names if names.count(name) > 1):
        raise ValueError(f"`x` has the column {name!r} twice. Drop one, or rename it.")
    return table, names


def _require_shape(constraint: Any, advice: str) -> None:
    try:
        parse_constraint(constraint)
    except ValueError as error:
        raise ValueError(f"{error} {advice}") from None


def _read_entry(column: str, entry: Any, keywords: list[str]) -> tuple[str, Any, dict[str, Any]]:
    """The kind of one term in `constraint`, its constraint, and its other keywords."""
    options = dict(entry) if isinstance(entry, Mapping) else {"constraint": entry}
    if (constraint := options.pop("constraint", None)) is None:
        raise ValueError(
            f"`constraint` has {entry!r} for {column!r}. Pass a shape such as 'increasing', alone "
            "or under the key 'constraint'; or 'linear', 'factor' or 'pooled'."
        )
    word = constraint.strip().lower() if isinstance(constraint, str) else None
    kind = word if word in (LINEAR, FIXED, POOLED) else CURVE
    if kind == CURVE:
        _require_shape(constraint, f"For {column!r} it may also be 'linear', 'factor' or 'pooled'.")
    valid = [key for key in (*keywords, "by", "pool") if key not in _OF_THE_SUM + _SET_THE_LEVEL]
    for key in (key for key in options if kind != CURVE or key not in valid):
        fix = f"Use any of {valid}." if kind == CURVE else f"A {kind!r} term has no keywords."
        why = " Beside other terms, a curve has mean 0 and no bounds." * (key in _SET_THE_LEVEL)
        raise ValueError(f"`constraint` has the keyword {key!r} for {column!r}.{why} {fix}")
    return kind, constraint, options


def _read_surfaces(given: Mapping[Any, Any], columns: list[str]) -> dict[tuple[str, ...], Any]:
    """By its two columns, each one's constraints and its other keywords."""
    found: dict[tuple[str, ...], Any] = {}
    for key, entry in ((key, entry) for key, entry in given.items() if isinstance(key, tuple)):
        pair = tuple(find_name(name, "constraint", dict.fromkeys(columns), "`x`") for name in key)
        if len(set(pair)) != 2 or len(pair) != 2 or pair[::-1] in found or pair in found:
            raise ValueError(
                f"`constraint` has the key {key!r}. A surface takes two different columns, and "
                "each two can have one."
            )
        own = dict(entry) if isinstance(entry, Mapping) else {"constraint": entry}
        for word in own.keys() & {*_OF_THE_SUM}:
            raise ValueError(f"`constraint` has {word!r} for {key!r}, but that is for the sum.")
        found[pair] = own.pop("constraint", None) or own.pop("constraints", None), own
    return found


def _term_names(columns: list[str], taken: set[str]) -> list[str]:
    """Those of the columns, unless a variable or a netCDF file could not have them."""
    names: list[str] = []
    for column in columns:
        name = re.sub("[/:]", "_", column.replace("\ufeff", "")).strip() or "_"
        while name in taken or name in names or (name != column and name in columns):
            name += "_"
        names.append(name)
    return names


def _argument(column: str) -> str:
    return f"x[{column!r}]"


def read_requests(
    x: Any, constraint: Any, data: Any, pool: Any, options: dict[str, Any], keywords: list[str]
) -> tuple[list[Request], dict[str, tuple[str, Any]]]:
    """Several terms; and by argument, the name of each column with the table that holds it.

    `options` are the user's keywords for all the curves, and `keywords` those that one can have.
    """
    for key in (key for key in ("anchor", "bounds") if options.get(key) is not None):
        raise ValueError(
            f"`{key}` is {options[key]!r}, but a curve in a sum has mean 0 and no bounds. "
            "Drop it. To keep the mean in a range, choose a `family` with a link."
        )
    (table, columns), is_dict = _read_names(x, data), isinstance(constraint, Mapping)
    tables, common = dict.fromkeys(columns, table), options.keys() - {*_OF_THE_SUM}
    entries: dict[str, Any] = dict.fromkeys(columns, (None, None if is_dict else constraint, {}))
    if not is_dict and constraint != LINEAR:
        _require_shape(constraint, f"For one each, pass a dict: {{{columns[0]!r}: 'increasing'}}.")
    surfaces = _read_surfaces(constraint, columns) if is_dict else {}
    for key, entry in constraint.items() if is_dict else ():
        if isinstance(key, str) and key not in columns and set(key.split(":")) <= set(columns):
            raise ValueError(f"`constraint` has the key {key!r}. Pass {(*key.split(':'),)}.")
        if not isinstance(key, tuple):
            column = find_name(key, "constraint", dict.fromkeys(columns), "`x`")
            entries[column] = _read_entry(column, entry, keywords)
    paired = {column for pair in surfaces for column in pair}
    entries = {k: entry for k, entry in entries.items() if entry[0] or k not in paired}
    for column, (_, _, own) in list(entries.items()):
        if (by := own.pop("by", None)) is None:
            continue
        if not isinstance(by, str):
            raise ValueError(f"`by` is a {type(by).__name__} for {column!r}. Pass a column's name.")
        source = table if matching_names(by, table) or data is None else data
        own["by"] = by = str(find_name(by, "by", source))
        tables.setdefault(by, source)
        if (kind := entries.get(by, (None,))[0]) is None:  # A factor gives the groups their levels.
            entries[by] = ANY_FACTOR, None, {}
        elif kind in (CURVE, LINEAR):
            raise ValueError(
                f"`by` is {by!r} for {column!r}, so that column gives the groups their levels. "
                "Make it 'factor' or 'pooled' in `constraint`, or leave it out."
            )
    names = _term_names(list(entries), {NAME, NOISE, LEVEL, str(options.get("dims") or "row")})
    requests = []
    for name, (column, (kind, shape, own)) in zip(names, entries.items(), strict=True):
        own = {key: options[key] for key in common} | own | {"store": False}
        by, pooled = own.pop("by", None), own.pop("pool", pool)
        requests.append(
            Request(name, _argument(column), kind, shape, by and _argument(by), pooled, own)
        )
    if any(asked.kind == CURVE for asked in requests):  # A surface leaves them their own keywords.
        common &= set(SURFACE_KEYWORDS)
    for pair, (shape, own) in surfaces.items():
        name, (x, z) = ":".join(_term_names(list(pair), set())), map(_argument, pair)
        own = {key: options[key] for key in common} | own | {"store": False}
        requests.append(Request(name, x, SURFACE, shape, None, pool, own, z))
    return requests, {_argument(column): (column, table) for column, table in tables.items()}


def _refuse_numbers_as_text(column: Column) -> None:
    """One bad entry, or a decimal comma, makes a CSV reader take a whole column as text."""
    text = column.series.dropna().astype(str).str.replace(",", "")
    if (is_number := pd.to_numeric(text, errors="coerce").notna()).mean() > 0.5:
        raise ValueError(
            f"`{column.argument}` is mostly numbers, but holds the text "
            f"{column.describe_row(int(is_number.idxmin()))}. Convert it with pd.to_numeric (or "
            "read the file with decimal=','), or make it a 'factor' in `constraint`."
        )


def settle_kind(asked: Request, column: Column) -> Request:
    """Where the user has not said: labels make a factor, and quantities a line or a curve."""
    if asked.kind is not None:
        return asked
    if isinstance(column.series.dtype, pd.CategoricalDtype):
        has_labels = not (column.is_ordered and asked.constraint is not None)
    elif has_labels := "text" in column.kinds and not is_text_of_dates(column):
        _refuse_numbers_as_text(column)
    else:
        has_labels = "other" in column.kinds or pd.api.types.infer_dtype(column.series) == "boolean"
    if has_labels:
        return asked._replace(kind=ANY_FACTOR)
    is_line = asked.constraint in (None, LINEAR) or column.series.nunique() < 2
    return asked._replace(kind=LINEAR if is_line else CURVE)
