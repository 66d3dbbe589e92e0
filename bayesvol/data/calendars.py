"""Trading days from an exchange's calendar."""

import functools
from datetime import tzinfo
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, suggestion
from bayesvol.data.dates import is_dated, label

if TYPE_CHECKING:
    from exchange_calendars import ExchangeCalendar

DEFAULT_CALENDAR, EVERY_DAY = "XNYS", "24/7"
_EARLIEST, _LATEST = pd.Timestamp("1700-01-01"), pd.Timestamp("2250-12-31")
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


@functools.cache
def _usual(calendar: str) -> "ExchangeCalendar":
    import exchange_calendars

    return exchange_calendars.get_calendar(calendar)


def time_zone(calendar: str) -> tzinfo:
    """Give the zone in which an exchange trades."""
    require_calendar(calendar)
    return _usual(calendar).tz


def _known_span(calendar: str) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Give the first and the last day for which an exchange's holidays are recorded."""
    exchange = _usual(calendar)
    return exchange.bound_min() or _EARLIEST, exchange.bound_max() or _LATEST


@functools.lru_cache(maxsize=16)
def exchange_between(calendar: str, first: pd.Timestamp, last: pd.Timestamp) -> "ExchangeCalendar":
    """Build a calendar for as much of this span as it knows, which takes a while."""
    import exchange_calendars

    start, end = _known_span(calendar)
    return exchange_calendars.get_calendar(calendar, max(first, start), min(last, end))


def require_known(calendar: str, first: pd.Timestamp, last: pd.Timestamp, cure: str) -> None:
    """Refuse a wrong name, and days for which an exchange's holidays are not recorded."""
    require_calendar(calendar)
    start, end = _known_span(calendar)
    for day in (first.normalize(), last.normalize()):
        if not start <= day <= end:
            raise InputError(
                f"The calendar {calendar} runs from {label(start)} to {label(end)}, so it cannot "
                f"count trading days to {label(day)}. Check that date, or pass {cure}."
            )


@functools.lru_cache(maxsize=16)
def _hours(calendar: str, first_year: int, last_year: int) -> pd.DataFrame:
    """Take whole years, which lets calls share a calendar."""
    first, last = pd.Timestamp(first_year, 1, 1), pd.Timestamp(last_year, 12, 31)
    exchange = _usual(calendar)  # which is built already, and covers recent years
    if not exchange.first_session <= first <= last <= exchange.last_session:
        exchange = exchange_between(calendar, first, last)
    times = {"open": exchange.opens, "close": exchange.closes}
    local = {name: x.dt.tz_convert(exchange.tz).dt.tz_localize(None) for name, x in times.items()}
    hours = pd.DataFrame(local).astype("M8[ns]").set_axis(exchange.sessions.as_unit("ns"))
    return hours.loc[first:last]


def sessions_around(first: pd.Timestamp, last: pd.Timestamp, calendar: str) -> pd.DataFrame:
    """Give the local ``open`` and ``close`` of each trading day of a span, and of some around it.

    Those around it reach a year back and a month ahead, where the calendar does.
    """
    require_known(calendar, first, last, "calendar='24/5' to count every weekday")
    return _hours(calendar, first.year - 1, last.year + 1 if last.month == 12 else last.year)


def require_matching(calendar: str, periods_per_year: float) -> None:
    """Refuse a calendar whose trading days are not a model's periods."""
    require_calendar(calendar)
    sessions = _usual(calendar).sessions
    yearly = int((sessions > sessions[-1] - 365 * _DAY).sum())
    if 0.9 < yearly / periods_per_year < 1.1:
        return
    if usual_calendar(periods_per_year) == EVERY_DAY:
        cure = f"For an asset that trades every day, pass calendar={EVERY_DAY!r}"
    else:
        cure = f"Fit daily returns with periods_per_year={yearly}, pass a calendar= that matches"
    raise InputError(
        f"The calendar {calendar} has {yearly} days a year, and the model {periods_per_year:g} "
        f"periods. {cure}, or give price the terms with days= in periods."
    )


def usual_calendar(periods_per_year: float) -> str:
    """Give the calendar to take where the user names none."""
    return EVERY_DAY if 350 < periods_per_year < 370 else DEFAULT_CALENDAR


def _spacing(index: pd.Index) -> pd.Timedelta | float:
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
    if is_dated(index) and count > (_LATEST.date() - index[-1].date()) / _spacing(index):
        raise InputError(
            f"{count:,} periods from {label(index[-1])} pass the last date. Ask for fewer."
        )
    if not is_dated(index) or not is_daily(index):
        # Months differ in length, so their median would drift.
        step = index[-13:].diff()[1:].to_series().mean() if is_dated(index) else _spacing(index)
        return pd.Index(index[-1] + step * pd.RangeIndex(1, count + 1))
    recent = index[-250:].normalize()
    name, today = calendar or DEFAULT_CALENDAR, recent[-1]
    first, last = _known_span(name)
    coming = pd.DatetimeIndex([])
    if first <= today <= last:
        sessions = _hours(name, recent[0].year, min(today.year + 1 + count // 230, last.year)).index
        past = sessions[(sessions >= recent[0]) & (sessions <= today)]
        if calendar or len(past.symmetric_difference(recent)) <= 2:
            # Callers read one day past their horizon, so the calendar's last day needs a next.
            if sessions[-1].year == last.year:
                sessions = sessions.append(sessions[-1:] + _DAY)
            coming = sessions[sessions > today][:count]
    if len(coming) == count:
        return coming
    if calendar:
        raise InputError(
            f"The calendar {calendar} runs from {label(first)} to {label(last)}, so it cannot list "
            f"that many trading days after {label(today)}. Look less far ahead, or leave out "
            "calendar=."
        )
    weekdays = [int(day in recent.day_of_week) for day in range(7)]
    days = np.busday_offset(recent[-1].date(), np.arange(1, count + 1), weekmask=weekdays)
    return pd.DatetimeIndex(days).as_unit(index.unit)
