"""Indexes of dates: their checks, their local times, their wording, and look-ups in them."""

import re
from collections.abc import Hashable
from typing import TypeVar

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, plural
from bayesvol._typing import Array, DateLike, IntArray
from bayesvol.data.names import closing, means

_Given = TypeVar("_Given")
_HOUR = pd.Timedelta(hours=1)
_QUARTER_HOUR = pd.Timedelta(minutes=15)  # every zone changes its clocks on one
_COMPRESSION = 10**6


def label(key: object) -> str:
    """Word a row's label for a message: a date without its midnight, or a row number."""
    if isinstance(key, pd.Timestamp):
        return str(key.date() if key == key.normalize() else key)
    return f"row {key}"


def label_span(index: pd.Index) -> str:
    """Word the first and the last label of an index."""
    return f"{label(index[0])} to {label(index[-1])}"


def tally(labels: pd.Index, noun: str) -> str:
    """Word how many rows there are and name the first, as in '3 days, first 2020-01-02'."""
    return f"{plural(len(labels), noun)}, first {label(labels[0])}"


def finding(labels: pd.Index, noun: str, what: str, effect: str) -> list[str]:
    """Word a notice of the rows with these labels, if there are any."""
    if not len(labels):
        return []
    return [f"Found {plural(len(labels), noun)} {what}, first {label(labels[0])}. {effect}"]


def period_word(periods_per_year: float) -> str:
    """Call a period a day only if it is one."""
    return "day" if 230 <= periods_per_year <= 366 else "period"


def steps_word(period: str) -> str:
    """Word the unit of a horizon, so that nobody takes it for calendar days."""
    return "trading days" if period == "day" else "periods"


def is_dated(index: pd.Index) -> bool:
    """Tell an index of dates from one of row numbers."""
    return isinstance(index, pd.DatetimeIndex)


def checked_index(index: pd.Index, what: str) -> pd.Index:
    """Return ``index`` as local dates or row numbers, strictly increasing."""
    index = _as_dates_or_numbers(index, what)
    if index.hasnans:
        raise InputError(f"Some rows of {what} have no date. Remove them, or fill in their dates.")
    if index.is_monotonic_increasing and index.is_unique:
        return index
    if is_dated(index) and (hour := _repeated_hour(index)) is not None:
        raise InputError(
            f"The times of {what} repeat at {label(hour)}, as when daylight saving time ends. If "
            "so, give them their zone while the rows are in their true order, as in "
            "x.tz_localize('America/New_York', ambiguous='infer'). Otherwise keep one row a time."
        )
    if index.has_duplicates:
        repeated = index[index.duplicated()]
        raise InputError(
            f"Found {plural(len(repeated), 'repeated date')} in {what}, first "
            f"{label(repeated[0])}. Keep one asset, and one row a date: "
            "x[~x.index.duplicated()]."
        )
    at = int(np.argmax(index[1:] < index[:-1]))
    raise InputError(
        f"The dates of {what} are not in ascending order: {label(index[at + 1])} follows "
        f"{label(index[at])}. Sort them with .sort_index(), before you take any returns."
    )


def _as_dates_or_numbers(index: pd.Index, what: str) -> pd.Index:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end").normalize()
    if pd.api.types.is_numeric_dtype(index):
        return index
    try:
        dates = index if is_dated(index) else pd.to_datetime(index, format="ISO8601")
    except (ValueError, TypeError):
        if not pd.to_datetime(index.map(str), format="ISO8601", utc=True, errors="coerce").hasnans:
            raise InputError(
                f"The times of {what} differ in their offsets from UTC, as under daylight saving. "
                "Give them their zone, as in x.index = pd.to_datetime(x.index, utc=True)"
                ".tz_convert('America/New_York')."
            ) from None
        raise InputError(
            f"The index of {what} holds neither dates nor row numbers (it starts with "
            f"{index[0]!r}). Convert it with pd.to_datetime, or pass a plain array."
        ) from None
    return _local_times(dates)


def timestamp(value: object, what: str) -> pd.Timestamp:
    """Read one date, as its local calendar time."""
    parts = re.match(r"\s*(\d\d?)[/.-](\d\d?)[/.-]", value) if isinstance(value, str) else None
    if parts and int(parts[1]) != int(parts[2]) and max(map(int, parts.groups())) <= 12:
        raise InputError(f"{what}={value!r} could be day or month first. Write it as '2018-12-31'.")
    try:
        date = pd.NaT if isinstance(value, int | float | np.number) else pd.Timestamp(value)
    except (ValueError, TypeError):
        date = pd.NaT
    if pd.isna(date):
        raise InputError(f"{what}={value!r} is not a date. Write it as '2018-12-31'.")
    return date if date.tz is None else _local_times(pd.DatetimeIndex([date]))[0]


def whole_day(value: object, what: str) -> pd.Timestamp:
    """Read a date that must name its day, not only a month or a year."""
    first, last = _span(value, what)
    if first.normalize() != last.normalize():
        raise InputError(f"{what}={value!r} names no day. Write it as '2018-12-31'.")
    return first.normalize()


def positions_at(index: pd.Index, when: object, what: str) -> IntArray:
    """Find the rows in a year, a month, a day or a moment; if it has none, the last before it."""
    if is_dated(index):
        first, last = _span(when, what)
    elif isinstance(when, int | np.integer):
        first = last = when
    else:
        raise InputError(f"The returns have no dates, so {what} must be a row number.")
    end = _span(index[-1].normalize(), what)[1] if is_dated(index) else index[-1]
    if last < index[0] or first > end:
        raise InputError(
            f"{what} ({label(first)}) lies outside the data, which run from {label_span(index)}. "
            "Choose a date in that span."
        )
    through = int((index <= last).sum())
    return np.arange(min(int((index < first).sum()), through - 1), through)


def _span(when: object, what: str) -> tuple[pd.Timestamp, pd.Timestamp]:
    start = timestamp(when, what)
    if start != start.normalize() or (isinstance(when, str) and ":" in when):
        return start, start
    period = pd.Period(when) if isinstance(when, str) else start.to_period("D")
    return start, period.end_time


def positions_between(
    index: pd.Index, first: DateLike | None, last: DateLike | None, what: str
) -> IntArray:
    """Find the rows from ``first`` to ``last`` inclusive; a year or month counts whole."""
    ends = [first, last]
    if is_dated(index):
        # pandas would read the integer 2007 as a position.
        ends = [str(end) if isinstance(end, int | np.integer) else end for end in ends]
        local = [None if end is None else timestamp(end, what) for end in ends]
        ends = [y if getattr(x, "tzinfo", None) else x for x, y in zip(ends, local, strict=True)]
    elif any(isinstance(end, str) for end in ends):
        raise InputError(f"The returns have no dates, so {what} must hold row numbers.")
    try:
        positions = pd.Series(np.arange(len(index)), index).loc[ends[0] : ends[1]].to_numpy()
    except (TypeError, ValueError, KeyError):
        raise InputError(
            f"Cannot read {first!r} to {last!r} in {what} as dates. Write them as '2007' or "
            "'2007-12-31'."
        ) from None
    if not len(positions):
        raise InputError(
            f"{what} ({first!r} to {last!r}) holds no rows: the data run from {label_span(index)}. "
            "Choose dates in that span."
        )
    return positions


def date_column(table: pd.DataFrame) -> Hashable | None:
    """Find the column of dates in a table as downloaded, if it has one."""
    kinds = table.dtypes.items()
    return next((x for x, kind in kinds if means(x, "date") and kind.kind in "MO"), None)


def indexed_by_date(given: _Given) -> _Given | pd.DataFrame:
    """Move a table's column of dates into its index, and leave anything else as it is."""
    if isinstance(given, pd.DataFrame) and (column := date_column(given)) is not None:
        return given.set_index(column)
    return given


def closes_by_date(given: _Given) -> _Given | pd.Series | pd.DataFrame:
    """Take the dated closes from a table that has them, and otherwise only index it by date."""
    table = indexed_by_date(given)
    if isinstance(table, pd.DataFrame) and (column := closing(list(table))) is not None:
        return table.iloc[:, column]
    return table


def is_second_pass(dates: pd.DatetimeIndex) -> Array:
    """Mark the moments, which have a zone, whose local time has been on the clock before."""
    local = dates.tz_localize(None)
    one, other = (
        local.tz_localize(dates.tz, ambiguous=np.full(len(dates), is_summer))
        for is_summer in (True, False)
    )
    return np.asarray((dates > one) | (dates > other))


def _local_times(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Drop the time zone, and keep the moments distinct and in their order.

    The second pass through a repeated hour is put into the last 4 milliseconds of the first. A
    label depends on its own moment alone, so slices and other series of that zone still line up.
    """
    if dates.tz is None:
        return dates
    local, is_second = dates.tz_localize(None), is_second_pass(dates)
    if not is_second.any():
        return local
    times = local.as_unit("ns").to_numpy(copy=True)
    repeated = pd.DatetimeIndex(times[is_second])
    ends = repeated.floor(_QUARTER_HOUR)
    while (is_inside := ends.tz_localize(dates.tz, "NaT", "shift_forward").isna()).any():
        ends = ends.where(~is_inside, ends + _QUARTER_HOUR)
    times[is_second] = ends - (ends - repeated) // _COMPRESSION
    return pd.DatetimeIndex(times, name=dates.name)


def _repeated_hour(local: pd.DatetimeIndex) -> pd.Timestamp | None:
    """Find where local times first go back, if they only do so as clocks do: an hour, at night."""
    latest = pd.DatetimeIndex(np.maximum.accumulate(local.to_numpy()))[:-1]
    is_back = local[1:] <= latest
    back, steps = local[1:][is_back], (latest - local[1:])[is_back]
    if back.empty or (local == local.normalize()).all():
        return None
    is_night = ((back.hour >= 23) | (back.hour <= 3)).all()
    is_yearly = back.normalize().nunique() == back.year.nunique()
    return back[0] if is_night and is_yearly and steps.max() < _HOUR else None
