"""What a curve's x holds, and how its values map to positions on a number line."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_shape.arrays import Floats
from pymc_shape.model.inputs import dates
from pymc_shape.model.inputs.columns import Column, is_scalar, read_column, require_finite

KINDS = ("number", "date", "duration", "category")


def _plain(label: Any) -> str | float:
    """A category's label as JSON can hold it."""
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    return label if isinstance(label, int | float) else str(label)


def read_x(values: Any, argument: str = "x") -> Column:
    """A curve's x, parsed into numbers, dates or durations unless it is an ordered categorical."""
    column = read_column(values, argument)
    if column.is_ordered:
        return column
    if "date" in column.kinds or dates.is_text_of_dates(column):
        return column.holding(dates.read_dates(column))
    is_duration = "duration" in column.kinds
    return column.holding(dates.read_durations(column) if is_duration else column.numbers)


@dataclass(frozen=True)
class Axis:
    """A position is the number itself, days since `origin`, or a category's rank from 0."""

    kind: str = "number"
    label: str | None = None
    origin: int = 0  # Nanoseconds since 1970, in UTC.
    timezone: str | None = None
    levels: tuple[str | float, ...] = ()

    @classmethod
    def of(cls, x: Column) -> "Axis":
        """`x` comes from `read_x`."""
        if x.is_ordered:
            return cls("category", x.label, levels=tuple(map(_plain, x.series.cat.categories)))
        if x.kinds == {"date"}:
            times = dates.read_dates(x)
            return cls("date", x.label, dates.earliest(times), dates.zone_name(times))
        return cls("duration" if x.kinds == {"duration"} else "number", x.label)

    def positions(self, column: Column) -> Floats:
        """One for each row, NaN where a value is missing."""
        if self.kind == "number":
            return column.numbers
        if self.kind == "category":
            return self._ranks(column)
        if self.kind == "duration":
            return dates.to_days(dates.read_durations(column), 0)
        times, in_utc = dates.read_dates(column, self.timezone), self.timezone and column.in_utc
        if (times.tz is None) != (self.timezone is None) and not in_utc and times.notna().any():
            has, fix = ("no", repr(self.timezone)) if self.timezone else ("a", "None")
            raise ValueError(
                f"`{column.argument}` has {has} time zone ({times.dropna()[0]}), unlike the "
                f"curve's x. Convert it with tz_localize({fix})."
            )
        return dates.to_days(times, self.origin)

    def finite_positions(self, values: Any, argument: str) -> Floats:
        """Of values of x, of which none may be missing."""
        return require_finite(self.positions(read_column(values, argument)), argument)

    def position(self, value: Any, argument: str) -> float:
        """Likewise, of a single value."""
        if not is_scalar(value):
            raise ValueError(f"`{argument}` is {value!r}. Pass a single value of x.")
        return float(self.finite_positions(value, argument)[0])

    def _ranks(self, column: Column) -> Floats:
        rank_of = {level: rank for rank, level in enumerate(self.levels)}
        codes, labels = pd.factorize(column.series)
        ranks = [rank_of.get(_plain(label), -1) for label in labels]
        if -1 in ranks:
            culprit = column.describe_row(int(np.argmax(codes == ranks.index(-1))))
            raise ValueError(
                f"`{column.argument}` holds {culprit}, which is not a level of the curve's x. "
                f"Use one of {list(self.levels)}."
            )
        return np.array([*ranks, np.nan])[codes]  # A missing value has the code -1.

    def values(self, positions: Floats) -> np.ndarray:
        """Positions as values of x. Dates are in UTC; between two categories, the later one."""
        if self.kind == "category":
            numeric = not any(isinstance(level, str) for level in self.levels)
            labels = np.array([*self.levels, np.nan], dtype=float if numeric else object)
            ranks = np.ceil(np.asarray(positions) - 1e-9)
            return labels[np.where(np.isnan(ranks), -1, ranks).astype(int)]
        if self.kind == "number":
            return positions
        dtype = "datetime64" if self.kind == "date" else "timedelta64"
        return dates.from_days(positions, self.origin, dtype)

    def index(self, positions: Floats) -> pd.Index:
        """One-dimensional `values`, with dates in the time zone of x."""
        index = pd.Index(self.values(positions))
        return index.tz_localize("UTC").tz_convert(self.timezone) if self.timezone else index

    def index_of(self, column: Column, positions: Floats) -> pd.Index:
        """`index` of a column's `positions`, without rounding times on the way there."""
        if self.kind in ("number", "category"):
            return self.index(positions)
        if self.kind == "duration":
            return dates.read_durations(column).rename(None)
        times = dates.read_dates(column, self.timezone).rename(None)
        if self.timezone is None:
            return times
        return (times if times.tz else times.tz_localize("UTC")).tz_convert(self.timezone)

    def describe(self, position: float) -> str:
        return str(self.index(np.array([position]))[0])
