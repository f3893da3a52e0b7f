"""What a curve's x holds, and how its values map to positions on a number line."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_shape.arrays import Floats
from pymc_shape.model.inputs import columns, dates

KINDS = ("number", "date", "duration", "category")


def _plain(label: Any) -> str | float:
    """A category's label as JSON can hold it."""
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    return label if isinstance(label, int | float) else str(label)


@dataclass(frozen=True)
class Axis:
    """A position is the number itself, days since `origin`, or a category's rank from 0."""

    kind: str = "number"
    label: str | None = None
    origin: int = 0  # Nanoseconds since 1970, in UTC.
    timezone: str | None = None
    levels: tuple[str | float, ...] = ()

    @classmethod
    def of(cls, column: pd.Series, argument: str = "x") -> "Axis":
        label = column.name if isinstance(column.name, str) and column.name else None
        if columns.is_ordered(column):
            return cls("category", label, levels=tuple(map(_plain, column.cat.categories)))
        kinds = columns.kinds_in(column)
        if "date" in kinds or (kinds == {"text"} and dates.looks_like_dates(column)):
            times = dates.read_dates(column, argument)
            return cls("date", label, dates.earliest(times), dates.zone_name(times))
        return cls("duration" if "duration" in kinds else "number", label)

    def positions(self, values: Any, argument: str) -> Floats:
        """One position per row of `values`, NaN where a value is missing."""
        column = columns.read_column(values, argument)
        if self.kind == "number":
            return columns.to_numbers(column, argument)
        if self.kind == "category":
            return self._ranks(column, argument)
        if self.kind == "duration":
            return dates.to_days(dates.read_durations(column, argument), 0)
        times = dates.read_dates(column, argument, self.timezone)
        # NumPy has no time zones, and both pandas and polars hand it their dates in UTC.
        in_utc = self.timezone and columns.library_of(values) in ("numpy", "xarray")
        if (times.tz is None) != (self.timezone is None) and not in_utc and times.notna().any():
            has, fix = ("no", repr(self.timezone)) if self.timezone else ("a", "None")
            raise ValueError(
                f"`{argument}` has {has} time zone ({times.dropna()[0]}), unlike the curve's x. "
                f"Convert it with tz_localize({fix})."
            )
        return dates.to_days(times, self.origin)

    def position(self, value: Any, argument: str) -> float:
        """The position of a single value, which may not be missing."""
        if not columns.is_scalar(value):
            raise ValueError(f"`{argument}` is {value!r}. Pass a single value of x.")
        return float(columns.require_finite(self.positions(value, argument), argument)[0])

    def _ranks(self, column: pd.Series, argument: str) -> Floats:
        rank_of = {level: rank for rank, level in enumerate(self.levels)}
        codes, labels = pd.factorize(column)
        ranks = [rank_of.get(_plain(label), -1) for label in labels]
        if -1 in ranks:
            culprit = columns.describe_row(column, int(np.argmax(codes == ranks.index(-1))))
            raise ValueError(
                f"`{argument}` holds {culprit}, which is not a level of the curve's x. "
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

    def index_of(self, values: Any, positions: Floats) -> pd.Index:
        """`index` of the `positions` of `values`, without rounding times on the way there."""
        if self.kind in ("number", "category"):
            return self.index(positions)
        column = columns.read_column(values, "x").rename(None)
        if self.kind == "duration":
            return dates.read_durations(column, "x")
        times = dates.read_dates(column, "x", self.timezone)
        if self.timezone is None:
            return times
        return (times if times.tz else times.tz_localize("UTC")).tz_convert(self.timezone)

    def describe(self, position: float) -> str:
        return str(self.index(np.array([position]))[0])
