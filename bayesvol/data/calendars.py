"""Trading days from an exchange's calendar."""

from typing import Any

import numpy as np
import pandas as pd

from bayesvol._messages import InputError, suggestion
from bayesvol._typing import Array
from bayesvol.data.dates import label, timestamp


def trading_days(asof: pd.Timestamp, expiry: Any, calendar: str) -> Array:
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
    expiries = pd.DatetimeIndex([timestamp(date, "expiry").normalize() for date in given.flat])
    # The margin keeps the calendar from being empty over a weekend.
    end = max(expiries.max(), asof) + pd.Timedelta(days=30)
    sessions = exchange_calendars.get_calendar(calendar, start=asof, end=end).sessions
    days = sessions[sessions > asof].searchsorted(expiries, side="right")
    if (days < 1).any():
        raise InputError(
            f"No trading day lies between the pricing date, {label(asof)}, and the expiry "
            f"{label(expiries[days < 1][0])}. Give a later expiry, or an earlier asof."
        )
    return np.reshape(days, given.shape)
