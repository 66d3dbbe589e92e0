"""Trading days from an exchange's calendar."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, suggestion
from bayesvol._typing import Array
from bayesvol.data.dates import is_dated, label, whole_day

DEFAULT_CALENDAR = "XNYS"
_DAY = pd.Timedelta(days=1)


def require_calendar(calendar: str) -> None:
    """Refuse a name that is no exchange's."""
    import exchange_calendars

    names = exchange_calendars.get_calendar_names()
    if not isinstance(calendar, str) or calendar not in names:
        raise InputError(
            f"Unknown calendar {calendar!r:.60}.{suggestion(calendar, names)} Use a name from "
            "exchange_calendars.get_calendar_names(), such as 'XNYS' or 'XLON'."
        )


@functools.lru_cache(maxsize=16)
def _sessions(calendar: str, start: pd.Timestamp, end: pd.Timestamp) -> pd.DatetimeIndex:
    import exchange_calendars

    return exchange_calendars.get_calendar(calendar, start=start, end=end).sessions


@functools.cache
def time_zone(calendar: str) -> Any:
    """Give the zone in which an exchange trades."""
    import exchange_calendars

    require_calendar(calendar)
    return exchange_calendars.get_calendar(calendar).tz


def sessions_between(first: pd.Timestamp, last: pd.Timestamp, calendar: str) -> pd.DatetimeIndex:
    """List an exchange's trading days over the whole years that hold a span, and a month before."""
    require_calendar(calendar)
    try:
        ends = pd.Timestamp(first.year - 1, 12, 1), pd.Timestamp(last.year, 12, 31)
        return _sessions(calendar, *ends).as_unit("ns")
    except ValueError as error:
        raise InputError(f"Cannot count the trading days: {error} Check the dates.") from None


def _spacing(index: pd.Index) -> Any:
    return (index[1:] - index[:-1])[-250:].to_series().median()


def is_daily(index: pd.Index) -> bool:
    """Tell whether dates are usually a day apart."""
    return bool(0.9 < _spacing(index) / _DAY < 1.1)


def spans_days(index: pd.Index) -> bool:
    """Tell whether dates are usually a week or more apart."""
    return is_dated(index) and bool(_spacing(index) / _DAY > 5)


def opens_periods(index: pd.Index) -> bool:
    """Tell whether weekly or longer rows are dated by their first day, as yfinance dates them."""
    return spans_days(index) and max((index.day_of_week == 0).mean(), (index.day < 5).mean()) > 0.8


def days_after(index: pd.Index, count: int, calendar: str | None) -> pd.Index:
    """Give the next ``count`` labels of an index.

    Without a ``calendar``, daily dates follow New York's if their last year did, and otherwise
    take the days of the week that they have had.
    """
    if not is_dated(index) or not is_daily(index):
        # Months differ in length, so their median would drift.
        step = index[-13:].diff()[1:].to_series().mean() if is_dated(index) else _spacing(index)
        return pd.Index(index[-1] + step * pd.RangeIndex(1, count + 1))
    recent = index[-250:].normalize()
    # Whole years let calls share a calendar, which takes a while to build.
    ends = (
        pd.Timestamp(recent[0].year, 1, 1),
        pd.Timestamp(recent[-1].year + 1 + count // 230, 12, 31),
    )
    try:
        sessions = _sessions(calendar or DEFAULT_CALENDAR, *ends)
        sessions = sessions[sessions >= recent[0]]
    except ValueError as error:
        if calendar:
            raise InputError(
                f"Cannot list the days to come: {error} Leave out calendar=."
            ) from None
    else:
        if calendar or len(sessions[sessions <= recent[-1]].symmetric_difference(recent)) <= 2:
            return sessions[sessions > recent[-1]][:count]
    weekdays = [int(day in recent.day_of_week) for day in range(7)]
    days = np.busday_offset(recent[-1].date(), np.arange(1, count + 1), weekmask=weekdays)
    return pd.DatetimeIndex(days).as_unit(index.unit)


def trading_days(asof: pd.Timestamp, expiry: Any, calendar: str, periods_per_year: float) -> Array:
    """Count the sessions after ``asof``, up to and including each expiry."""
    require_calendar(calendar)
    asof = asof.normalize()
    given = np.asarray(pd.Index(expiry) if np.ndim(expiry) == 1 else expiry, dtype=object)
    expiries = pd.DatetimeIndex([whole_day(date, "expiry") for date in given.flat])
    # The margin keeps the calendar from being empty over a weekend.
    end = max(expiries.max(), asof) + pd.Timedelta(days=30)
    try:
        sessions = _sessions(calendar, asof - pd.Timedelta(days=364), end)
    except ValueError as error:
        raise InputError(f"Cannot count the days to expiry: {error} Pass days=.") from None
    if not 0.9 < (yearly := int((sessions <= asof).sum())) / periods_per_year < 1.1:
        raise InputError(
            f"The calendar {calendar} has {yearly} days a year, and the model {periods_per_year:g} "
            "periods. Pass days= as a number of periods, or a calendar= that matches the returns."
        )
    days = sessions[sessions > asof].searchsorted(expiries, side="right")
    if (days < 1).any():
        raise InputError(
            f"No trading day lies between the pricing date, {label(asof)}, and the expiry "
            f"{label(expiries[days < 1][0])}. Give a later expiry, or an earlier asof."
        )
    return np.reshape(days, given.shape)
