"""Trading days from an exchange's calendar."""

from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, suggestion
from bayesvol._typing import Array
from bayesvol.data.dates import label, whole_day


def trading_days(asof: pd.Timestamp, expiry: Any, calendar: str, periods_per_year: float) -> Array:
    """Count the sessions after ``asof``, up to and including each expiry."""
    import exchange_calendars

    names = exchange_calendars.get_calendar_names()
    if calendar not in names:
        raise InputError(
            f"Unknown calendar {calendar!r}.{suggestion(calendar, names)} Use a name from "
            "exchange_calendars.get_calendar_names(), such as 'XNYS' or 'XLON'."
        )
    asof = asof.normalize()
    given = np.asarray(pd.Index(expiry) if np.ndim(expiry) == 1 else expiry, dtype=object)
    expiries = pd.DatetimeIndex([whole_day(date, "expiry") for date in given.flat])
    # The margin keeps the calendar from being empty over a weekend.
    end = max(expiries.max(), asof) + pd.Timedelta(days=30)
    try:
        year_ago = asof - pd.Timedelta(days=364)
        sessions = exchange_calendars.get_calendar(calendar, start=year_ago, end=end).sessions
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
