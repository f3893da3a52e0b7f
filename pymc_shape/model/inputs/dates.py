"""Dates and durations as days, and back.

An origin is a Python integer of nanoseconds since 1970 in UTC. Measuring from an origin near the
data keeps nanoseconds apart in float64, and a Python integer reaches years that int64 cannot.
"""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from pymc_shape.arrays import Floats
from pymc_shape.model.inputs.columns import Column

SECOND = 10**9
DAY = 86_400 * SECOND
_TICKS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_ISO_DATE = re.compile(r"\s*\d{4}(-\d\d(-\d\d([T ].*)?)?)?\s*")


def is_text_of_dates(column: Column) -> bool:
    """Whether it is all text, and starts with a full ISO date, the one unambiguous spelling."""
    first = column.series.dropna().iloc[0] if column.kinds == {"text"} else ""
    return first.count("-") > 1 and bool(_ISO_DATE.fullmatch(first))


def _timestamp(value: Any, zone: str | None) -> pd.Timestamp:
    if isinstance(value, pd.Period):
        value = value.start_time.isoformat()
    if isinstance(value, str) and not _ISO_DATE.fullmatch(value):
        raise ValueError("only the order year-month-day is unambiguous")
    stamp = pd.Timestamp(str(value).strip() if isinstance(value, str) else value)
    if zone is None or stamp.tz is not None or isinstance(value, datetime.datetime):
        return stamp
    return stamp.tz_localize("UTC" if isinstance(value, np.datetime64) else zone)


def read_dates(column: Column, zone: str | None = None) -> pd.DatetimeIndex:
    """Parse a column. Given a `zone`, text and calendar days are in it, and NumPy's are in UTC."""
    series, argument = column.series, column.argument
    if series.dtype.kind == "M" and not isinstance(series.dtype, pd.ArrowDtype):
        return pd.DatetimeIndex(series)
    if not column.kinds <= {"date", "text"}:
        raise ValueError(
            f"`{argument}` must hold dates, but holds "
            f"{column.first_of_another_kind('date', 'text')}. Pass dates, such as '2024-01-31'."
        )
    stamps = {}
    for row, value in series.dropna().astype(object).items():
        try:
            stamps[row] = _timestamp(value, zone)
        except ValueError as error:
            raise ValueError(
                f"`{argument}` holds {column.describe_row(row)}, which cannot be read as a date "
                f"({error}). Write dates as '2024-01-31', or convert them with pd.to_datetime."
            ) from None
    zones = [stamp.tz for stamp in stamps.values() if stamp.tz is not None]
    if 0 < len(zones) < len(stamps):
        raise ValueError(
            f"`{argument}` mixes dates with and without a time zone. Give all of them one, or none."
        )
    if zones:
        stamps = {row: stamp.tz_convert(zones[0]) for row, stamp in stamps.items()}
    return pd.DatetimeIndex([stamps.get(row, pd.NaT) for row in range(len(column))])


def read_durations(column: Column) -> pd.TimedeltaIndex:
    if isinstance(column.series.dtype, np.dtype) and column.series.dtype.kind == "m":
        return pd.TimedeltaIndex(column.series)
    if not column.kinds <= {"duration"}:
        raise ValueError(
            f"`{column.argument}` must hold durations, but holds "
            f"{column.first_of_another_kind('duration')}. "
            "Pass durations, such as pd.Timedelta('36h')."
        )
    return pd.TimedeltaIndex([pd.NaT if pd.isna(value) else value for value in column.series])


def zone_name(dates: pd.DatetimeIndex) -> str | None:
    """A name for the time zone that pandas reads back, or else its offset from UTC."""
    if dates.tz is None:
        return None
    try:
        pd.Timestamp(0, tz=str(dates.tz))
    except (KeyError, ValueError):
        return str(datetime.timezone(dates.min().utcoffset()))
    return str(dates.tz)


def earliest(dates: pd.DatetimeIndex) -> int:
    ticks = dates.dropna().asi8
    return int(ticks.min()) * _TICKS[dates.unit] if ticks.size else 0


def to_days(times: pd.DatetimeIndex | pd.TimedeltaIndex, origin: int) -> Floats:
    tick = _TICKS[times.unit]
    seconds, ticks = np.divmod(np.where(times.isna(), 0, times.asi8), SECOND // tick)
    nanoseconds = (seconds - origin // SECOND) * float(SECOND) + (ticks * tick - origin % SECOND)
    return np.where(times.isna(), np.nan, nanoseconds / DAY)


def from_days(days: Floats, origin: int, dtype: str) -> np.ndarray:
    """An array of `dtype`, "datetime64" or "timedelta64", in the finest unit that can hold it."""
    missing = np.isnan(days)
    nanoseconds = np.where(missing, 0.0, days) * DAY
    reach = abs(origin) + np.abs(nanoseconds).max(initial=0.0)
    unit = next((unit for unit in ("ns", "us", "ms") if reach < 9e18 * _TICKS[unit]), "s")
    ticks = np.rint(nanoseconds / _TICKS[unit]).astype(np.int64) + origin // _TICKS[unit]
    return np.where(missing, np.iinfo(np.int64).min, ticks).view(f"{dtype}[{unit}]")
